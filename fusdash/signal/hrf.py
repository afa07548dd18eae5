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
    index = int(np.argmax(np.abs(values)))
    amplitude = float(values[index])
    if amplitude == 0:
        return HrfMetrics(np.nan, np.nan, 0.0)
    unit = values / amplitude
    latency = float(times_s[index])
    if 0 < index < len(unit) - 1 and (curvature := unit[index - 1] - 2 + unit[index + 1]) < 0:
        latency += (unit[index - 1] - unit[index + 1]) / (2 * curvature) * (times_s[1] - times_s[0])
    rise = _half_crossing(times_s[index::-1], unit[index::-1])
    fall = _half_crossing(times_s[index:], unit[index:])
    return HrfMetrics(float(latency), fall - rise, amplitude)


def measure_lobe(times_s: np.ndarray, values: np.ndarray, sign: float) -> HrfMetrics:
    """As `measure_hrf`, for the largest excursion of this sign."""
    height = max((sign * values).max(), 0)
    return measure_hrf(times_s, sign * np.maximum(sign * values, -0.99 * height))


def _half_crossing(times_s: np.ndarray, falling: np.ndarray) -> float:
    below = np.flatnonzero(falling < 0.5)
    if not below.size:
        return float(times_s[-1])
    around = [below[0], below[0] - 1]
    return float(np.interp(0.5, falling[around], times_s[around]))
