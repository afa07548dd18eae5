"""The region series that a fit sees: one or more runs on one time axis, with frames that do not count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

from fusdash.numerics.deconvolution.hrfs import HrfModel

# Slow enough that a trend cannot follow a long block.
_LATENCIES_PER_TREND_ORDER, _HIGHEST_TREND_ORDER = 100, 3
# A spike outgrows both the usual step between frames and the region's standard deviation.
_SPIKE_IN_STEPS, _SPIKE_IN_SPREADS = 3.8, 2.0


@dataclass(frozen=True, eq=False)
class Series:
    """Before each run lies one HRF length of unobserved samples, in which its first event may begin."""

    values: np.ndarray  # (time, region), detrended, with unit variance
    observed: np.ndarray  # (time,) bool
    trends: np.ndarray  # (time, term): each run's polynomials
    hrfs: HrfModel
    runs: tuple[slice, ...]  # where each run lies, in frames
    event_s: float | None = None  # the duration of all events, where it is known

    @property
    def event_length(self) -> int | None:
        return max(round(self.event_s * self.hrfs.rate_hz / self.hrfs.step), 1) if self.event_s else None

    def binned(self, step: int) -> Series:
        """With every `step` frames averaged."""
        values, observed, trends = (bin_means(a, step) for a in (self.values, self.observed, self.trends))
        hrfs = replace(self.hrfs, step=step)
        return replace(self, values=values, observed=observed > 0.5, trends=trends, hrfs=hrfs)

    def trend_coefficients(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted least-squares fit (term, column) of the trends to `values` (time, column)."""
        weighted = self.trends.T * weights
        return np.linalg.solve(weighted @ self.trends + 1e-6 * np.eye(len(weighted)), weighted @ values)

    def only(self, regions: np.ndarray) -> Series:
        hrfs = replace(self.hrfs, offsets_s=self.hrfs.offsets_s[regions])
        return replace(self, values=self.values[:, regions], hrfs=hrfs)


def join_runs(
    runs: Sequence[np.ndarray], bad: Sequence[np.ndarray], hrfs: HrfModel
) -> tuple[Series, np.ndarray]:
    """`runs` (time, region) without their `bad` frames (time,), and the scales (run, region) taken out."""
    values, observed, trends, places, scales = [], [], [], [], []
    gap, start = ((hrfs.tap_count, 0), (0, 0)), 0
    for run, missing in zip(runs, bad, strict=True):
        order = min(1 + int(len(run) / hrfs.latency / _LATENCIES_PER_TREND_ORDER), _HIGHEST_TREND_ORDER)
        basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(run)), order)
        level = bridge(run - basis @ np.linalg.lstsq(basis[~missing], run[~missing])[0], missing)
        scales.append(np.maximum(level[~missing].std(axis=0), 1e-12))
        values.append(np.pad(level / scales[-1], gap))
        observed.append(np.pad(~missing, gap[0]))
        trends.append(np.pad(basis, gap))
        places.append(slice(start + hrfs.tap_count, start := start + len(values[-1])))
    series = Series(np.vstack(values), np.concatenate(observed), block_diag(*trends), hrfs, tuple(places))
    return series, np.array(scales)


def standardise(values: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance along axis 0. A constant column becomes zeros."""
    centred = values - values.mean(axis=0)
    largest = np.abs(centred).max(axis=0)
    # Scaling first keeps the squares of tiny or huge data within range.
    unit = centred / np.where(largest > 0, largest, 1.0)
    return unit / np.where(largest > 0, unit.std(axis=0), 1.0)


def find_spikes(values: np.ndarray) -> np.ndarray:
    """The frames (time,) in which a region of `values` (time, region) jumps away from both neighbours."""
    jumps = np.abs(values - median_filter(values, (3, 1), mode="mirror"))
    step = median_abs_deviation(np.diff(values, axis=0), scale="normal")
    usual = np.maximum(_SPIKE_IN_STEPS * step, _SPIKE_IN_SPREADS * values.std(axis=0))
    return (jumps > usual).any(axis=1)


def bridge(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """`values` (time, region), interpolated over `gaps` (time,)."""
    frames = np.arange(len(values))
    return np.column_stack([np.interp(frames, frames[~gaps], column[~gaps]) for column in values.T])


def bin_means(values: np.ndarray, step: int) -> np.ndarray:
    """The means of every `step` rows. A last, incomplete bin is filled with the last row."""
    rows = np.minimum(np.arange(-(-len(values) // step) * step), len(values) - 1)
    return values[rows].reshape(-1, step, *values.shape[1:]).mean(axis=1)


def refine(values: np.ndarray, factor: float, count: int) -> np.ndarray:
    """`values` (time, column), interpolated to `count` samples of a grid that is `factor` times as fine."""
    times = (np.arange(count) + 0.5) / factor - 0.5
    return np.column_stack([np.interp(times, np.arange(len(values)), column) for column in values.T])


def lagged(values: np.ndarray, count: int) -> np.ndarray:
    """(..., time, column, lag): `values` (..., time, column) delayed by 0 to `count` - 1 samples."""
    padded = np.zeros((*values.shape[:-2], count - 1 + values.shape[-2], values.shape[-1]))
    padded[..., count - 1 :, :] = values
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=-2)[..., ::-1]
