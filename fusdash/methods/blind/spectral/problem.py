"""The data as the likelihood fit sees them, and the form that its solutions take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift
from scipy.signal import fftconvolve

from fusdash.methods.blind.estimate import standardise
from fusdash.methods.blind.gammas import PEAK, Gammas
from fusdash.methods.blind.series import bridge, find_spikes, remove_trend
from fusdash.methods.blind.spectral.bands import Bands
from fusdash.methods.blind.spectral.model import SpectralModel
from fusdash.model import InputError

DRAWS = 300
_ROUNDING = 1e-7
# A short chain and Laplace's approximation both understate the posterior. Calibrated on simulations.
_WIDENING = {"graded": 1.2, "on_off": 1.7, "states": 1.7}
# The part of the prior's spread in peak latency that is taken to be common to all regions.
_COMMON_SHARE = 0.55
# A smoother source and narrower HRFs fit alike. This is the doubt about the log variance of the narrowest.
_COMMON_WIDTH_SPREAD = 0.5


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
    scales: np.ndarray  # (region,): from `values` back to the regions; negative for one that was turned over
    flat_artifacts: bool = False

    @classmethod
    def of(cls, regions: np.ndarray, gammas: Gammas, tasks: int, artifacts: int) -> Problem:
        """From standardised `regions` (time, region)."""
        spikes = find_spikes(regions, gammas.latency_frames)
        calm, whole = (remove_trend(own, gammas.latency_frames) for own in (bridge(regions, spikes), regions))
        if (bare := np.flatnonzero(np.minimum(calm.std(axis=0), whole.std(axis=0)) < _ROUNDING)).size:
            raise InputError(
                f"Region {bare[0] + 1} of {calm.shape[1]} holds a smooth trend and nothing else, so it has "
                "no response. It may be a time column. Leave it out under Regions."
            )
        return cls(standardise(calm), gammas, tasks, artifacts, spikes, calm.std(axis=0))

    def with_signs(self, signs: np.ndarray) -> Problem:
        """With the regions of sign -1 turned over, so that a positive HRF can follow a decrease."""
        return replace(self, values=self.values * signs, scales=self.scales * signs)

    @cached_property
    def bands(self) -> Bands:
        return Bands.covering(self.values, self.gammas, self.tasks + self.artifacts)

    @cached_property
    def spectra(self) -> np.ndarray:
        return self.bands.cross_spectra(self.values)

    def model(self, tasks: int) -> SpectralModel:
        """Without tasks, artifacts are all that regions share, and may have any spectrum."""
        flat = self.flat_artifacts and tasks > 0
        return SpectralModel(self.gammas, self.bands, self.values.shape[1], tasks, self.artifacts, flat)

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
    delays, widths = rng.standard_normal((2, *draws.shape[:2], 1))
    delays_s = gammas.typical_peak_s * np.expm1(_COMMON_SHARE * gammas.spread[PEAK] * delays)
    return gammas.convolved(draws, delays_s, np.expm1(_COMMON_WIDTH_SPREAD * widths))
