"""Lists of events as files hold them, and what their bare numbers and labels mean."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusdash.model.events import DEFAULT_CONDITION

_ON, _OFF = "on|onset|start|started|begin|true|rising", "off|offset|stop|stopped|end|false|falling"
STATE = re.compile(rf"(?i)({_ON})|{_OFF}")
_SWITCH = re.compile(rf"(?:(.*?)(?:[\W_]+|(?<=[a-z])(?=[A-Z])))?((?i:{_ON}|{_OFF}))")
_TOGGLES = re.compile(r"(?i)on[\W_]?off|toggle|edges|start[\W_]?(stop|end)")
_EQUAL = 0.05  # of their length, by which events of one kind may differ


@dataclass(eq=False)
class OnsetList:
    """NaN marks a gap."""

    source: str
    onsets: np.ndarray
    durations: np.ndarray | None = None
    offsets: np.ndarray | None = None
    labels: Sequence[str] | None = None
    unit: str | None = None  # as from `units.time_unit`, where the file states it
    length_unit: str | None = None  # of the durations or offsets; None: that of the onsets
    weights: np.ndarray | None = None
    file_name: str = ""


def bare_list(source: str, columns: Sequence[np.ndarray], notes: list[str]) -> OnsetList:
    """Up to three columns without names: onsets, then durations or ends, then conditions or weights."""
    listed = OnsetList(source, columns[0])
    if len(columns) > 1 and _are_ends(columns[0], columns[1]):
        notes.append(f"The second column of {source} was taken as the events' ends.")
        listed.offsets = columns[1]
    elif len(columns) > 1:
        listed.durations = columns[1]
    if len(columns) > 2 and (labels := code_labels(columns[2])):
        notes.append(f"The third column of {source} was taken as conditions, and not as weights.")
        listed.labels = labels
    elif len(columns) > 2:
        listed.weights = columns[2]
    return listed


def _are_ends(onsets: np.ndarray, second: np.ndarray) -> bool:
    return len(onsets) > 2 and bool((second > onsets).all() and (second[:-1] <= onsets[1:]).all())


def code_labels(codes: np.ndarray) -> list[str] | None:
    """Condition names for a column of codes. A constant, signed or fractional one holds weights."""
    if len(np.unique(codes)) < 2 or not np.array_equal(codes, np.abs(np.rint(codes))):
        return None
    return [f"condition_{code:g}" for code in codes]


def runs_along_rows(values: np.ndarray) -> bool:
    """Whether the rows of a matrix are the onsets, durations and so on, so that each column is an event."""
    if len(values) > 3 or not rises(values[0]):
        return False
    if values.shape[1] > 3:
        return True
    # Read the other way round, the events would overlap or be out of order.
    return len(values) > 1 and _follow(values[0], values[1]) and not _follow(values[:, 0], values[:, 1])


def _follow(onsets: np.ndarray, second: np.ndarray) -> bool:
    return rises(onsets) and (_are_ends(onsets, second) or bool(((onsets + second)[:-1] <= onsets[1:]).all()))


def rises(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 0 and bool((known[1:] > known[:-1]).all())


def paired(listed: OnsetList, has_duration: bool, notes: list[str]) -> OnsetList:
    """Where the list has one entry for switching on and one for switching off, the events between them."""
    if listed.offsets is not None or (listed.durations is not None and np.nan_to_num(listed.durations).any()):
        return listed
    if listed.labels is not None:
        return _paired_by_label(listed, listed.labels, notes)
    times = listed.onsets
    if len(times) % 2 or not rises(times) or np.isnan(times).any() or has_duration:
        return listed
    on, off = np.diff(times)[::2], np.diff(times)[1::2]
    alternates = (
        len(on) > 2 and np.ptp(on) <= _EQUAL * on.min() and (np.abs(off - on[0]) > 4 * _EQUAL * on[0]).all()
    )
    if not alternates and not _TOGGLES.search(f"{listed.source} {listed.file_name}"):
        return listed
    notes.append(
        f"The {len(times)} times in {listed.source} were read in pairs, as on and off. If each is an onset, "
        "give the event duration."
    )
    weights = None if listed.weights is None else listed.weights[::2]
    return replace(listed, onsets=times[::2], durations=on, length_unit=None, weights=weights)


def _paired_by_label(listed: OnsetList, labels: Sequence[str], notes: list[str]) -> OnsetList:
    started: dict[str, int] = {}
    ends: dict[int, int] = {}
    names = list(labels)
    for row in np.argsort(listed.onsets, kind="stable").tolist():
        if (switch := _SWITCH.fullmatch(labels[row])) and (state := STATE.fullmatch(switch[2])):
            name = switch[1] or DEFAULT_CONDITION
            if state[1]:
                started[name] = row
            elif name in started:
                first = started.pop(name)
                ends[first], names[first] = row, name
    if not ends:
        return listed
    durations = np.full(len(names), np.nan)
    durations[list(ends)] = listed.onsets[list(ends.values())] - listed.onsets[list(ends)]
    keep = sorted(set(range(len(names))) - set(ends.values()))
    notes.append(f"Rows of {listed.source} that switch on and off were paired into events: {len(ends)}.")
    return replace(
        listed,
        onsets=listed.onsets[keep],
        durations=durations[keep],
        length_unit=None,
        labels=[names[row] for row in keep],
        weights=None if listed.weights is None else listed.weights[keep],
    )
