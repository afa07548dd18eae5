"""The data as the likelihood fit sees them, and the form that its solutions take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift
from scipy.signal import fftconvolve

from fusdash.methods.btd.bands import Bands
from fusdash.methods.btd.gammas import PEAK, Gammas
from fusdash.methods.btd.series import bridge, remove_trend
from fusdash.methods.btd.spectral_model import SpectralModel

DRAWS = 300
# A short chain and Laplace's approximation both understate the posterior. Calibrated on simulations.
_WIDENING = {"graded": 1.2, "on_off": 1.7, "states": 1.7}
# The part of the prior's spread in peak latency that is taken to be common to all regions.
_COMMON_SHARE = 0.55


@dataclass(frozen=True, eq=False)
class Solution:
    shape: Literal["graded", "on_off", "states"]
    courses: np.ndarray  # (time, task)
    theta: np.ndarray  # (task, region, 3)
    draws: np.ndarray  # (draw, task, region, 3), from the posterior


@dataclass(frozen=True, eq=False)
class Problem:
    values: np.ndarray  # (time, region), standardised, without spikes or trend
    gammas: Gammas
    tasks: int
    artifacts: int
    spikes: np.ndarray  # (time,) bool: frames that were bridged

    @cached_property
    def bands(self) -> Bands:
        return Bands.covering(self.values, self.gammas.rate_hz, self.gammas.typical_peak_s)

    @cached_property
    def spectra(self) -> np.ndarray:
        return self.bands.cross_spectra(self.values)

    def model(self, tasks: int) -> SpectralModel:
        return SpectralModel(self.gammas, self.bands, self.values.shape[1], tasks, self.artifacts)

    def response(self, courses: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """(time, region), with zero mean."""
        convolved = fftconvolve(courses.T[:, None], self.gammas.sampled(theta), axes=2)
        total = convolved.sum(axis=0).T[: len(courses)]
        return total - total.mean(axis=0)

    def residual(self, courses: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return self.without_trend(bridge(self.values - self.response(courses, theta), self.spikes))

    def without_trend(self, values: np.ndarray) -> np.ndarray:
        return remove_trend(values, self.gammas.latency_frames)

    def advanced(self, theta: np.ndarray) -> np.ndarray:
        """The regions, smoothed, and each moved earlier by the mean delay of its HRF (region, 3)."""
        filters = self.gammas.sampled(theta)
        delays = filters @ np.arange(filters.shape[1]) / filters.sum(axis=1)
        smooth = gaussian_filter1d(self.values, self.gammas.latency_frames / 2, axis=0)
        return np.column_stack(
            [
                shift(column, -delay, order=1, mode="nearest")
                for column, delay in zip(smooth.T, delays, strict=True)
            ]
        )


def gaussian_draws(
    centre: np.ndarray, curvature: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, parameter), from the Gaussian that has this curvature at its mode (Laplace's approximation)."""
    stiffness, axes = np.linalg.eigh(curvature)
    return centre + (rng.standard_normal((count, len(centre))) / np.sqrt(stiffness.clip(1e-2))) @ axes.T


def widened(draws: np.ndarray, centre: np.ndarray, shape: str) -> np.ndarray:
    """`draws` spread about `centre` so that intervals cover the truth as often as they claim to."""
    return centre + _WIDENING[shape] * (draws - centre)


def with_prior_delay(draws: np.ndarray, gammas: Gammas, rng: np.random.Generator) -> np.ndarray:
    """`draws` (draw, task, region, 3) of a fit that the prior timed, given the prior's doubt about that."""
    deviations = _COMMON_SHARE * gammas.spread[PEAK] * rng.standard_normal((*draws.shape[:2], 1))
    return gammas.delayed(draws, gammas.typical_peak_s * np.expm1(deviations))
