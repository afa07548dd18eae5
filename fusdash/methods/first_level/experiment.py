"""The stimulus, drift terms and HRF length that a fit works with, and the parameters that set them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusdash.methods.base import Parameters, setting
from fusdash.model import Events, InputError, Recording
from fusdash.numerics.hrf.design import (
    centred_on_frames,
    convolve_events,
    cosine_drift,
    lag_design,
    lies_on_frames,
    polynomial_drift,
)
from fusdash.numerics.hrf.gamma import PRIORS, PriorName
from fusdash.numerics.hrf.gamma_fit import best_gammas, gamma_grid
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

SLOW_RATE_HZ = 1.0  # slower frames cannot resolve a rodent HRF, so they are taken for fMRI
_FEWEST_FRAMES = 16
_FEWEST_STEPS = 3  # between an HRF's lags
_USUAL_HIGH_PASS_HZ = 0.01
_LONGEST_HRF_S = 32.0
_FEWEST_DRAWN_STEPS = 32  # enough to trace an HRF's peak
_FINE_STEPS = 160
_MOST_LOST_TO_DRIFT = 0.25  # of the stimulus's variance
_LEAST_EXPLAINED = 0.05  # of a series' variance, for its response to have a say in the HRF's length
_TAIL_DEVIATIONS = 3.5  # past its mean, where a gamma HRF has died away


class KnownStimulusParameters(Parameters):
    prior: PriorName | None = setting(
        None,
        "Kind of HRF",
        "rodent: over within 8 s. slow: primates and fMRI, 24 s. Empty judges by the rate and the response.",
        advanced=True,
    )
    hrf_length_s: float | None = setting(
        None, "HRF length", "Empty follows the kind of HRF.", unit="s", advanced=True, gt=0, le=120
    )
    high_pass_hz: float | None = setting(
        None,
        "Drift cut-off",
        "Slower changes are fitted as drift; 0 fits none. Empty takes 0.01 Hz, or less for a slow stimulus.",
        unit="Hz",
        advanced=True,
        ge=0,
        le=1,
    )
    timing: Literal["exact", "frames"] | None = setting(
        None,
        "Onset timing",
        "frames: a block began half a frame before its first frame, as suits a 0/1 stimulus. exact: at its "
        "stated onset. Empty takes frames if the onsets lie on frames.",
        advanced=True,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    events: Events  # as given, but only those that reach into the recording
    on_frames: bool
    times_s: np.ndarray
    rate_hz: float
    drift: np.ndarray  # (time, n), orthonormal, with the constant in its span
    high_pass_hz: float
    trend_order: int
    hrf_length_s: float
    warnings: tuple[str, ...]

    @property
    def lags_s(self) -> np.ndarray:
        """The HRF's lags, one frame apart."""
        return np.arange(max(_FEWEST_STEPS, round(self.hrf_length_s * self.rate_hz)) + 1) / self.rate_hz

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

    def timed(self, events: Events) -> Events:
        """`events` as the model times them."""
        return centred_on_frames(events, self.rate_hz) if self.on_frames else events

    def design(self, condition: str | None, lags_s: np.ndarray) -> np.ndarray:
        """The matrix (time, lag) from an HRF to its response to one condition, or to all for None."""
        return lag_design(self.timed(self.events.select(condition)), self.times_s, lags_s)

    def describe(self) -> str:
        """Drift and timing, for a methods section."""
        cosines = f" and cosines below {self.high_pass_hz:.2g} Hz" if self.high_pass_hz else ""
        trend = f"a polynomial of order {self.trend_order}" if self.trend_order else "a constant"
        timing = (
            " Blocks were taken to begin half a frame before their first frame." if self.on_frames else ""
        )
        return f"Baseline and drift were modelled by {trend}{cosines}.{timing}"


