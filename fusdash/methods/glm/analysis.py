"""From a recording to the design, the fit and the findings of the GLM."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import ndimage

from fusdash.methods.base import Context, setting
from fusdash.methods.glm import hrf_choice
from fusdash.methods.glm.contrast import parse_contrast
from fusdash.methods.glm.hrf_choice import Hrf
from fusdash.methods.known.experiment import (
    SLOW_RATE_HZ,
    Experiment,
    KnownStimulusParameters,
    prepare_experiment,
    require_changing_stimulus,
)
from fusdash.methods.known.pixels import Pixels, default_noise, join_fits, require_spare_frames
from fusdash.model import Component, Findings, InputError, Recording
from fusdash.model.parts import Hrfs, Line, Map, Part, Table, TimeCourse
from fusdash.model.roi import unused_name
from fusdash.signal.design import without
from fusdash.signal.gls import Gls, GlsFit, Noise, false_discovery_q

_NOISE_NAMES = {
    "white": "white noise",
    "ar1": "AR(1) noise estimated for each pixel, with one common correction for that estimate's bias",
    "spectrum": "AR(1) plus white noise for each pixel, times a smooth spectrum common to all pixels",
}
_MOST_CLUSTERS = 20
_CLUSTER_COLUMNS = ["pixels", "peak_z", "peak_row", "peak_column", "mean_effect"]
_SMALLEST_LISTED = 5  # pixels
_MOST_CONDITION_MAPS = 16


class GlmParameters(KnownStimulusParameters):
    contrast: str | None = setting(
        None, "Contrast", "Such as face - house, or (a + b) / 2 - c. Empty tests all conditions against rest."
    )
    hrf: Literal["gamma", "glover", "spm", "estimated", "previous", "none"] | None = setting(
        None,
        "HRF",
        "estimated: from this recording. previous: from the earlier result that this run starts from. Empty "
        "takes that if there is one, else gamma for rodent fUS and glover for slow responses.",
    )
    fdr: float = setting(
        0.05, "False discovery rate", "The expected share of false pixels among those shown.", gt=0, lt=1
    )
    peak_s: float = setting(1.5, "Peak latency", "Of the gamma HRF.", unit="s", advanced=True, ge=0.1, le=30)
    fwhm_s: float = setting(2.0, "Width", "Of the gamma HRF.", unit="s", advanced=True, ge=0.1, le=30)
    hrf_region: str | None = setting(
        None, "Region of the HRF", "In the earlier result. Empty averages its regions.", advanced=True
    )
    noise: Noise | None = setting(
        None,
        "Noise model",
        "spectrum extends AR(1) to the slow noise of fast recordings. Empty takes it from 1 Hz up, else ar1.",
        advanced=True,
    )
    trend_order: int | None = setting(
        None,
        "Polynomial drift",
        "Its order. Empty takes 2 from 1 Hz up; below, as is usual in fMRI, the cosines alone fit drift.",
        advanced=True,
        ge=0,
        le=10,
    )


@dataclass(frozen=True, eq=False)
class _Model:
    experiment: Experiment
    hrfs: dict[str, Hrf]  # by condition
    design: np.ndarray  # (time, regressor): the conditions, then drift
    contrasts: dict[str, np.ndarray]  # by title, each (regressor,); the chosen one first
    noise: Noise


def analyse(recording: Recording, parameters: GlmParameters, context: Context) -> Findings:
    context.progress("Building the design", 0.0)
    pixels = Pixels(recording)
    sample = pixels.sample()
    usual_order = 0 if recording.sample_rate_hz < SLOW_RATE_HZ else 2
    order = usual_order if parameters.trend_order is None else parameters.trend_order
    experiment = prepare_experiment(recording, sample, parameters, order)
    warnings = [*pixels.warnings, *experiment.warnings]
    model = _build_model(experiment, pixels, parameters, context, warnings)
    hrf = next(iter(model.hrfs.values()))
    if parameters.hrf != "estimated" and hrf_choice.misses_the_response(hrf, model.experiment, sample):
        warnings.append(
            "The clearest responses come earlier or later than this HRF predicts, so the map misses much of "
            "them. Run again with the HRF 'estimated', and check the onsets."
        )
    gls = Gls(model.design, np.array(list(model.contrasts.values())), model.noise, sample)
    fit = join_fits(
        [gls.fit(chunk) for chunk in pixels.chunks(context.progress, "Fitting pixels", (0.5, 1.0))]
    )
    findings = _report(model, fit, pixels, parameters.fdr)
    findings.warnings = warnings
    return findings


def _build_model(
    experiment: Experiment, pixels: Pixels, parameters: GlmParameters, context: Context, warnings: list[str]
) -> _Model:
    conditions = experiment.events.conditions
    title = (parameters.contrast or "").strip()
    weights = parse_contrast(title, conditions) if title else np.full(len(conditions), 1 / len(conditions))
    if not np.isclose(weights.sum(), 0):
        require_changing_stimulus(experiment, None)
    choice = parameters.hrf
    if choice is None and context.previous is not None and "hrfs" in context.previous.tables:
        choice = "previous"
    if choice == "previous":
        hrfs = {
            name: hrf_choice.previous_hrf(context.previous, parameters.hrf_region, name)
            for name in conditions
        }
    elif choice == "estimated" and (found := hrf_choice.estimated_hrf(pixels, experiment, context.progress)):
        hrfs = dict.fromkeys(conditions, found)
    else:
        hrf = _formula(parameters, experiment)
        hrfs = dict.fromkeys(conditions, hrf)
        if choice == "estimated":
            warnings.append(
                f"No pixel responds clearly enough to estimate an HRF, so the fit uses {hrf.name}."
            )
        if parameters.timing is None and experiment.rate_hz < SLOW_RATE_HZ and choice != "none":
            # Other fMRI software convolves these HRFs with the onsets as stated.
            experiment = replace(experiment, on_frames=False)
    responses = np.column_stack(
        [experiment.design(name, hrf.lags_s) @ hrf.values for name, hrf in hrfs.items()]
    )
    # One scale for all, so that contrasts compare like with like and an effect is about a response's height.
    design = np.hstack([responses / (np.abs(responses).max() or 1.0), experiment.drift])
    require_spare_frames(design)
    contrasts = _contrasts(design, conditions, title, weights)
    _warn_of_single_trials(experiment, weights, warnings)
    return _Model(experiment, hrfs, design, contrasts, parameters.noise or default_noise(experiment.rate_hz))


def _formula(parameters: GlmParameters, experiment: Experiment) -> Hrf:
    if parameters.hrf in ("glover", "spm"):
        return hrf_choice.double_gamma(parameters.hrf)
    if parameters.hrf == "none":
        return hrf_choice.no_delay(experiment.rate_hz)
    usual = GlmParameters()
    shaped = (parameters.peak_s, parameters.fwhm_s) != (usual.peak_s, usual.fwhm_s)
    if parameters.hrf != "gamma" and experiment.is_slow and not shaped:
        return hrf_choice.double_gamma("glover")
    return hrf_choice.single_gamma(parameters.peak_s, parameters.fwhm_s)


def _contrasts(
    design: np.ndarray, conditions: tuple[str, ...], title: str, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """The chosen contrast, then each condition against rest where the design can tell that."""
    _, values, right = np.linalg.svd(design, full_matrices=False)
    untold = right[values < 1e-7 * values[0]]
    rows = np.eye(len(conditions), design.shape[1])
    title = title or (
        f"{conditions[0]} against rest" if len(conditions) == 1 else "All conditions against rest"
    )
    if np.abs(untold @ (weights @ rows)).max(initial=0) > 1e-5 * np.abs(weights).max():
        raise InputError(
            f"'{title}' cannot be estimated: its conditions always coincide with each other or with the "
            "baseline. Check the events, or choose another contrast."
        )
    contrasts = {title: weights @ rows}
    if 1 < len(conditions) <= _MOST_CONDITION_MAPS:
        for name, row in zip(conditions, rows, strict=True):
            if np.abs(untold @ row).max(initial=0) < 1e-5 and not np.array_equal(row, weights @ rows):
                contrasts[unused_name(f"{name} against rest", contrasts)] = row
    return contrasts


def _warn_of_single_trials(experiment: Experiment, weights: np.ndarray, warnings: list[str]) -> None:
    events = experiment.events
    tested = [name for name, weight in zip(events.conditions, weights, strict=True) if weight]
    if sum(events.labels.count(name) for name in tested) < 4:
        warnings.append(
            "The contrast rests on fewer than four trials. The map tells how those trials differ from the "
            "noise, and not whether the effect would repeat."
        )


def _report(model: _Model, fit: GlsFit, pixels: Pixels, fdr: float) -> Findings:
    z, p = pixels.image(fit.z), pixels.image(np.exp(fit.log_p))
    q = np.array([false_discovery_q(each) for each in p])
    significant = q <= fdr
    effect = pixels.image(fit.effect)
    titles = list(model.contrasts)
    components, parts = [], []
    for i, title in enumerate(titles):
        name = f"contrast_{i + 1}"
        metrics = {
            "Significant pixels": float(significant[i].sum()),
            "Peak |z|": float(np.nanmax(np.abs(z[i]))),
        }
        components.append(Component(name, title, metrics))
        own = [
            *_maps(z[i], effect[i], significant[i], pixels.unit, fdr),
            *_time_course(model, pixels, fit.z[i], significant[i][pixels.usable]),
        ]
        clusters = _clusters(z[i], effect[i], significant[i])[:_MOST_CLUSTERS]
        if listed := [cluster for cluster in clusters if cluster[0] >= _SMALLEST_LISTED]:
            columns = ["Pixels", "Peak z", "Row", "Column", f"Mean effect ({pixels.unit})"]
            own.append(Table(title="Largest clusters", frame=pd.DataFrame(listed, columns=columns)))
        parts += [replace(part, component=name) for part in own]
    summary = _summary(model, z[0], significant[0]) | {"fdr": fdr, "effect_unit": pixels.unit}
    return Findings(
        headline=_headline(titles[0], summary),
        description=(
            f"Each pixel was fitted with a general linear model: each condition convolved with "
            f"{summary['hrf']}, and {_NOISE_NAMES[model.noise]}. {model.experiment.describe()} The contrast "
            f"'{titles[0]}' was tested two-sided with Satterthwaite's degrees of freedom, at a false "
            f"discovery rate of {fdr:g} (Benjamini-Hochberg)."
        ),
        components=components,
        parts=[*parts, *_design_parts(model)],
        arrays={
            "z": z[0],
            "t": pixels.image(fit.effect[0] / fit.error[0]),
            "effect": effect[0],
            "p": p[0],
            "q": q[0],
            "significant": significant[0],
        },
        tables={
            "design": _design_table(model),
            "clusters": pd.DataFrame(_clusters(z[0], effect[0], significant[0]), columns=_CLUSTER_COLUMNS),
        },
        summary=summary,
    )


def _summary(model: _Model, z: np.ndarray, significant: np.ndarray) -> dict[str, object]:
    row, column = np.unravel_index(np.nanargmax(np.abs(z)), z.shape)
    weights = next(iter(model.contrasts.values()))
    return {
        "contrast_weights": dict(zip(model.hrfs, weights.tolist(), strict=False)),
        "hrf": next(iter(model.hrfs.values())).name,
        "noise": model.noise,
        "high_pass_hz": model.experiment.high_pass_hz,
        "tested_pixels": int(np.isfinite(z).sum()),
        "positive_pixels": int((significant & (z > 0)).sum()),
        "negative_pixels": int((significant & (z < 0)).sum()),
        "z_threshold": float(np.abs(z[significant]).min()) if significant.any() else None,
        "peak_z": float(z[row, column]),
        "peak_row": int(row),
        "peak_column": int(column),
    }


def _headline(title: str, summary: dict[str, object]) -> str:
    rate = f"at a false discovery rate of {summary['fdr']:g}"
    peak = f"z = {summary['peak_z']:.1f}, in row {summary['peak_row']}, column {summary['peak_column']}"
    if summary["z_threshold"] is None:
        return f"{title}: no pixel is significant {rate}. The most extreme has {peak}."
    return (
        f"{title}: of {summary['tested_pixels']} pixels, {summary['positive_pixels']} positive and "
        f"{summary['negative_pixels']} negative are significant {rate}. The peak has {peak}."
    )


def _maps(z: np.ndarray, effect: np.ndarray, significant: np.ndarray, unit: str, fdr: float) -> list[Part]:
    # Just below the weakest significant pixel, or above them all, so that rounding cannot change the set.
    size = np.abs(z)
    threshold = 0.9999 * size[significant].min() if significant.any() else 1.01 * np.nanmax(size)
    note = f"The threshold starts at a false discovery rate of {fdr:g}, two-sided."
    maps: list[Part] = [Map(title="z map", values=z, label="z", threshold=float(threshold), note=note)]
    if significant.any():
        note = "The contrast at significant pixels, where 1 is a response as tall as the design's tallest."
        shown = np.where(significant, effect, np.nan)
        maps.append(Map(title="Effect size", values=shown, label=f"Effect ({unit})", note=note))
    return maps


def _time_course(model: _Model, pixels: Pixels, z: np.ndarray, significant: np.ndarray) -> list[Part]:
    """Data and fit, averaged over the strongest pixels that have the peak's sign."""
    if not significant.any():
        return []
    strongest = np.argsort(-z * np.sign(z[np.abs(z).argmax()]))[:50]
    strongest = strongest[significant[strongest] & (z[strongest] * z[strongest[0]] > 0)]
    mean = pixels.series(strongest).mean(axis=1)
    count = len(model.hrfs)
    weights = np.linalg.lstsq(model.design, mean)[0]
    response = model.design[:, :count] @ weights[:count]
    data = response + without(model.experiment.drift, mean - response)
    return [
        TimeCourse(
            title=f"Mean of the {len(strongest)} strongest pixels",
            x=model.experiment.times_s,
            lines=(Line("Data, less drift", data, "data"), Line("Fit", response)),
            y_label=f"Change ({pixels.unit})",
            note="The pixels were chosen for their fit. If it leads or lags, try an estimated HRF.",
        )
    ]


