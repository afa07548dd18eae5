"""Gamma HRFs as filters on a time grid, and their prior.

    h(t) = area * c * (t / peak)^(shape - 1) * exp(-(shape - 1) t / peak),    with c such that h sums to area

Their parameters `theta` are (source, region, 3): the area, log(peak in s) and log(shape - 1).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusdash.numerics.hrf.gamma import Gamma, Prior

AREA, PEAK, SHARPNESS = range(3)
# Prior standard deviations of what a source's HRFs have in common, and of what each region adds to that.
# Areas are in standard deviations of the region, and the peak's in those of the prior's range.
_COMMON_SPREAD, _REGION_SPREAD = (1.0, 0.3, 0.5), (0.8, 0.5, 0.5)
# With fewer frames than this to a typical latency, an HRF's peak falls between them.
_LEAST_LATENCY_FRAMES = 0.8
_LAGS_PER_CURVE = 160


def as_gamma(theta: np.ndarray) -> Gamma:
    """The HRFs of `theta` (..., 3)."""
    peak_s, sharpness = np.exp(theta[..., PEAK]), np.exp(theta[..., SHARPNESS])
    return Gamma.from_peak(peak_s=peak_s, shape=sharpness + 1, area=theta[..., AREA])


def blurred(theta: np.ndarray, delay_s: np.ndarray, widening: np.ndarray) -> np.ndarray:
    """HRFs (..., region, 3) as if all had passed through one more filter.

    Each mean grows by `delay_s` (..., 1), and each variance by `widening` (..., 1) times the least one.
    Skewed HRFs thereby move their peaks unequally.
    """
    gamma = as_gamma(theta)
    mean_s = gamma.mean_s + np.maximum(delay_s, -gamma.mean_s.min(axis=-1, keepdims=True) / 2)
    variance = gamma.deviation_s**2 + widening * gamma.deviation_s.min(axis=-1, keepdims=True) ** 2
    sharpness = np.maximum(mean_s**2 / variance - 1, 0.2)  # at 0, a gamma would peak at once
    return np.stack(
        [theta[..., AREA], np.log(mean_s * sharpness / (sharpness + 1)), np.log(sharpness)], axis=-1
    )


@dataclass(frozen=True, eq=False)
class HrfModel:
    prior: Prior
    rate_hz: float  # of the frames
    length_s: float
    offsets_s: np.ndarray  # (region,): how long after a frame's time each region was sampled
    step: int = 1  # so many frames are averaged into one sample, of the data and of the sources

    @property
    def typical_peak_s(self) -> float:
        return float(np.sqrt(np.prod(self.prior.peak_range_s)))

    @property
    def latency(self) -> float:
        """The typical peak latency in samples: the unit of time for every window and width."""
        return self.typical_peak_s * self.rate_hz / self.step

    @property
    def resolved(self) -> bool:
        """Whether frames come often enough to show an HRF's shape."""
        return self.typical_peak_s * self.rate_hz >= _LEAST_LATENCY_FRAMES

    @property
    def tap_count(self) -> int:
        return max(round(self.length_s * self.rate_hz / self.step), 2) + 1

    @property
    def curve_lags_s(self) -> np.ndarray:
        return np.linspace(0, self.length_s, _LAGS_PER_CURVE + 1)

    def typical(self, sources: int) -> np.ndarray:
        """The prior's mean `theta`."""
        centre = [1.0, np.log(self.typical_peak_s), np.log(self.prior.shape - 1)]
        return np.tile(centre, (sources, len(self.offsets_s), 1))

    @cached_property
    def prior_precision(self) -> np.ndarray:
        """Of one source's flattened parameters."""
        regions = len(self.offsets_s)
        units = np.array([1, np.log(self.prior.peak_range_s[1] / self.typical_peak_s), 1])
        common, own = (np.diag((units * spread) ** 2) for spread in (_COMMON_SPREAD, _REGION_SPREAD))
        return np.linalg.inv(np.kron(np.ones((regions, regions)), common) + np.kron(np.eye(regions), own))

    def curves(self, theta: np.ndarray) -> np.ndarray:
        """The HRFs (..., lag, region) on `curve_lags_s`, with their whole area within their length."""
        shapes = as_gamma(np.where(np.arange(3) == AREA, 1.0, theta)).sampled(self.curve_lags_s) + 1e-300
        return np.moveaxis(theta[..., AREA] * shapes / shapes.sum(axis=0) / self.curve_lags_s[1], 0, -2)

    def filters(self, theta: np.ndarray) -> np.ndarray:
        """The taps (..., region, tap), which sum to the area."""
        return theta[..., AREA, None] * (self._unit_hrfs(theta)[0] @ self._pooling)

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The taps' derivatives (..., region, 3, tap)."""
        unit, lags_s = self._unit_hrfs(theta)
        relative = lags_s * np.exp(-theta[..., PEAK, None])
        log_slopes = np.stack([relative, np.log(relative) - relative], axis=-2)
        log_slopes *= np.exp(theta[..., SHARPNESS, None, None])
        unit = unit[..., None, :]
        slopes = unit * (log_slopes - (unit * log_slopes).sum(axis=-1, keepdims=True))
        return np.concatenate([unit, theta[..., AREA, None, None] * slopes], axis=-2) @ self._pooling

    def _unit_hrfs(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gammas (..., region, lag), each summing to one, and their lags (region, lag)."""
        lags_s = np.maximum(self._lags / self.rate_hz + self.offsets_s[:, None], 1e-9)
        # As a logarithm, so that an HRF much briefer than a frame does not vanish between the lags.
        relative = lags_s * np.exp(-theta[..., PEAK, None])
        log_hrfs = np.exp(theta[..., SHARPNESS, None]) * (np.log(relative) - relative)
        hrfs = np.exp(log_hrfs - log_hrfs.max(axis=-1, keepdims=True))
        return hrfs / hrfs.sum(axis=-1, keepdims=True), lags_s

    @cached_property
    def _lags(self) -> np.ndarray:
        """In frames. Taken only at long frames, a gamma would delay every response by a whole one."""
        within = np.zeros(1) if self.resolved else np.linspace(-0.5, 0.5, 17)[:-1] + 1 / 32
        return np.add.outer(np.arange((self.tap_count - 1) * self.step + 1), within).ravel()

    @cached_property
    def _pooling(self) -> np.ndarray:
        """(lag, tap). Averaging both source and data over `step` frames weighs the lags by a triangle."""
        return np.maximum(
            1 - np.abs(np.round(self._lags)[:, None] / self.step - np.arange(self.tap_count)), 0
        )
