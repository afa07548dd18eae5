"""Bands and intervals, from draws of a source's HRFs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.blind.estimate import TaskSource
from fusdash.numerics.hrf.gamma import measure_lobes

LEVEL = 0.95
_METRIC_BOUNDS = ["peak_latency_low_s", "peak_latency_high_s", "fwhm_low_s", "fwhm_high_s"]


def central_interval(draws: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the middle `LEVEL` of `draws` along axis 0, widened to hold `estimate`."""
    filled = np.where(np.isnan(draws), estimate, draws)
    low, high = np.quantile(filled, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    return np.minimum(low, estimate), np.maximum(high, estimate)


def timing_tables(
    task: TaskSource, regions: tuple[str, ...], lags_s: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`_METRIC_BOUNDS` for each region, and each pair's latency difference. NaN bounds without draws."""
    latency, width = _timing(task.hrfs, lags_s)
    first, second = np.triu_indices(len(regions), 1)
    difference = latency[second] - latency[first]
    bounds, spread = np.full((4, len(regions)), np.nan), np.full((2, len(first)), np.nan)
    if task.hrf_draws is not None:
        latencies, widths = _timing(np.hstack(list(task.hrf_draws)), lags_s).reshape(2, -1, len(regions))
        bounds[:] = *central_interval(latencies, latency), *central_interval(widths, width)
        spread[:] = central_interval(latencies[:, second] - latencies[:, first], difference)
    differences = {
        "region": [regions[i] for i in second],
        "reference": [regions[i] for i in first],
        "difference_s": difference,
        "low_s": spread[0],
        "high_s": spread[1],
    }
    return pd.DataFrame(bounds.T, columns=_METRIC_BOUNDS), pd.DataFrame(differences)


def _timing(hrfs: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """Peak latencies and widths (2, region)."""
    return measure_lobes(lags_s, hrfs)[:2]
