"""Which trials are averaged, and over which periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.methods.average.parameters import AverageParameters
from fusdash.model import InputError, Recording
from fusdash.model.wording import listed
from fusdash.numerics.hrf.gamma import PRIORS
from fusdash.numerics.stats.averages import cut_trials

FEW_TRIALS = 3
_BY_HAND = "excluded by the user"
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    numbers: np.ndarray  # (trial,), counted from 1 over all conditions
    onsets_s: np.ndarray  # (trial,)
    exclusions: np.ndarray  # (trial,): why it is left out; empty if it is kept
    duration_s: float
    is_response: np.ndarray  # (lag,)

    @property
    def kept(self) -> np.ndarray:
        return self.exclusions == ""


@dataclass(frozen=True, eq=False)
class Trials:
    lags: np.ndarray  # in frames
    lags_s: np.ndarray
    is_baseline: np.ndarray  # (lag,)
    conditions: list[Condition]  # those that keep a trial
    warnings: list[str]

    @property
    def are_repeated(self) -> bool:
        """Whether any condition can be tested."""
        return any(condition.kept.sum() > 1 for condition in self.conditions)

    def rejected(self, times_s: np.ndarray) -> np.ndarray:
        """The frames (time,) from the baseline to the end of the response of trials excluded by the user."""
        rejected = np.zeros(len(times_s), bool)
        for condition in self.conditions:
            for onset_s in condition.onsets_s[condition.exclusions == _BY_HAND]:
                lags_s = times_s - onset_s
                rejected |= (lags_s >= self.lags_s[0]) & (lags_s <= self.lags_s[condition.is_response][-1])
        return rejected


def plan_trials(recording: Recording, chosen: AverageParameters, bad: np.ndarray) -> Trials:
    events, rate_hz, prior = recording.events, recording.sample_rate_hz, PRIORS[chosen.prior]
    earliest_s, latest_s = prior.peak_range_s
    labels, onsets_s, durations_s = map(np.array, (events.labels, events.onsets_s, events.durations_s))
    typical_s = {name: float(np.median(durations_s[labels == name])) for name in events.conditions}
    baseline_s = chosen.baseline_s or max(latest_s, 2 / rate_hz)
    window_s = chosen.window_s or min(max(typical_s.values()) + prior.length_s, recording.duration_s)
    start_s = earliest_s if chosen.response_from_s is None else chosen.response_from_s
    stops_s = {
        name: chosen.response_to_s or max(duration_s + latest_s, start_s + 1 / rate_hz)
        for name, duration_s in typical_s.items()
    }
    first = -int((baseline_s + chosen.baseline_gap_s) * rate_hz + _ROUNDING)
    lags = np.arange(first, int(max(window_s, *stops_s.values()) * rate_hz + _ROUNDING) + 1)
    lags_s = lags / rate_hz
    is_baseline = lags_s < -chosen.baseline_gap_s - _ROUNDING
    _require_frames(is_baseline, "baseline", rate_hz)

    # (trial, lag, 2): beyond an end of the recording; that, or bad.
    frames = np.column_stack([np.zeros(len(bad)), np.where(bad, np.nan, 0)])
    unusable = np.isnan(cut_trials(frames, onsets_s * rate_hz, lags))
    by_hand = np.isin(np.arange(1, len(events) + 1), _trial_numbers(chosen.exclude_trials, len(events)))
    conditions, lost, warnings = [], [], []
    for name, duration_s in typical_s.items():
        is_response = (lags_s >= start_s - _ROUNDING) & (lags_s <= stops_s[name] + _ROUNDING)
        _require_frames(is_response, "response", rate_hz)
        own = labels == name
        share = np.maximum(*(unusable[own][:, period].mean(axis=1) for period in (is_baseline, is_response)))
        reasons = [by_hand[own], *(chosen.most_bad_percent < 100 * share.T)]
        exclusions = np.select(reasons, [_BY_HAND, "too near an end of the recording", "bad frames"], "")
        if (exclusions != "").all():
            lost.append(name)
            continue
        conditions.append(
            Condition(name, np.flatnonzero(own) + 1, onsets_s[own], exclusions, duration_s, is_response)
        )
        lengths_s = durations_s[own][exclusions == ""]
        if np.ptp(lengths_s) > max(0.25 * duration_s, 1.01 / rate_hz):
            warnings.append(
                f"The stimuli of {name} last from {lengths_s.min():.3g} to {lengths_s.max():.3g} s, and were "
                "averaged together. Give each duration a condition of its own under Stimulus."
            )
    if not conditions:
        raise InputError(
            "No trial is left: each is excluded, has too many bad frames, or lies too near an end of the "
            "recording. Exclude fewer, or shorten the baseline or the response period."
        )
    if lost:
        warnings.append(f"No trial of {listed(lost)} is left, so there is no average of it.")
    since_s = onsets_s[1:] - np.maximum.accumulate(onsets_s + durations_s)[:-1]
    if (crowded := (since_s < latest_s - lags_s[0]).sum()) > len(events) / 4:
        warnings.append(
            f"In {crowded} of {len(events)} trials the baseline may still hold the response to the stimulus "
            "before, which makes the averages too small. Shorten the baseline, or fit HRFs, which allow for "
            "overlap."
        )
    return Trials(lags, lags_s, is_baseline, conditions, warnings)


def _require_frames(period: np.ndarray, what: str, rate_hz: float) -> None:
    if not period.any():
        raise InputError(
            f"The {what} period holds no frame, as frames are {1 / rate_hz:.3g} s apart. Make it longer."
        )


def _trial_numbers(typed: tuple[str, ...], count: int) -> list[int]:
    for text in typed:
        if not (text.isdecimal() and 1 <= int(text) <= count):
            raise InputError(f"There is no trial '{text}' to exclude. Give numbers from 1 to {count}.")
    return [int(text) for text in typed]
