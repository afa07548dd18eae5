"""Filtering and confound regression that treat data and confounds alike (Lindquist et al. 2019).

    y_clean = (I - Q Q') F y

F interpolates bad frames, filters, and then sets the bad frames to zero. Q (time, k) is an orthonormal basis
of F applied to the confounds, and of the mean.
"""

from __future__ import annotations

import numpy as np

from fusdash.numerics.preprocessing.cleaning import bridge_gaps
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

_ROUNDING = 1e-7  # of a series' size: what is left below this is not signal


class Denoiser:
    """For the frames in `window`, of which `good` says which to use. `confounds` is (time, k), all frames."""

    def __init__(
        self,
        window: slice,
        good: np.ndarray,
        confounds: np.ndarray,
        rate_hz: float,
        high_pass_hz: float | None = None,
        low_pass_hz: float | None = None,
    ) -> None:
        self._window, self._good, self._rate_hz = window, good[:, None], rate_hz
        self._high_pass_hz, self._low_pass_hz = high_pass_hz, low_pass_hz
        filtered = [self._filtered(confounds)] if confounds.size else []
        self.removed = orthonormal_basis(np.hstack([self._good * 1.0, *filtered]))

    def apply(self, series: np.ndarray) -> np.ndarray:
        """`series` (time, n) in the window; zero in bad frames, and all zero where nothing is left."""
        filtered = self._filtered(series)
        cleaned = project_out(self.removed, filtered)
        return cleaned * (np.abs(cleaned).max(axis=0) > _ROUNDING * np.abs(filtered).max(axis=0))

    def _filtered(self, series: np.ndarray) -> np.ndarray:
        values = np.where(self._good, series[self._window], np.nan).astype(float, copy=False)
        bridge_gaps(values)
        values -= values[0].copy()
        if self._high_pass_hz:
            values = zero_phase_butterworth(values, self._rate_hz, self._high_pass_hz, "high")
        if self._low_pass_hz:
            values = zero_phase_butterworth(values, self._rate_hz, self._low_pass_hz)
        return values * self._good
