"""The findings of the glm method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fusdash.methods.first_level.collinearity import collinearity
from fusdash.methods.first_level.voxels import Voxels
from fusdash.methods.glm.clusters import cluster_parts, cluster_table, describe_position, peak_position
from fusdash.methods.glm.design import AGAINST_REST, Model
from fusdash.model import Component, Findings, Recording, Roi
from fusdash.model.parts import Hrfs, Line, Map, Part, Table, TimeCourse
from fusdash.model.roi import unused_name
from fusdash.numerics.spatial.regions import weight_matrix
from fusdash.numerics.stats.gls import GlsFit, false_discovery_q
from fusdash.numerics.stats.linear import project_out

_NOISE_NAMES = {
    "white": "white noise",
    "ar1": "AR(1) noise estimated for each pixel, with one common correction for that estimate's bias",
    "spectrum": "AR(1) plus white noise for each pixel, times a smooth spectrum common to all pixels",
}
_MOST_AVERAGED = 50  # voxels


def report(recording: Recording, model: Model, fit: GlsFit, voxels: Voxels, fdr: float) -> Findings:
    image, setup, space, titles = voxels.masker.images, model.setup, voxels.space, list(model.contrasts)
    z, p, effect = image(fit.z), image(np.exp(fit.log_p)), image(fit.effect)
    q = np.array([false_discovery_q(each) for each in p])
    significant = q <= fdr
    sources: list[str] = []
    for title in titles:
        sources.append(unused_name(title.removesuffix(AGAINST_REST), sources))
    comparable = fit.effect * model.lone_heights()[:, None]
    by_region = _region_effects(recording.rois, voxels, comparable, sources)
    courses = _time_courses(model, voxels, voxels.masker.flatten(np.where(significant, z, 0)))

    components, parts = [], []
    for i, (title, weights) in enumerate(model.contrasts.items()):
        name = f"contrast_{i + 1}"
        metrics = {f"Significant {voxels.noun}s": significant[i].sum(), "Peak |z|": np.nanmax(np.abs(z[i]))}
        components.append(Component(name, title, {key: float(value) for key, value in metrics.items()}))
        unit = voxels.unit + setup.per(list(model.hrfs)[np.abs(weights).argmax()])
        shown = [
            *_maps(z[i], effect[i], significant[i], unit, fdr),
            *courses[i],
            *cluster_parts(z[i], effect[i], significant[i], space, unit),
            *_region_parts(by_region[by_region["source"] == sources[i]], unit),
        ]
        parts += [replace(part, component=name) for part in shown]
    summary = _summary(model, z[0], significant[0]) | {
        "fdr": fdr,
        "effect_unit": voxels.unit,
        "sources": sources,
    }
    summary |= peak_position(space, tuple(np.argwhere(z[0] == summary["peak_z"])[0]))
    regressors = dict(zip(model.hrfs, model.regressors().T, strict=True))
    design = collinearity(recording, setup, regressors, voxels.sample)
    timing = " Each plane was modelled at its own acquisition time." * bool(voxels.offsets_s.any())
    causes = ["each condition"] * (len(setup.experiment.events) > 0) + list(setup.experiment.inputs)
    return Findings(
        headline=_headline(titles[0], summary, voxels.noun),
        description=(
            f"Each {voxels.noun} was fitted with a general linear model, in which {' and '.join(causes)} "
            f"{'was' if len(causes) == 1 else 'were'} convolved with {summary['hrf']}. The noise model was "
            f"{_NOISE_NAMES[model.noise].replace('pixel', voxels.noun)}. {setup.describe()}{timing} The "
            f"contrast '{titles[0]}' was tested two-sided with Satterthwaite's degrees of freedom, at a "
            f"false discovery rate of {fdr:g} (Benjamini-Hochberg)."
        ),
        components=components,
        parts=[*parts, *_design_parts(model, regressors), *design.parts],
        arrays={
            "z": z[0],
            "t": image(fit.effect[0] / fit.error[0]),
            "effect": effect[0],
            "p": p[0],
            "q": q[0],
            "significant": significant[0],
            "effects": image(comparable.astype(np.float32)),
            "vessels": voxels.vessels,
        },
        tables={
            "design": _design_table(model, regressors),
            "clusters": cluster_table(z[0], effect[0], significant[0], space),
            "effects": by_region,
            "collinearity": design.table,
        },
        summary=summary,
        warnings=[*model.warnings, *design.warnings, *setup.warnings, *voxels.warnings],
        lead=components[0].name,
        component_noun="contrast",
    )


def _summary(model: Model, z: np.ndarray, significant: np.ndarray) -> dict[str, Any]:
    weights = next(iter(model.contrasts.values()))
    return {
        "contrast_weights": dict(zip(model.hrfs, weights.tolist(), strict=False)),
        "hrf": next(iter(model.hrfs.values())).name,
        "noise": model.noise,
        "high_pass_hz": model.setup.high_pass_hz,
        "tested_pixels": int(np.isfinite(z).sum()),
        "positive_pixels": int((significant & (z > 0)).sum()),
        "negative_pixels": int((significant & (z < 0)).sum()),
        "z_threshold": float(np.abs(z[significant]).min()) if significant.any() else None,
        "peak_z": float(z.flat[np.nanargmax(np.abs(z))]),
    }


def _headline(title: str, summary: dict[str, Any], noun: str) -> str:
    rate = f"at a false discovery rate of {summary['fdr']:g}"
    if summary["z_threshold"] is None:
        return f"{title}: no {noun} is significant {rate}. The most extreme z is {summary['peak_z']:.1f}."
    return (
        f"{title}: {summary['positive_pixels']} positive and {summary['negative_pixels']} negative {noun}s "
        f"of {summary['tested_pixels']} are significant {rate}. The peak, z = {summary['peak_z']:.1f}, lies "
        f"{describe_position(summary)}."
    )


def _maps(z: np.ndarray, effect: np.ndarray, significant: np.ndarray, unit: str, fdr: float) -> list[Part]:
    # Just below the weakest significant pixel, or above them all, so that rounding cannot change the set.
    size = np.abs(z)
    threshold = 0.9999 * size[significant].min() if significant.any() else 1.01 * np.nanmax(size)
    note = f"The threshold starts at a false discovery rate of {fdr:g}, two-sided."
    maps: list[Part] = [Map(title="z map", values=z, label="z", threshold=float(threshold), note=note)]
    if significant.any():
        note = (
            "The fitted change where it is significant. For a condition, it is that at the peak of the "
            "largest response."
        )
        shown = np.where(significant, effect, np.nan)
        maps.append(Map(title="Effect size", values=shown, label=f"Effect ({unit})", note=note))
    return maps


def _time_courses(model: Model, voxels: Voxels, z: np.ndarray) -> list[list[Part]]:
    """For each contrast, data and fit, averaged over the strongest voxels with the peak's sign and time.

    `z` is (contrast, voxel), and 0 where it is not significant.
    """
    chosen = []
    for scores in z:
        peak = np.abs(scores).argmax()
        strength = scores * np.sign(scores[peak]) * (voxels.offsets_s == voxels.offsets_s[peak])
        chosen.append(np.argsort(-strength)[: min(_MOST_AVERAGED, (strength > 0).sum())])
    parts: list[list[Part]] = [[] for _ in chosen]
    if not z.any():
        return parts
    experiment, ends = model.setup.experiment, np.cumsum([len(each) for each in chosen])
    for i, series in enumerate(np.split(voxels.series(np.concatenate(chosen)), ends[:-1], axis=1)):
        if not series.size:
            continue
        mean, offset_s = series.mean(axis=1), voxels.offsets_s[chosen[i][0]]
        regressors = model.regressors(offset_s)
        response = regressors @ np.linalg.lstsq(project_out(experiment.nuisance, regressors), mean)[0]
        data = np.where(experiment.bad, np.nan, response + project_out(experiment.nuisance, mean - response))
        parts[i].append(
            TimeCourse(
                title=f"Mean of the {series.shape[1]} strongest {voxels.noun}s"
                if series.shape[1] > 1
                else f"The strongest {voxels.noun}",
                x=experiment.times_s + offset_s,
                lines=(Line("Data", data, "data"), Line("Fit", response)),
                y_label=f"Change ({voxels.unit})",
                note="Drift and any confounds are removed. If the fit is early or late, try an estimated "
                "HRF.",
            )
        )
    return parts


def _region_effects(
    rois: Sequence[Roi], voxels: Voxels, effects: np.ndarray, sources: list[str]
) -> pd.DataFrame:
    """The weighted mean of `effects` (source, voxel) in each ROI that holds a tested voxel."""
    rows = []
    if rois:
        weights = weight_matrix(rois, voxels.space.shape)[:, voxels.masker.indices]
        for source, sums in zip(sources, effects @ weights.T, strict=True):
            means = zip(rois, sums, weights.sum(axis=1), strict=True)
            rows += [(source, roi.name, total / weight) for roi, total, weight in means if weight]
    return pd.DataFrame(rows, columns=["source", "region", "effect"])


def _region_parts(effects: pd.DataFrame, unit: str) -> list[Part]:
    frame = (
        effects[["region", "effect"]].set_axis(["Region", f"Effect ({unit})"], axis=1).reset_index(drop=True)
    )
    note = (
        "The mean over the whole ROI. For a condition, it is the peak response to one event of the median "
        "duration."
    )
    return [Table(title="Effect in each ROI", frame=frame, note=note)] if len(frame) else []


def _design_parts(model: Model, regressors: dict[str, np.ndarray]) -> list[Part]:
    first, experiment = next(iter(model.hrfs.values())), model.setup.experiment
    differ = any(not np.array_equal(hrf.values, first.values) for hrf in model.hrfs.values())
    shown = model.hrfs if differ else {"HRF": first}
    curves = tuple(Line(name, hrf.values / hrf.values.max(), x=hrf.lags_s) for name, hrf in shown.items())
    lines = tuple(
        Line(name, y / np.abs(y).max() if name in experiment.inputs else y) for name, y in regressors.items()
    )
    return [
        Hrfs(
            title="HRF of the design",
            x=first.lags_s,
            lines=curves,
            note=f"This is {first.name}.",
            diagnostic=True,
        ),
        TimeCourse(
            title="Design", x=experiment.times_s, lines=lines, y_label="Regressor (scaled)", diagnostic=True
        ),
    ]


def _design_table(model: Model, regressors: dict[str, np.ndarray]) -> pd.DataFrame:
    experiment, columns = model.setup.experiment, dict(regressors)
    further = [
        *((f"drift_{i + 1}", values) for i, values in enumerate(experiment.drift.T)),
        *zip(model.setup.confounds.names, experiment.confounds.T, strict=True),
        *[("censored", experiment.bad.astype(int))] * bool(experiment.bad.any()),
    ]
    for name, values in further:
        columns[unused_name(name, columns)] = values
    return pd.DataFrame({unused_name("time_s", columns): experiment.times_s} | columns)
