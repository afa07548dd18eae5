"""The periods of chosen conditions, cut from a longer recording and joined (Tao 2022, section 6.1.2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.methods.blind.estimate import BlindEstimate
from fusdash.methods.blind.fitting import Run
from fusdash.model import Events, Recording
from fusdash.numerics.hrf.gamma import Prior


def chosen_events(events: Events, conditions: tuple[str, ...]) -> Events:
    chosen = [events.select(name) for name in dict.fromkeys(conditions)]
    return Events(
        np.concatenate([each.onsets_s for each in chosen]),
        np.concatenate([each.durations_s for each in chosen]),
        [label for each in chosen for label in each.labels],
    )


def period_samples(recording: Recording, conditions: tuple[str, ...], prior: Prior) -> np.ndarray:
    """The samples from half an HRF before each chosen event to a whole HRF after it; all without a choice.

    A period is cut short where it would take in another condition's event.
    """
    times_s, events = recording.times_s, recording.events
    if not conditions:
        return np.arange(len(times_s))
    others = [label not in conditions for label in events.labels]
    other_starts, other_ends = np.array([events.onsets_s, np.add(events.onsets_s, events.durations_s)])[
        :, others
    ]
    kept = np.zeros(len(times_s), bool)
    chosen = chosen_events(events, conditions)
    for onset, end in zip(chosen.onsets_s, np.add(chosen.onsets_s, chosen.durations_s), strict=True):
        first = other_ends[other_ends <= onset].max(initial=onset - prior.length_s / 2)
        last = other_starts[other_starts >= end].min(initial=end + prior.length_s)
        kept |= (times_s >= first) & (times_s < last)
    return np.flatnonzero(kept)


def on_whole_recording(estimate: BlindEstimate, run: Run) -> BlindEstimate:
    """An estimate of the joined periods, back on the recording's time axis."""
    rate_hz, frames, tasks = run.series.rate_hz, run.frames, []
    for task in estimate.tasks:
        starts, lengths = np.round(
            np.multiply([task.events.onsets_s, task.events.durations_s], rate_hz)
        ).astype(int)
        # An event that straddles two joined periods belongs to the one that holds its middle.
        onsets = np.maximum(frames[starts + lengths // 2] - lengths // 2, 0)
        assert task.separated is not None
        course, separated = run.spread_out(np.column_stack([task.course, task.separated])).T
        events = Events(onsets / rate_hz, lengths / rate_hz)
        tasks.append(replace(task, course=course, events=events, separated=separated))
    return replace(estimate, tasks=tuple(tasks), fit=run.spread_out(estimate.fit))
