"""Events that are described rather than read, and the check of any events against a recording."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fusdash.io import limits
from fusdash.io.events.clock import ROUNDING_S, overlaps
from fusdash.model import Events, InputError
from fusdash.model.events import DEFAULT_CONDITION


def block_design(
    first_onset_s: float, duration_s: float, period_s: float, count: int, conditions: Sequence[str] = ()
) -> Events:
    """`count` blocks, one every `period_s` from onset to onset, that take the `conditions` in turn."""
    if not np.isfinite([first_onset_s, duration_s, period_s, count]).all() or count < 1 or count % 1:
        raise InputError(
            "A block design needs a first onset, a duration, a period and a whole number of blocks."
        )
    limits.require_within(int(count), limits.EVENTS, "blocks", "Give fewer.")
    if count > 1 and (period_s <= 0 or period_s < duration_s):
        raise InputError(
            f"Blocks of {duration_s:g} s cannot start every {period_s:g} s. The period runs from onset to "
            "onset, so give the block's duration plus the rest after it."
        )
    labels = list(itertools.islice(itertools.cycle(conditions or [DEFAULT_CONDITION]), int(count)))
    return Events(first_onset_s + period_s * np.arange(count), duration_s, labels)


def within_recording(events: Events, duration_s: float) -> np.ndarray:
    """For each event, whether any of it falls between 0 and `duration_s`."""
    onsets = np.array(events.onsets_s)
    return overlaps(onsets, onsets + events.durations_s, duration_s)


def check_events(events: Events, duration_s: float) -> list[str]:
    """What is odd about `events` in a recording of `duration_s`. Raises if none of them falls within it."""
    if not len(events):
        return []
    onsets, durations, labels = (
        np.array(events.onsets_s),
        np.array(events.durations_s),
        np.array(events.labels),
    )
    inside = within_recording(events, duration_s)
    if not inside.any():
        raise InputError(
            f"The events lie from {onsets[0]:g} to {onsets[-1]:g} s, but the recording lasts "
            f"{duration_s:g} s. Check the frame rate and the unit of the onsets."
        )
    overlapping = 0
    for label in set(events.labels):
        starts, ends = onsets[labels == label], (onsets + durations)[labels == label]
        overlapping += int((starts[1:] < np.maximum.accumulate(ends)[:-1] - ROUNDING_S).sum())
    findings = {
        f"outside the recording's {duration_s:g} s, and ignored": (~inside).sum(),
        "cut short by the end of the recording": (
            inside & (onsets + durations > duration_s + ROUNDING_S)
        ).sum(),
        "of no duration, each marking one frame": (inside & (durations == 0)).sum(),
        "overlapping an earlier one of the same condition": overlapping,
    }
    return [f"Events {what}: {count} of {len(events)}." for what, count in findings.items() if count]
