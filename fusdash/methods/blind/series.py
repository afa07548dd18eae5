"""Readies series for Fourier methods: spikes out, trend out, and the end joined to the start."""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

# A spike outgrows the usual step between frames, the region's spread, and this share of its own height.
_SPIKE_IN_STEPS, _SPIKE_IN_SPREADS, _SPIKE_SHARE = 4.0, 1.5, 0.55
# Slow enough that a trend cannot follow a long block.
_LATENCIES_PER_TREND_ORDER, _HIGHEST_TREND_ORDER = 100, 3
_FRAMES_PER_LAG = 8  # of an autoregressive model, at least


def find_spikes(values: np.ndarray, latency_frames: float) -> np.ndarray:
    """The frames (time,) in which some region of `values` (time, region) jumps too briefly for an HRF."""
    none = np.zeros(len(values), bool)
    if latency_frames < 2:
        return none
    reach = max(1, round(latency_frames / 2.5))
    jumps = np.abs(values - median_filter(values, (2 * reach + 1, 1), mode="mirror"))
    step = median_abs_deviation(np.diff(values, axis=0), scale="normal")
    level = remove_trend(values, latency_frames)
    large = jumps > np.maximum(_SPIKE_IN_STEPS * step, _SPIKE_IN_SPREADS * level.std(axis=0))
    # The tip of a brief response also jumps, but by at most half of its height.
    spikes = (large & (jumps > _SPIKE_SHARE * np.abs(level - np.median(level, axis=0)))).any(axis=1)
    # Where spikes are all that a region holds, they are its signal.
    return spikes if spikes.mean() < 0.25 and np.ptp(values[~spikes], axis=0).all() else none


def bridge(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """`values` (time, region) interpolated over `gaps` in all regions, so an artifact stays shared."""
    if not gaps.any():
        return values
    frames = np.arange(len(values))
    return np.column_stack([np.interp(frames, frames[~gaps], column[~gaps]) for column in values.T])


def remove_trend(values: np.ndarray, latency_frames: float) -> np.ndarray:
    """`values` (time, region) less a polynomial, of higher order in a longer recording."""
    order = min(1 + int(len(values) / latency_frames / _LATENCIES_PER_TREND_ORDER), _HIGHEST_TREND_ORDER)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), order)
    return values - basis @ np.linalg.solve(basis.T @ basis, basis.T @ values)


def loop_length(count: int, filter_length: int) -> int:
    """A length for the FFT at which no response wraps round."""
    return next_fast_len(count + 2 * filter_length, real=True)


def close_loop(values: np.ndarray, length: int) -> np.ndarray:
    """`values` (time, region) lengthened by a likely path from the last frame back to the first.

    A straight path between two ends that lie in responses would pass for a long response. One autoregressive
    model continues all regions, so that what they share stays shared.
    """
    gap, mean = length - len(values), values.mean(axis=0)
    centred, order = values - mean, min(gap, len(values) // _FRAMES_PER_LAG)
    covariance = irfft((np.abs(rfft(centred, 2 * len(values), axis=0)) ** 2).sum(axis=1))[: order + 1]
    if not (order and covariance[0] > 0):
        return np.vstack([values, np.tile(mean, (gap, 1))])
    # The slight white floor keeps the Yule-Walker equations well posed for low-passed series.
    covariance[0] *= 1 + 1e-6
    weights = solve_toeplitz(covariance[:-1], covariance[1:])[::-1]
    onward, backward = _continued(centred, weights, gap), _continued(centred[::-1], weights, gap)[::-1]
    blend = np.sin(np.linspace(0, np.pi / 2, gap + 2)[1:-1, None]) ** 2
    return np.vstack([values, mean + (1 - blend) * onward + blend * backward])


def _continued(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The next `count` frames, each predicted from those before it by `weights`, oldest first."""
    order = len(weights)
    path = np.vstack([values[-order:], np.empty((count, values.shape[1]))])
    for frame in range(count):
        path[order + frame] = weights @ path[frame : order + frame]
    return path[order:]
