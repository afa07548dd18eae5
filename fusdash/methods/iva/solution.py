"""What every route through IVA is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import ShortTimeFFT

from fusdash.methods.blind.gammas import Gammas
from fusdash.methods.iva.event_model import Design
from fusdash.methods.iva.parameters import IvaParameters
from fusdash.methods.iva.separation import WINDOW_IN_HRFS, short_time_transform
from fusdash.methods.iva.transfer import sequential_transfer
from fusdash.model.parts import Part
from fusdash.numerics.hrf.gamma import PRIORS, Prior

# Where it only draws the raw transfer functions, a longer window leaves them less biased.
_LONG_WINDOW_IN_HRFS = 4


@dataclass(frozen=True, eq=False)
class Problem:
    """Holds nothing of the stimulus, so whatever solves it is blind."""

    values: np.ndarray  # (time, region), standardised
    rate_hz: float
    parameters: IvaParameters

    @property
    def prior(self) -> Prior:
        return PRIORS[self.parameters.prior]

    @property
    def gammas(self) -> Gammas:
        return Gammas(self.prior, self.rate_hz, self.prior.length_s)

    @property
    def design(self) -> Design:
        duration_s = self.parameters.event_duration_s
        length = None if duration_s is None else max(1, round(duration_s * self.rate_hz))
        return Design(self.parameters.event_count, length)

    @property
    def transform(self) -> ShortTimeFFT:
        lengths = WINDOW_IN_HRFS if self.parameters.follows_thesis else _LONG_WINDOW_IN_HRFS
        window_s = self.parameters.window_s or lengths * self.prior.length_s
        return short_time_transform(window_s, self.rate_hz, len(self.values))

    @property
    def low_pass_hz(self) -> float:
        return self.parameters.low_pass_hz or round(0.6 / float(np.mean(self.prior.peak_range_s)), 3)

    @property
    def passed_bins(self) -> slice:
        """The bins of `transform` up to the low-pass; at least the three that a gamma needs."""
        return slice(0, max(3, int(np.searchsorted(self.transform.f, 1.001 * self.low_pass_hz))))

    def raw_transfer(self, values: np.ndarray, courses: np.ndarray) -> np.ndarray:
        """(passed bin, region, source), from `courses` (time, source) to `values` (time, region)."""
        return sequential_transfer(self.transform, values, courses)[self.passed_bins]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    courses: np.ndarray  # (time, source)
    spans: list[np.ndarray]  # each source's events (event, 2), as first sample and the one after the last
    gammas: np.ndarray  # (region, source, 3): area, shape, rate
    fit: np.ndarray  # (time, region)
    raw_transfer: np.ndarray  # (bin, region, source), on the problem's passed bins
    description: str
    delay_rule: str
    gamma_draws: np.ndarray | None = None  # (draw, region, source, 3)
    separated: np.ndarray | None = None  # (time, source): IVA's output, where the courses come from its peaks
    parts: list[Part] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
