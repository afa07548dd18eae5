"""Pins the delay common to all regions to the stimulus, where the user asks for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import shift

from fusdash.methods.blind.estimate import BlindEstimate, TaskSource
from fusdash.methods.blind.scoring import correlation_matrix, match_sources
from fusdash.methods.blind.stimulus_report import condition_events
from fusdash.model import InputError, Recording
from fusdash.signal.hrf import Prior


def anchor_to_stimulus(estimate: BlindEstimate, recording: Recording, prior: Prior) -> BlindEstimate:
    """Each source moved to match its condition best, and its HRFs moved the other way."""
    conditions = condition_events(recording, len(estimate.tasks))
    if not conditions:
        raise InputError(
            "Anchoring needs a stimulus, but this recording has none. Add one, or do not anchor."
        )
    rate_hz = recording.sample_rate_hz
    stimuli = np.column_stack([own.boxcar(recording.sample_count, rate_hz) for own in conditions.values()])
    courses = np.column_stack([task.course for task in estimate.tasks])
    reach = max(1, round(prior.length_s / 2 * rate_hz))
    delays = np.arange(-reach, reach + 1)
    r = np.array(
        [correlation_matrix(shift(courses, (d, 0), order=0, mode="nearest"), stimuli) for d in delays]
    )
    tasks, moves = list(estimate.tasks), []
    for match in match_sources(r.max(axis=0)):
        delay = int(delays[r[:, match.source, match.condition].argmax()])
        tasks[match.source] = _delayed(tasks[match.source], delay, rate_hz, estimate.lags_s[1])
        moves.append(f"task_{match.source + 1} by {delay / rate_hz:+.2f} s")
    rule = (
        "The delay common to all regions was anchored to the stimulus, so the timing is not blind: "
        f"this moved {', '.join(moves)}."
    )
    return replace(estimate, tasks=tuple(tasks), delay_rule=rule)


def _delayed(task: TaskSource, samples: int, rate_hz: float, lag_step_s: float) -> TaskSource:
    lags = -samples / rate_hz / lag_step_s
    return TaskSource(
        course=shift(task.course, samples, order=0, mode="nearest"),
        events=task.events.shifted(samples / rate_hz),
        hrfs=shift(task.hrfs, (lags, 0), order=1),
        hrf_draws=None if task.hrf_draws is None else shift(task.hrf_draws, (0, lags, 0), order=1),
    )