def _clusters(z: np.ndarray, effect: np.ndarray, significant: np.ndarray) -> list[tuple]:
    """Connected significant pixels of one sign, largest first, as rows of _CLUSTER_COLUMNS."""
    rows = []
    for sign in np.unique(np.sign(z[significant])):
        labels, _ = ndimage.label(significant & (sign * z > 0), np.ones((3, 3)))
        for at in ndimage.value_indices(labels, ignore_value=0).values():
            peak = np.abs(z[at]).argmax()
            rows.append((len(at[0]), z[at][peak], at[0][peak], at[1][peak], effect[at].mean()))
    return sorted(rows, key=lambda row: (-row[0], -abs(row[1])))


def _design_parts(model: _Model) -> list[Part]:
    first = next(iter(model.hrfs.values()))
    differ = any(not np.array_equal(hrf.values, first.values) for hrf in model.hrfs.values())
    shown = model.hrfs if differ else {"HRF": first}
    curves = tuple(Line(name, hrf.values / hrf.values.max(), x=hrf.lags_s) for name, hrf in shown.items())
    regressors = tuple(Line(name, model.design[:, i]) for i, name in enumerate(model.hrfs))
    return [
        Hrfs(
            title="HRF of the design",
            x=first.lags_s,
            lines=curves,
            note=f"This is {first.name}.",
            diagnostic=True,
        ),
        TimeCourse(
            title="Design", x=model.experiment.times_s, lines=regressors, y_label="Regressor", diagnostic=True
        ),
    ]


def _design_table(model: _Model) -> pd.DataFrame:
    names = list(model.hrfs)
    for i in range(model.experiment.drift.shape[1]):
        names.append(unused_name(f"drift_{i + 1}", names))
    table = pd.DataFrame(model.design, columns=names)
    table.insert(0, unused_name("time_s", names), model.experiment.times_s)
    return table
