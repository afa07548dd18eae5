"""From a recording and its parameters to the experiment that is fitted, with what to say about it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.confounds import Nuisance
from fusdash.methods.first_level.parameters import InputParameters, TimingParameters
from fusdash.methods.regressors import coverage_warnings, find_regressors, regressor_series
from fusdash.model import Events, InputError, Recording
from fusdash.numerics.hrf.design import Input, Signal, cosine_drift, lies_on_frames, polynomial_drift
from fusdash.numerics.hrf.experiment import FEWEST_STEPS, SLOW_RATE_HZ, Experiment, Source
from fusdash.numerics.hrf.gamma import PRIORS
from fusdash.numerics.hrf.gamma_grid import needed_length_s
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

_FEWEST_FRAMES = 16
_FEWEST_SPARE_FRAMES = 6
_USUAL_HIGH_PASS_HZ = 0.01
_MOST_LOST_TO_DRIFT = 0.25  # of the stimulus's variance


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    experiment: Experiment
    high_pass_hz: float
    trend_order: int
    confounds: Nuisance
    units: dict[str, str]  # of the continuous inputs
    warnings: tuple[str, ...]

    def describe(self) -> str:
        """Drift, confounds and timing, for a methods section."""
        cosines = f" and cosines below {self.high_pass_hz:.2g} Hz" if self.high_pass_hz else ""
        trend = f"a polynomial of order {self.trend_order}" if self.trend_order else "a constant"
        experiment = self.experiment
        sentences = {
            f"Baseline and drift were modelled by {trend}{cosines}.": True,
            self.confounds.description: self.confounds.description,
            "Each event was scaled by its weight.": experiment.events.is_weighted,
            "Blocks were taken to begin half a frame before their first frame.": experiment.on_frames,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def per(self, source: Source) -> str:
        """What follows the unit of a response to `source`."""
        return f" per {self.units[source] or 'unit'}" if source in self.units else ""


def prepare(
    recording: Recording,
    series: np.ndarray,
    parameters: TimingParameters,
    confounds: Nuisance,
    order: int = 2,
) -> Setup:
    """Settle what `parameters` leave to the data. `series` (time, n) are the regions, or some pixels."""
    times, rate = recording.times_s, recording.sample_rate_hz
    if len(times) < _FEWEST_FRAMES:
        raise InputError(
            f"The recording has {len(times)} frames, too few to fit a response. "
            f"Use one with at least {_FEWEST_FRAMES}."
        )
    names = parameters.inputs if isinstance(parameters, InputParameters) else ()
    warnings = [*confounds.warnings, *coverage_warnings(recording, names)]
    events, inputs = (
        _events_within(recording.events, times[-1], warnings),
        _signals(recording, names, confounds),
    )
    if isinstance(parameters, InputParameters) and not len(events) and not inputs:
        raise InputError(
            "This recording has no stimulus. Add one under Stimulus, or choose a signal under Continuous "
            f"inputs (inputs): {', '.join(each.name for each in recording.regressors)}."
        )
    if overlaps := sum(_overlap_count(events.select(name), rate) for name in events.conditions):
        warnings.append(
            f"{overlaps} of {len(events)} events begin during another of their condition. Their stimuli were "
            "added up: if they are duplicates, amplitudes come out too small."
        )
    stimulus = events.boxcar(len(times), rate)
    cutoff = _high_pass(stimulus, rate) if parameters.high_pass_hz is None else parameters.high_pass_hz
    drift = orthonormal_basis(
        np.hstack([polynomial_drift(len(times), order), cosine_drift(len(times), rate, cutoff)])
    )
    if drift.shape[1] > len(times) / 2:
        raise InputError(f"A drift cut-off of {cutoff:g} Hz leaves too little of these data. Lower it.")
    if stimulus.std() > 0 and project_out(drift, stimulus).var() < 0.5 * stimulus.var():
        warnings.append(
            "The stimulus is so slow that over half of it looks like drift. The two are hard to separate."
        )
    censored = np.equal.outer(np.arange(len(times)), np.flatnonzero(confounds.bad))
    terms = np.hstack([drift, confounds.values, censored])
    require_spare_frames(*terms.shape)
    if parameters.hrf_length_s and parameters.hrf_length_s * rate < FEWEST_STEPS:
        raise InputError(
            f"An HRF of {parameters.hrf_length_s:g} s spans under {FEWEST_STEPS} frames. "
            f"Give it {FEWEST_STEPS / rate:.3g} s or more, or leave its length empty."
        )
    # Where planes have stated times, an onset on a frame is a trigger and not a rounded time.
    looks_rounded = lies_on_frames(events, rate) and not recording.space.plane_offsets_s
    experiment = Experiment(
        events=events,
        inputs=inputs,
        on_frames=len(events) > 0
        and (looks_rounded if parameters.timing is None else parameters.timing == "frames"),
        times_s=times,
        rate_hz=rate,
        drift=drift,
        confounds=confounds.values,
        bad=confounds.bad,
        nuisance=drift if terms.shape == drift.shape else orthonormal_basis(terms),
        hrf_length_s=parameters.hrf_length_s or PRIORS[parameters.prior or "slow"].length_s,
    )
    if not (parameters.hrf_length_s or parameters.prior) and rate >= SLOW_RATE_HZ:
        free = project_out(experiment.nuisance, series)
        given: list[Input] = [events, *inputs.values()]
        lengths = [needed_length_s(each, times, experiment.nuisance, free) for each in given]
        experiment = replace(experiment, hrf_length_s=max(lengths))
    _require_some_left(experiment)
    return Setup(
        experiment=experiment,
        high_pass_hz=cutoff,
        trend_order=order,
        confounds=confounds,
        units={each.name: each.unit for each in recording.regressors if each.name in inputs},
        warnings=tuple(warnings),
    )


def require_changing_stimulus(experiment: Experiment, source: Source) -> None:
    """Refuse a stimulus whose response could not be told from the baseline."""
    if source in experiment.inputs:
        return
    stimulus = experiment.events.select(source).boxcar(
        len(experiment.times_s), experiment.rate_hz, weighted=True
    )
    if np.ptp(stimulus) == 0:
        which = f" '{source}'" if source and len(experiment.events.conditions) > 1 else ""
        raise InputError(
            f"The stimulus{which} never changes within the recording, so there is no rest to compare it "
            "with. Check the events, or take one condition or a difference of two."
        )


def require_spare_frames(frames: int, terms: int) -> None:
    """Refuse a model that leaves too little to measure the noise."""
    if frames - terms < _FEWEST_SPARE_FRAMES:
        raise InputError(
            f"The model has {terms} terms for {frames} frames, which leaves too few to measure the noise. "
            "Merge conditions, use fewer confounds, or use a longer recording."
        )


def require_testable(experiment: Experiment, source: Source) -> None:
    """Refuse an experiment that is too short for `Experiment.response_test`."""
    terms = experiment.plausible_responses(source).shape[1] + experiment.background(source).shape[1]
    require_spare_frames(len(experiment.times_s), terms)


def _signals(recording: Recording, names: tuple[str, ...], confounds: Nuisance) -> dict[str, Signal]:
    """The continuous inputs about their means, without their missing samples."""
    signals = {}
    for each, at_frames in zip(
        find_regressors(recording, names), regressor_series(recording, names).T, strict=True
    ):
        if each.name in confounds.names:
            raise InputError(f"'{each.name}' is both an input and a confound. Choose it as one of the two.")
        if each.name in recording.events.conditions:
            raise InputError(f"'{each.name}' names a condition and an input. Rename the condition.")
        if np.ptp(at_frames) <= 1e-9 * np.abs(at_frames).max():
            raise InputError(f"The input '{each.name}' never changes within the recording. Leave it out.")
        known = np.isfinite(each.values)
        signals[each.name] = Signal(each.times_s[known], each.values[known] - at_frames.mean())
    return signals


def _require_some_left(experiment: Experiment) -> None:
    """Refuse a source whose response lies wholly in the censored frames."""
    for source in experiment.sources if experiment.bad.any() else ():
        if not experiment.design(source, experiment.lags_s)[~experiment.bad].any():
            raise InputError(
                f"Every frame that follows '{source}' is bad. Remove that condition under Stimulus, or set "
                "Bad frames to keep."
            )


def _events_within(events: Events, end_s: float, warnings: list[str]) -> Events:
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    kept = np.flatnonzero((onsets < end_s) & ((onsets >= 0) | (onsets + durations > 0)))
    if len(events) and not kept.size:
        raise InputError("No event begins before the last frame. Check the onsets and the frame rate.")
    if len(kept) < len(events):
        warnings.append(f"{len(events) - len(kept)} of {len(events)} events lie outside the recording.")
    return events.take(kept.tolist())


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
