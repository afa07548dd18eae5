"""The findings of the glm method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage

from fusdash.methods.first_level.pixels import Pixels
from fusdash.methods.glm.design import Model
from fusdash.model import Component, Findings, Roi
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
_MOST_CLUSTERS = 20
_CLUSTER_COLUMNS = ["pixels", "peak_z", "peak_row", "peak_column", "mean_effect"]
_SMALLEST_LISTED = 5  # pixels


def report(model: Model, fit: GlsFit, pixels: Pixels, rois: Sequence[Roi], fdr: float) -> Findings:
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
    summary["sources"] = sources = [title.removesuffix(" against rest") for title in titles]
    shares = weight_matrix(rois, z.shape[1:]).toarray()[:, pixels.usable.ravel()] if rois else []
    rows = [
        (source, roi.name, np.average(values, weights=share))
        for source, values in zip(sources, fit.effect, strict=True)
        for roi, share in zip(rois, shares, strict=True)
        if share.any()
    ]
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
            "effects": effect,
            "p": p[0],
            "q": q[0],
            "significant": significant[0],
        },
        tables={
            "effects": pd.DataFrame(rows, columns=["source", "region", "effect"]),
            "design": _design_table(model),
            "clusters": pd.DataFrame(_clusters(z[0], effect[0], significant[0]), columns=_CLUSTER_COLUMNS),
        },
        summary=summary,
    )


def _summary(model: Model, z: np.ndarray, significant: np.ndarray) -> dict[str, object]:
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
        note = "The contrast at significant pixels, as the height of the design's tallest response."
        shown = np.where(significant, effect, np.nan)
        maps.append(Map(title="Effect size", values=shown, label=f"Effect ({unit})", note=note))
    return maps


def _time_course(model: Model, pixels: Pixels, z: np.ndarray, significant: np.ndarray) -> list[Part]:
    """Data and fit, averaged over the strongest pixels that have the peak's sign."""
    if not significant.any():
        return []
    strongest = np.argsort(-z * np.sign(z[np.abs(z).argmax()]))[:50]
    strongest = strongest[significant[strongest] & (z[strongest] * z[strongest[0]] > 0)]
    mean = pixels.series(strongest).mean(axis=1)
    count = len(model.hrfs)
    weights = np.linalg.lstsq(model.design, mean)[0]
    response = model.design[:, :count] @ weights[:count]
    data = response + project_out(model.experiment.drift, mean - response)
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


def _design_parts(model: Model) -> list[Part]:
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


def _design_table(model: Model) -> pd.DataFrame:
    names = list(model.hrfs)
    for i in range(model.experiment.drift.shape[1]):
        names.append(unused_name(f"drift_{i + 1}", names))
    table = pd.DataFrame(model.design, columns=names)
    table.insert(0, unused_name("time_s", names), model.experiment.times_s)
    return table
