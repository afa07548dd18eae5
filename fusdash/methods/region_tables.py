"""The tables and parts that all methods on regions share, so that their files have one layout."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fusdash.methods.base import Measures, NextStep
from fusdash.model import Result
from fusdash.model.parts import Line, TimeCourse
from fusdash.numerics.hrf.gamma import measure_hrf

# What a study takes from `hrf_tables`.
HRF_MEASURES = Measures(
    table="hrf_metrics",
    columns=("peak_latency_s", "fwhm_s", "amplitude"),
    labels=("Peak latency (s)", "Width at half height (s)", "Amplitude"),
    curves="hrfs",
)


def hrf_tables(
    hrfs: Mapping[str, np.ndarray], regions: tuple[str, ...], lags_s: np.ndarray
) -> dict[str, pd.DataFrame]:
    """The tables `hrfs` and `hrf_metrics`, from each source's HRFs (lag, region)."""
    metrics = [
        {"source": source, "region": region, **vars(measure_hrf(lags_s, curve))}
        for source, curves in hrfs.items()
        for region, curve in zip(regions, curves.T, strict=True)
    ]
    return {"hrfs": _long_table("source", hrfs, regions, lags_s), "hrf_metrics": pd.DataFrame(metrics)}


def map_with_hrfs(result: Result, labels: Mapping[str, str]) -> list[NextStep]:
    """The `next_steps` of a method with the table `hrfs`."""
    origin = result.origin
    possible = "hrfs" in result.tables and origin.kind != "regions" and len(origin.events)
    return [NextStep("Map the response with these HRFs (GLM)", "glm")] if possible else []


def fit_table(
    models: Mapping[str, np.ndarray], regions: tuple[str, ...], times_s: np.ndarray
) -> pd.DataFrame:
    """The table `fit`, from each model's prediction (time, region)."""
    return _long_table("model", models, regions, times_s)


def fit_part(
    data: np.ndarray,
    models: Mapping[str, np.ndarray],
    regions: tuple[str, ...],
    times_s: np.ndarray,
    y_label: str,
    note: str = "",
) -> TimeCourse:
    """Each model's prediction over the data (time, region), one row a region. The last model stands out."""
    lines = []
    for i, region in enumerate(regions):
        lines.append(Line("Data", data[:, i], "data", region=region))
        for rank, (name, values) in enumerate(models.items(), start=1):
            lines.append(
                Line(name, values[:, i], "estimate" if rank == len(models) else "baseline", region=region)
            )
    return TimeCourse(
        title="Fit over the data", x=times_s, lines=tuple(lines), y_label=y_label, stacked=True, note=note
    )


def _long_table(
    key: str, series: Mapping[str, np.ndarray], regions: tuple[str, ...], times_s: np.ndarray
) -> pd.DataFrame:
    frames = [
        pd.DataFrame({key: name, "region": region, "time_s": times_s, "value": column})
        for name, values in series.items()
        for region, column in zip(regions, values.T, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)
