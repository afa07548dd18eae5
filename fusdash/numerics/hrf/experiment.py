"""The known side of a first-level model: its inputs, its nuisance terms and its frame times.

    y = sum over sources s of X_s h_s + N b + e

y is (time,). X_s (time, lag) is the `design` of a condition or continuous input, and h_s (lag,) its HRF.
N (time, n) spans drift, confounds, and one indicator for each censored frame (Siegel et al. 2014).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fusdash.model.events import Events
from fusdash.numerics.hrf.design import Input, Signal, centred_on_frames, convolve, lag_design, transients
from fusdash.numerics.hrf.gamma import PRIORS, Gamma
from fusdash.numerics.hrf.gamma_grid import gamma_grid
from fusdash.numerics.stats.gls import Gls, Noise
from fusdash.numerics.stats.linear import orthonormal_basis, project_out
from fusdash.numerics.stats.trials import trial_blocks

SLOW_RATE_HZ = 1.0  # slower frames cannot resolve a rodent HRF, so they are taken for fMRI
FEWEST_STEPS = 3  # between an HRF's lags
_FEWEST_DRAWN_STEPS = 32  # enough to trace an HRF's peak
_FINE_STEPS = 160
# The regressors for a response of any shape hold this share of the gamma grid's energy, but are few.
_SPANNED_SHARE, _MOST_REGRESSORS = 0.99, 6
_FEWEST_STRETCHES, _MOST_STRETCHES = 8, 30

# The name of a condition or of a continuous input. None stands for all conditions, pooled.
Source = str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    events: Events  # as given, but only those that reach into the recording
    inputs: dict[str, Signal]
    on_frames: bool
    times_s: np.ndarray  # of the frames
    rate_hz: float
    drift: np.ndarray  # (time, n), orthonormal, with the constant in its span
    confounds: np.ndarray  # (time, confound)
    bad: np.ndarray  # (time,): the censored frames
    nuisance: np.ndarray  # (time, n), an orthonormal basis of the last three
    hrf_length_s: float
    offset_s: float = 0.0  # how long after its frame's time the series was sampled

    @property
    def sources(self) -> tuple[str, ...]:
        return (*self.events.conditions, *self.inputs)

    @property
    def lags_s(self) -> np.ndarray:
        """The HRF's lags, one frame apart."""
        return np.arange(max(FEWEST_STEPS, round(self.hrf_length_s * self.rate_hz)) + 1) / self.rate_hz

    @property
    def subdivided_lags_s(self) -> np.ndarray:
        """The frames' lags, with more between them where frames are too slow to trace a peak."""
        steps = len(self.lags_s) - 1
        return np.linspace(0, self.lags_s[-1], steps * -(-_FEWEST_DRAWN_STEPS // steps) + 1)

    @property
    def fine_lags_s(self) -> np.ndarray:
        """Lags for HRFs given by a formula."""
        return np.linspace(0, self.hrf_length_s, _FINE_STEPS + 1)

    @property
    def is_slow(self) -> bool:
        return self.hrf_length_s >= 2 * PRIORS["rodent"].length_s

    @property
    def typical_hrf(self) -> Gamma:
        prior = PRIORS["slow" if self.is_slow else "rodent"]
        return Gamma.from_peak(peak_s=np.mean(prior.peak_range_s), shape=prior.shape)

    @property
    def noise(self) -> Noise:
        """At high rates AR(1) is set by the fastest noise, and misses slow noise that mimics responses."""
        return "ar1" if self.rate_hz < SLOW_RATE_HZ else "spectrum"

    @cached_property
    def stretches(self) -> list[slice]:
        """Equal parts of the recording, which stand for the trials that a continuous input lacks."""
        count = int(np.clip(self.times_s[-1] / (2 * self.hrf_length_s), 1, _MOST_STRETCHES))
        edges = np.linspace(0, len(self.times_s), count + 1).astype(int).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def blocks(self, events: Events, spacing_s: float, *, continuous: bool) -> list[slice]:
        """The parts to leave out in turn: trials, unless a `continuous` input would get too few of them."""
        blocks = trial_blocks(events.onsets_s, self.times_s, spacing_s) if len(events) else []
        if continuous and len(blocks) < min(_FEWEST_STRETCHES, len(self.stretches)):
            blocks = self.stretches
        return [block for block in blocks if not self.bad[block].all()]

    def seen_events(self, source: Source) -> Events:
        """The events of a condition, but for those whose response is mostly in censored frames."""
        events = self.events.select(source)
        ends_s = np.add(events.onsets_s, events.durations_s) + self.hrf_length_s / 2
        windows = np.searchsorted(self.times_s, np.transpose([events.onsets_s, ends_s]))
        return events.take([i for i, (a, b) in enumerate(windows) if 2 * self.bad[a:b].sum() <= b - a])

    def sampled_at(self, offset_s: float) -> Experiment:
        """The experiment of a plane or region that was imaged so long after each frame's time."""
        return replace(self, offset_s=offset_s)

    def timed(self, events: Events) -> Events:
        """`events` as the model times them, on the clock of the frames."""
        return (centred_on_frames(events, self.rate_hz) if self.on_frames else events).shifted(-self.offset_s)

    def input(self, source: Source) -> Input:
        if source in self.inputs:
            return self.inputs[source].shifted(-self.offset_s)
        return self.timed(self.events.select(source))

    def design(self, source: Source, lags_s: np.ndarray) -> np.ndarray:
        """The matrix (time, lag) from an HRF to its response to one source."""
        return lag_design(self.input(source), self.times_s, lags_s)

    def response(self, source: Source, lags_s: np.ndarray, hrfs: np.ndarray) -> np.ndarray:
        """The responses (time, ...) to one source through `hrfs` (lag, ...)."""
        return convolve(self.input(source), self.times_s, lags_s, hrfs)

    def typical_response(self, source: Source) -> np.ndarray:
        return self.response(source, self.fine_lags_s, self.typical_hrf.binned(self.fine_lags_s))

    def plausible_responses(self, source: Source) -> np.ndarray:
        """A few regressors (time, n) that span any plausible response, orthonormal beside the nuisance."""
        return self._span(self.input(source))

    def onset_responses(self, source: Source) -> np.ndarray:
        """The same for a transient at each onset; none for a continuous input or for brief events."""
        given = self.input(source)
        if isinstance(given, Signal) or max(given.durations_s) <= self.hrf_length_s / 4:
            return np.empty((len(self.times_s), 0))
        return self._span(transients(given)[0])

    def background(self, source: Source) -> np.ndarray:
        """An orthonormal basis (time, n) of the nuisance and of the responses to all other sources."""
        others = self.inputs if source is None else [name for name in self.sources if name != source]
        if not others:
            return self.nuisance
        return orthonormal_basis(np.hstack([self.nuisance, *map(self.plausible_responses, others)]))

    def response_test(self, source: Source, sample: np.ndarray) -> Gls:
        """The F test of a response of any plausible shape. `sample` (time, series) shows the noise."""
        responses = self.plausible_responses(source)
        design = np.hstack([responses, self.background(source)])
        return Gls(design, np.eye(responses.shape[1], design.shape[1]), self.noise, sample, joint=True)

    def _span(self, given: Input) -> np.ndarray:
        lags, length = self.fine_lags_s, self.hrf_length_s
        responses = convolve(given, self.times_s, lags, gamma_grid(length / 16, 0.6 * length).binned(lags))
        free = project_out(self.nuisance, responses)
        lengths = np.linalg.norm(free, axis=0)
        lengths += 1e-3 * lengths.max() + 1e-300
        energies, directions = np.linalg.eigh(free.T @ free / np.outer(lengths, lengths))
        energies, directions = np.maximum(energies[::-1], 0), directions[:, ::-1]
        count = np.searchsorted(np.cumsum(energies), _SPANNED_SHARE * energies.sum()) + 1
        kept = slice(min(count, _MOST_REGRESSORS))
        return responses / lengths @ directions[:, kept] / (np.sqrt(energies[kept]) + 1e-300)
