"""Gamma HRFs as the optimiser sees them, and the prior on their shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusdash.signal.hrf import Prior

GAIN, PEAK, SHARPNESS = range(3)
# From half to twice the prior's shape, which spans the published rodent HRFs.
_SHARPNESS_SPREAD = 0.7
# The prior's range of peaks is taken as this many standard deviations on either side.
_RANGE_IN_SPREADS = 1.3
_REPORT_STEPS = 160


@dataclass(frozen=True)
class Gammas:
    """HRFs with parameters (..., 3): the logarithms of summed gain, peak latency (s) and shape - 1."""

    prior: Prior
    rate_hz: float
    length_s: float

    @property
    def typical_peak_s(self) -> float:
        return float(np.sqrt(np.prod(self.prior.peak_range_s)))

    @property
    def latency_frames(self) -> float:
        """The typical peak latency in frames: the unit of time for every window and width."""
        return self.typical_peak_s * self.rate_hz

    @property
    def centre(self) -> np.ndarray:
        """The prior's mean (3,)."""
        return np.log([1.0, self.typical_peak_s, self.prior.shape - 1])

    @property
    def spread(self) -> np.ndarray:
        """The prior's standard deviation (3,)."""
        low, high = self.prior.peak_range_s
        return np.array([1.0, np.log(high / low) / (2 * _RANGE_IN_SPREADS), _SHARPNESS_SPREAD])

    @cached_property
    def lags_s(self) -> np.ndarray:
        return np.arange(max(round(self.length_s * self.rate_hz), 2) + 1) / self.rate_hz

    @property
    def report_lags_s(self) -> np.ndarray:
        return np.linspace(0, self.length_s, _REPORT_STEPS + 1)

    def sampled(self, theta: np.ndarray) -> np.ndarray:
        """The filters (..., lag) at the frame rate."""
        log_shape = self._log_shape(theta, self.lags_s)
        shape = np.exp(log_shape - log_shape.max(axis=-1, keepdims=True))
        return np.exp(theta[..., GAIN, None]) * shape / shape.sum(axis=-1, keepdims=True)

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """The filters' derivatives (..., 3, lag). The one by log gain is the filter itself."""
        filters = self.sampled(theta)
        by_peak = np.exp(theta[..., SHARPNESS, None] - theta[..., PEAK, None]) * self.lags_s
        slopes = np.stack([by_peak, self._log_shape(theta, self.lags_s)], axis=-2)
        weights = (filters / filters.sum(axis=-1, keepdims=True))[..., None, :]
        slopes -= (weights * slopes).sum(axis=-1, keepdims=True)
        return filters[..., None, :] * np.concatenate([np.ones_like(weights), slopes], axis=-2)

    def curves(self, theta: np.ndarray) -> np.ndarray:
        """The HRFs (..., lag, region) on `report_lags_s`, with the gain as area, from (..., region, 3)."""
        log_shape = self._log_shape(theta, self.report_lags_s)
        shape = np.exp(log_shape - log_shape.max(axis=-1, keepdims=True))
        area = shape.sum(axis=-1, keepdims=True) * self.report_lags_s[1]
        return np.swapaxes(np.exp(theta[..., GAIN, None]) * shape / area, -1, -2)

    @staticmethod
    def delayed(theta: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
        """HRFs of about the same width that peak `seconds` later. A peak keeps a fifth of its latency."""
        stretch = np.log(np.maximum(1 + seconds * np.exp(-theta[..., PEAK]), 0.2))
        return theta + stretch[..., None] * np.array([0, 1, 2])

    @staticmethod
    def _log_shape(theta: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
        relative = np.maximum(lags_s, 1e-12) * np.exp(-theta[..., PEAK, None])
        return np.exp(theta[..., SHARPNESS, None]) * (np.log(relative) - relative + 1)
