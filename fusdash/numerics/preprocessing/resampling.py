"""Brings a signal from its own clock to the frames' times."""

from __future__ import annotations

import numpy as np

_OVERSAMPLING = 16
_SAME_RATE = 1.05  # clocks of one nominal rate differ by less


def resample(values: np.ndarray, times_s: np.ndarray, count: int, rate_hz: float) -> np.ndarray:
    """`values` (sample,), at rising and perhaps uneven `times_s`, as `count` frames from time 0 on.

    A faster signal is low-passed at the frames' Nyquist frequency, without delay, so that it does not alias.
    Gaps are bridged linearly, and the first and last values hold beyond the signal's ends.
    """
    # Every process loads this module, and these two are slow to import.
    from scipy.integrate import cumulative_trapezoid
    from scipy.signal import resample_poly

    known = np.isfinite(values)
    values, times_s = values[known], times_s[known]
    if np.median(np.diff(times_s)) * rate_hz * _SAME_RATE >= 1:
        return np.interp(np.arange(count) / rate_hz, times_s, values)
    # Means over short bins are the first stage of the filter. The joint grid makes their integral exact.
    step_s = 1 / (_OVERSAMPLING * rate_hz)
    edges_s = (np.arange(count * _OVERSAMPLING + 1) - 0.5) * step_s
    grid_s, level = np.union1d(times_s, edges_s), values.mean()
    integral = cumulative_trapezoid(np.interp(grid_s, times_s, values - level), grid_s, initial=0)
    means = np.diff(integral[np.searchsorted(grid_s, edges_s)]) / step_s
    return level + resample_poly(means, 1, _OVERSAMPLING, padtype="reflect")
