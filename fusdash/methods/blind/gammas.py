"""Gamma HRFs as the optimiser sees them, and the prior on their shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusdash.numerics.hrf.gamma import Prior

GAIN, PEAK, SHARPNESS = range(3)
# From half to twice the prior's shape, which spans the published rodent HRFs.
_SHARPNESS_SPREAD = 0.7
# The prior's range of peaks is taken as this many standard deviations on either side.
_RANGE_IN_SPREADS = 1.3
_LEAST_SHARPNESS = 0.2  # at 0, a gamma would peak at once
_REPORT_STEPS = 160
# A response to a brief event has most of its power below this many cycles for each typical latency.
_SLOW_CYCLES = 0.3
# With fewer frames than this to a typical latency, an HRF's peak falls between them.
_LEAST_LATENCY_FRAMES = 0.8
_STEPS_IN_LONG_FRAME = 16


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
    def resolved(self) -> bool:
        """Whether frames come often enough to show an HRF's shape."""
        return self.latency_frames >= _LEAST_LATENCY_FRAMES

    def is_slow(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Which frequencies lie in the haemodynamic band."""
        return frequencies_hz * self.typical_peak_s < _SLOW_CYCLES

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
        return np.exp(theta[..., GAIN, None]) * self.unit_filters(theta)

    def unit_filters(self, theta: np.ndarray) -> np.ndarray:
        """As `sampled`, but summing to one. The gain in `theta` is ignored."""
        return self._unit_steps(theta).sum(axis=-1)

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """The filters' derivatives (..., 3, lag). The one by log gain is the filter itself."""
        return np.exp(theta[..., GAIN, None, None]) * self.unit_derivatives(theta)

    def unit_derivatives(self, theta: np.ndarray) -> np.ndarray:
        """As `derivatives`, for `unit_filters`."""
        steps = self._unit_steps(theta)
        by_peak = np.exp(theta[..., SHARPNESS] - theta[..., PEAK])[..., None, None] * self._steps_s
        by_sharpness = self._log_shape(theta[..., None, :], self._steps_s)
        parts = [steps * slope for slope in (by_peak, by_sharpness)]
        centred = [part - steps * part.sum(axis=(-2, -1), keepdims=True) for part in parts]
        return np.stack([steps, *centred], axis=-3).sum(axis=-1)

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
    def convolved(theta: np.ndarray, delay_s: np.ndarray, widening: np.ndarray) -> np.ndarray:
        """HRFs (..., region, 3) as if all had passed through one more filter, which their source could undo.

        Each mean grows by `delay_s` (..., 1), and each variance by `widening` (..., 1) times the least one.
        Skewed HRFs thereby move their peaks unequally.
        """
        shape = np.exp(theta[..., SHARPNESS]) + 1
        mean = np.exp(theta[..., PEAK]) * shape / (shape - 1)
        variance = mean**2 / shape
        variance += widening * variance.min(axis=-1, keepdims=True)
        mean += np.maximum(delay_s, -mean.min(axis=-1, keepdims=True) / 2)
        sharpness = np.maximum(mean**2 / variance - 1, _LEAST_SHARPNESS)
        peak = mean * sharpness / (sharpness + 1)
        return np.stack([theta[..., GAIN], np.log(peak), np.log(sharpness)], axis=-1)

    @cached_property
    def _steps_s(self) -> np.ndarray:
        """The times (lag, step) whose mean makes each tap.

        A gamma is 0 at lag 0. Taken only at the frames, it would delay every response by a whole long frame.
        """
        count = 1 if self.resolved else _STEPS_IN_LONG_FRAME
        return self.lags_s[:, None] + ((np.arange(count) + 0.5) / count - 0.5) / self.rate_hz

    def _unit_steps(self, theta: np.ndarray) -> np.ndarray:
        """The HRFs (..., lag, step), each summing to one."""
        log_shape = self._log_shape(theta[..., None, :], self._steps_s)
        shape = np.exp(log_shape - log_shape.max(axis=(-2, -1), keepdims=True))
        return shape / shape.sum(axis=(-2, -1), keepdims=True)

    @staticmethod
    def _log_shape(theta: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
        relative = np.maximum(lags_s, 1e-12) * np.exp(-theta[..., PEAK, None])
        return np.exp(theta[..., SHARPNESS, None]) * (np.log(relative) - relative + 1)
