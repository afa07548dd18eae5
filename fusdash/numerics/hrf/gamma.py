"""HRF shapes and their measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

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
