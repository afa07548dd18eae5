"""Readies series for Fourier methods: spikes out, trend out, and the end joined to the start."""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

_SPIKE_IN_STEPS, _SPIKE_IN_SPREADS = 4.0, 1.5
_LATENCIES_PER_TREND_ORDER, _HIGHEST_TREND_ORDER = 100, 3


def remove_spikes(values: np.ndarray, latency_frames: float) -> tuple[np.ndarray, int]:
    """`values` (time, region) with jumps too brief for an HRF bridged, and the number of such frames.

    A frame is bridged in all regions alike, so that a shared artifact stays shared.
    """
    if latency_frames < 2:
        return values, 0
    reach = max(1, round(latency_frames / 2.5))
    jumps = np.abs(values - median_filter(values, (2 * reach + 1, 1), mode="mirror"))
    step = median_abs_deviation(np.diff(values, axis=0), scale="normal")
    spikes = (jumps > np.maximum(_SPIKE_IN_STEPS * step, _SPIKE_IN_SPREADS * values.std(axis=0))).any(axis=1)
    frames = np.arange(len(values))
    bridged = np.column_stack([np.interp(frames, frames[~spikes], column[~spikes]) for column in values.T])
    return (bridged, int(spikes.sum())) if np.ptp(bridged, axis=0).all() else (values, 0)


def remove_trend(values: np.ndarray, latency_frames: float) -> np.ndarray:
    """`values` (time, region) less a polynomial, of higher order in a longer recording."""
    order = min(1 + int(len(values) / latency_frames / _LATENCIES_PER_TREND_ORDER), _HIGHEST_TREND_ORDER)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), order)
    return values - basis @ np.linalg.solve(basis.T @ basis, basis.T @ values)


def loop_length(count: int, filter_length: int) -> int:
    """A length for the FFT at which no response wraps round."""
    return next_fast_len(count + 2 * filter_length, real=True)


def close_loop(values: np.ndarray, length: int) -> np.ndarray:
    """`values` (time, region) lengthened by a smooth path from the last frame back to the first."""
    blend = np.sin(np.linspace(0, np.pi / 2, length - len(values) + 2)[1:-1, None]) ** 2
    return np.vstack([values, (1 - blend) * values[-1] + blend * values[0]])