def prepare_experiment(
    recording: Recording, series: np.ndarray, parameters: KnownStimulusParameters, trend_order: int = 2
) -> Experiment:
    """Settle what `parameters` leave to the data. `series` (time, n) are the regions, or some pixels."""
    times, rate = recording.times_s, recording.sample_rate_hz
    if len(times) < _FEWEST_FRAMES:
        raise InputError(
            f"The recording has {len(times)} frames, too few to fit a response. "
            f"Use one with at least {_FEWEST_FRAMES}."
        )
    warnings: list[str] = []
    events = _events_within(recording.events, times[-1], warnings)
    if overlaps := sum(_overlap_count(events.select(name), rate) for name in events.conditions):
        warnings.append(
            f"{overlaps} of {len(events)} events begin during another of their condition. Their stimuli were "
            "added up: if they are duplicates, amplitudes come out too small."
        )
    stimulus = events.boxcar(len(times), rate)
    cutoff = _high_pass(stimulus, rate) if parameters.high_pass_hz is None else parameters.high_pass_hz
    drift = orthonormal_basis(
        np.hstack([polynomial_drift(len(times), trend_order), cosine_drift(len(times), rate, cutoff)])
    )
    if drift.shape[1] > len(times) / 2:
        raise InputError(f"A drift cut-off of {cutoff:g} Hz leaves too little of these data. Lower it.")
    if stimulus.std() > 0 and project_out(drift, stimulus).var() < 0.5 * stimulus.var():
        warnings.append(
            "The stimulus is so slow that over half of it looks like drift. The two are hard to separate."
        )
    length = parameters.hrf_length_s or _hrf_length(
        recording, project_out(drift, series), drift, parameters.prior
    )
    if length * rate < _FEWEST_STEPS and parameters.hrf_length_s:
        raise InputError(
            f"An HRF of {length:g} s spans under {_FEWEST_STEPS} frames. "
            f"Give it {_FEWEST_STEPS / rate:.3g} s or more, or leave its length empty."
        )
    return Experiment(
        events=events,
        on_frames=lies_on_frames(events, rate)
        if parameters.timing is None
        else parameters.timing == "frames",
        times_s=times,
        rate_hz=rate,
        drift=drift,
        high_pass_hz=cutoff,
        trend_order=trend_order,
        hrf_length_s=length,
        warnings=tuple(warnings),
    )


def require_changing_stimulus(experiment: Experiment, condition: str | None) -> None:
    """Refuse a stimulus whose response could not be told from the baseline."""
    if experiment.events.select(condition).boxcar(len(experiment.times_s), experiment.rate_hz).std() == 0:
        which = f" '{condition}'" if condition and len(experiment.events.conditions) > 1 else ""
        raise InputError(
            f"The stimulus{which} never changes within the recording, so there is no rest to compare it "
            "with. Check the events, or take one condition or a difference of two."
        )


def _events_within(events: Events, end_s: float, warnings: list[str]) -> Events:
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    kept = np.flatnonzero((onsets < end_s) & ((onsets >= 0) | (onsets + durations > 0)))
    if len(events) and not kept.size:
        raise InputError("No event begins before the last frame. Check the onsets and the frame rate.")
    if len(kept) < len(events):
        warnings.append(f"{len(events) - len(kept)} of {len(events)} events lie outside the recording.")
    return Events(onsets[kept], durations[kept], [events.labels[i] for i in kept])


def _overlap_count(events: Events, rate_hz: float) -> int:
    """How many events begin with an earlier one, or over half a frame before it has ended."""
    onsets = np.array(events.onsets_s)
    ends = np.maximum.accumulate(onsets + events.durations_s)
    return int(((onsets[1:] < ends[:-1] - 0.5 / rate_hz) | (np.diff(onsets) == 0)).sum())


def _high_pass(stimulus: np.ndarray, rate_hz: float) -> float:
    """The usual cut-off, lowered until drift takes at most a quarter of the stimulus's variance."""
    usual = min(_USUAL_HIGH_PASS_HZ, rate_hz / 10)
    taken = np.cumsum((stimulus @ cosine_drift(len(stimulus), rate_hz, usual)) ** 2)
    allowed = int((taken <= _MOST_LOST_TO_DRIFT * len(stimulus) * stimulus.var() + 1e-9).sum())
    if allowed == len(taken):
        return usual
    return (allowed + 0.5) * rate_hz / (2 * len(stimulus)) if allowed else 0.0


def _hrf_length(
    recording: Recording, series: np.ndarray, drift: np.ndarray, prior: PriorName | None
) -> float:
    """The prior's length; without one, long enough for the gamma shapes of the clearest responses."""
    if prior is not None or recording.sample_rate_hz < SLOW_RATE_HZ:
        return PRIORS[prior or "slow"].length_s
    grid = gamma_grid(0.5, 12.0)
    lags = np.arange(0, _LONGEST_HRF_S, 0.25)
    responses = convolve_events(recording.events, recording.times_s, lags, grid.binned(lags))
    chosen, explained = best_gammas(project_out(drift, responses), series, grid.mean_s)
    best = explained / np.maximum((series**2).sum(axis=0), np.finfo(float).tiny)
    clear = best > max(0.5 * best.max(), _LEAST_EXPLAINED)
    if not clear.any():
        return PRIORS["rodent"].length_s
    ends = (grid.mean_s + _TAIL_DEVIATIONS * grid.deviation_s)[chosen[clear]]
    needed = np.quantile(ends, 0.9, method="higher")
    return float(np.clip(2 * np.ceil(needed / 2), PRIORS["rodent"].length_s, _LONGEST_HRF_S))
