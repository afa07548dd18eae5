"""Takes the delay common to all regions from the stimulus. Nothing else in the estimate changes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import shift

from fusdash.methods.blind.estimate import BlindEstimate, TaskSource, source_title
from fusdash.methods.blind.stimulus_report import condition_events
from fusdash.model import Events, InputError, Recording
from fusdash.numerics.deconvolution.scoring import match_sources
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.hrf.gamma import Prior

_LEAST_R = 0.2  # below this, the best lag would be a matter of chance
_STRETCHES = 20  # into which the recording is cut for the bootstrap


def require_stimulus(recording: Recording) -> None:
    if not condition_events(recording, 1):
        raise InputError(
            "Anchoring needs a stimulus that switches on or off within the recording. "
            "Add one under Stimulus, or switch off Anchor to the stimulus."
        )


def anchor_to_stimulus(estimate: BlindEstimate, recording: Recording, prior: Prior) -> BlindEstimate:
    """Each source moved to where it best matches its condition, with its HRFs moved the other way."""
    require_stimulus(recording)
    count, rate_hz = recording.sample_count, recording.sample_rate_hz
    conditions = condition_events(recording, len(estimate.tasks))
    stimuli = standardise(np.column_stack([events.boxcar(count, rate_hz) for events in conditions.values()]))
    reach = max(1, round(prior.length_s / 2 * rate_hz))
    products = [_lagged_products(task.course, stimuli, reach) for task in estimate.tasks]
    names, tasks = list(map(source_title, estimate.named_tasks)), list(estimate.tasks)
    moves, warnings = {}, list(estimate.warnings)
    for match in match_sources(np.array([part.sum(axis=0).max(axis=1) for part in products])):
        if match.r < _LEAST_R:
            continue
        task, stretches = tasks[match.source], products[match.source][:, match.condition]
        wanted_s = (_peak(stretches.sum(axis=0)) - reach) / rate_hz
        # No response can peak before its cause.
        move_s = min(wanted_s, estimate.lags_s[np.abs(task.hrfs).argmax(axis=0).min()] - estimate.lags_s[1])
        if wanted_s - move_s > 0.5 / rate_hz:
            warnings.append(f"{names[match.source]} responds before its stimulus. Check the events' timing.")
        tasks[match.source] = _moved(
            task, move_s, _bootstrap(stretches, task) / rate_hz, estimate.lags_s, rate_hz
        )
        moves[names[match.source]] = f"by {move_s:+.2f} s to match '{list(conditions)[match.condition]}'"
    if loose := [name for name in names if name not in moves]:
        warnings.append(f"No condition matches {', '.join(loose)}, so the timing there stays blind.")
    if not moves:
        return replace(estimate, warnings=tuple(warnings))
    listed = ", ".join(f"{name} {move}" for name, move in moves.items())
    rule = (
        "The delay common to all regions was anchored to the stimulus, so it is not blind: "
        f"this moved {listed}."
    )
    return replace(estimate, tasks=tuple(tasks), delay_rule=rule, warnings=tuple(warnings))


def _lagged_products(course: np.ndarray, stimuli: np.ndarray, reach: int) -> np.ndarray:
    """Each stretch's part (stretch, condition, lag) of the correlation with the delayed `course`."""
    padded, count = np.pad(standardise(course), reach), len(course)
    delayed = np.lib.stride_tricks.sliding_window_view(padded, count)[::-1]
    parts = np.array_split(np.arange(count), _STRETCHES)
    return np.array([(delayed[:, part] @ stimuli[part]).T for part in parts]) / count


def _peak(curve: np.ndarray) -> float:
    """Where `curve` peaks, between samples, taking it as a tent, as the correlation of two boxcars is."""
    index = int(curve.argmax())
    if index in (0, len(curve) - 1):
        return index
    before, top, after = curve[index - 1 : index + 2]
    return index + (after - before) / (2 * (top - min(before, after)) + 1e-12)


def _bootstrap(stretches: np.ndarray, task: TaskSource) -> np.ndarray:
    """Errors of the best lag in frames, one for each HRF draw, from resampled stretches (stretch, lag)."""
    draws = 0 if task.hrf_draws is None else len(task.hrf_draws)
    picks = np.random.default_rng(0).integers(len(stretches), size=(draws, len(stretches)))
    return np.array([_peak(curve) for curve in stretches[picks].sum(axis=1)]) - _peak(stretches.sum(axis=0))


def _moved(
    task: TaskSource, move_s: float, errors_s: np.ndarray, lags_s: np.ndarray, rate_hz: float
) -> TaskSource:
    def earlier(hrfs: np.ndarray, seconds: float) -> np.ndarray:
        return np.column_stack([np.interp(lags_s + seconds, lags_s, hrf, left=0, right=0) for hrf in hrfs.T])

    def mean_delay_s(hrfs: np.ndarray) -> float:
        return float(np.average(lags_s, weights=np.abs(hrfs).sum(axis=1)))

    draws = task.hrf_draws
    if draws is not None:
        # The stimulus replaces each draw's own guess at the common delay.
        offsets_s = np.array([mean_delay_s(draw) for draw in draws]) - mean_delay_s(task.hrfs)
        draws = np.array([earlier(*pair) for pair in zip(draws, move_s + offsets_s + errors_s, strict=True)])
    onsets_s = np.add(task.events.onsets_s, move_s)
    course, *others = (
        shift(c, move_s * rate_hz, order=1, mode="nearest") for c in (task.course, *task.other_runs)
    )
    return replace(
        task,
        course=course,
        other_runs=tuple(others),
        events=Events(onsets_s.clip(0), (task.events.durations_s + onsets_s.clip(None, 0)).clip(0)),
        hrfs=earlier(task.hrfs, move_s),
        hrf_draws=draws,
    )
