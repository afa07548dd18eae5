"""The periods of chosen conditions, cut from a longer recording and joined (Tao 2022, section 6.1.2)."""

from __future__ import annotations

import numpy as np

from fusdash.model import Events, Recording
from fusdash.numerics.hrf.gamma import Prior


def chosen_events(events: Events, conditions: tuple[str, ...]) -> Events:
    chosen = [events.select(name) for name in dict.fromkeys(conditions)]
    return Events(
        np.concatenate([own.onsets_s for own in chosen]),
        np.concatenate([own.durations_s for own in chosen]),
        [label for own in chosen for label in own.labels],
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


def spread_out(values: np.ndarray, samples: np.ndarray, sample_count: int) -> np.ndarray:
    """`values` (time, column) back at their `samples` of the recording, and at their median in between."""
    whole = np.tile(np.median(values, axis=0), (sample_count, 1))
    whole[samples] = values
    return whole
