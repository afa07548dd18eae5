"""The gamma HRF, what is expected of it, and the measures of any HRF."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaln, xlogy

PriorName = Literal["rodent", "slow"]


@dataclass(frozen=True)
class Prior:
    """What a kind of data leads one to expect of an HRF."""

    peak_range_s: tuple[float, float]
    length_s: float
    shape: float = 4.0  # of a typical gamma HRF


PRIORS: dict[PriorName, Prior] = {"rodent": Prior((0.5, 2.5), 8.0), "slow": Prior((3.0, 7.0), 24.0, 6.0)}


@dataclass(frozen=True)
class HrfMetrics:
    peak_latency_s: float
    fwhm_s: float
    amplitude: float


def gamma_hrf(times_s: np.ndarray, shape: ArrayLike, rate: ArrayLike) -> np.ndarray:
    """The gamma density, which peaks at (shape - 1) / rate seconds; 0 before time 0. Arguments broadcast."""
    shape, rate, t = np.asarray(shape), np.asarray(rate), np.maximum(times_s, 0)
    return np.exp(shape * np.log(rate) + xlogy(shape - 1, t) - rate * t - gammaln(shape)) * (times_s >= 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gamma:
    """The HRF h(t) = area * rate^shape * t^(shape - 1) * exp(-rate t) / Gamma(shape) (Boynton et al. 1996).

    The fields broadcast to (...), so one object can hold many HRFs. `rate` is in 1/s.
    """

    shape: np.ndarray | float
    rate: np.ndarray | float
    area: np.ndarray | float = 1.0

    @classmethod
    def from_peak(cls, *, peak_s: ArrayLike, shape: ArrayLike, area: ArrayLike = 1.0) -> Gamma:
        return cls(shape=np.asarray(shape), rate=np.subtract(shape, 1) / peak_s, area=np.asarray(area))

    @classmethod
    def from_moments(cls, *, mean_s: ArrayLike, deviation_s: ArrayLike, area: ArrayLike = 1.0) -> Gamma:
        shape = np.divide(mean_s, deviation_s) ** 2
        return cls(shape=shape, rate=shape / mean_s, area=np.asarray(area))

    @property
    def peak_s(self) -> np.ndarray:
        return np.subtract(self.shape, 1) / self.rate

    @property
    def mean_s(self) -> np.ndarray:
        return np.divide(self.shape, self.rate)

    @property
    def deviation_s(self) -> np.ndarray:
        return np.sqrt(self.shape) / self.rate

    def sampled(self, lags_s: np.ndarray) -> np.ndarray:
        """h at `lags_s`, as (lag, ...)."""
        return self.area * gamma_hrf(self._along_first_axis(lags_s), self.shape, self.rate)

    def binned(self, lags_s: np.ndarray) -> np.ndarray:
        """h (lag, ...) averaged over the step about each evenly spaced lag, so a narrow h keeps its area."""
        step = lags_s[1] - lags_s[0]
        edges = self._along_first_axis(np.maximum(np.append(lags_s, lags_s[-1] + step) - step / 2, 0))
        return self.area * np.diff(gammainc(self.shape, edges * self.rate), axis=0) / step

    def transfer(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The Fourier transform H(f) = area * (1 + 2 pi i f / rate)^-shape, as (frequency, ...)."""
        return (
            self.area * (1 + 2j * np.pi * self._along_first_axis(frequencies_hz) / self.rate) ** -self.shape
        )

    def _along_first_axis(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * np.broadcast(self.shape, self.rate, self.area).ndim)


def measure_hrf(times_s: np.ndarray, values: np.ndarray) -> HrfMetrics:
    """Latency, full width at half height and signed height of the largest excursion, between samples."""
    return HrfMetrics(*measure_lobes(times_s, values[:, None])[:, 0].tolist())


def measure_lobes(times_s: np.ndarray, curves: np.ndarray, signs: ArrayLike | None = None) -> np.ndarray:
    """The three `HrfMetrics` (3, n) of each of `curves` (lag, n), for its largest excursion of its sign.

    Without `signs`, that of either sign. Where there is no such excursion, latency and width are NaN.
    """
    columns, last = np.arange(curves.shape[1]), len(curves) - 1
    signs = np.sign(curves[np.abs(curves).argmax(axis=0), columns]) if signs is None else np.asarray(signs)
    upright = np.multiply(curves, signs, dtype=float)
    peak, height = upright.argmax(axis=0), np.maximum(upright.max(axis=0), 0)
    unit = upright / np.where(height > 0, height, np.nan)

    # The vertex of the parabola through the peak and its neighbours.
    before, after = unit[np.maximum(peak - 1, 0), columns], unit[np.minimum(peak + 1, last), columns]
    curvature = np.where((peak > 0) & (peak < last) & (before + after < 2), before + after - 2, -np.inf)
    latency = times_s[peak] + (before - after) / (2 * curvature) * np.ptp(times_s[:2])
    width = _half_crossing(times_s, unit, peak) - _half_crossing(times_s[::-1], unit[::-1], last - peak)
    return np.array([latency, np.where(height > 0, width, np.nan), signs * height])


def _half_crossing(times_s: np.ndarray, unit: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """When each curve (lag, n) first falls through 0.5 after its `peak`; the last time if it never does."""
    below = (unit < 0.5) & (np.arange(len(unit))[:, None] > peak)
    crossing = np.full(len(peak), float(times_s[-1]))
    columns = np.flatnonzero(below.any(axis=0))
    low = below.argmax(axis=0)[columns]
    share = (0.5 - unit[low, columns]) / (unit[low - 1, columns] - unit[low, columns])
    crossing[columns] = times_s[low] + share * (times_s[low - 1] - times_s[low])
    return crossing
