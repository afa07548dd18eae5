"""Events from a list of onsets, or from a value for each frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fusdash.io import limits, names
from fusdash.io.events.design import within_recording
from fusdash.io.faults import Question
from fusdash.io.options import EventUnit
from fusdash.io.units import FRAMES, to_seconds
from fusdash.model import Events, InputError, Recording
from fusdash.model.events import DEFAULT_CONDITION

_MOST_CONDITIONS = 64
_NO_LABEL = ("", "n/a", "#n/a", "nan")  # "none" and "null" are names of conditions


@dataclass(frozen=True, eq=False)
class Clock:
    """The time axis on which a file's events have to be placed."""

    edges_s: np.ndarray  # when each stored image began, and when the last ended; the first is 0
    start_s: float = 0.0  # the first image's time on the file's own clock
    ensemble: int = 1
    trial_frames: int | None = None
    spare_frames: int = 0  # stored at the end, but left out for want of a time

    @classmethod
    def of(cls, recording: Recording) -> Clock:
        edges_s = np.arange(recording.sample_count + 1) / recording.sample_rate_hz
        return cls(edges_s, ensemble=recording.ensemble or 1)

    @property
    def count(self) -> int:
        return len(self.edges_s) - 1

    @property
    def duration_s(self) -> float:
        return float(self.edges_s[-1])

    def time_of(self, frames: np.ndarray) -> np.ndarray:
        """The times of frames counted from 0, which may be fractional or lie beyond the ends."""
        beyond = frames - np.clip(frames, 0, self.count)
        return (
            np.interp(frames, np.arange(self.count + 1), self.edges_s) + beyond * self.duration_s / self.count
        )


@dataclass(eq=False)
class OnsetList:
    """Events as a file lists them. NaN marks a gap."""

    source: str
    onsets: np.ndarray
    durations: np.ndarray | None = None
    offsets: np.ndarray | None = None
    labels: Sequence[str] | None = None
    unit: str | None = None  # as from `units.time_unit`, where the file states it
    length_unit: str | None = None  # of the durations or offsets


@dataclass(eq=False)
class EventReader:
    clock: Clock
    unit: EventUnit | None = None
    duration_s: float | None = None
    notes: list[str] = field(default_factory=list)

    def from_list(self, listed: OnsetList) -> Events:
        limits.require_within(len(listed.onsets), limits.EVENTS, f"events in {listed.source}")
        known = np.isfinite(listed.onsets)
        if not known.any():
            raise InputError(f"{listed.source} holds no onset. Give a row for each event.")
        if not known.all():
            self.notes.append(f"Rows of {listed.source} without an onset were left out: {(~known).sum()}.")
        unit = self._onset_unit(listed)
        onsets = self._seconds(listed.onsets, unit)
        durations = self._durations(listed, unit, onsets)[known]
        if (durations < 0).any():
            onset = listed.onsets[known][durations < 0][0]
            raise InputError(f"In {listed.source}, the event at {onset:g} ends before it begins. Correct it.")
        labels = self._one_spelling(np.array(listed.labels or [""] * len(known))[known].tolist())
        events = Events(
            onsets[known], durations, [DEFAULT_CONDITION if x.lower() in _NO_LABEL else x for x in labels]
        )
        return events if unit.startswith("frame") else self.from_file_clock(events)

    def _one_spelling(self, labels: list[str]) -> list[str]:
        """Face and face are one condition, but A and a may be two."""
        usual: dict[str, str] = {}
        for label, _ in Counter(labels).most_common():
            first = usual.setdefault(label.casefold() if len(label) > 1 else label, label)
            if first != label:
                self.notes.append(f"The condition '{label}' was taken to be '{first}'.")
        return [usual[label.casefold() if len(label) > 1 else label] for label in labels]

    def from_file_clock(self, events: Events) -> Events:
        """The events relative to the first frame, given that frames and events may share a clock."""
        start, duration = self.clock.start_s, self.clock.duration_s
        if abs(start) < 1e-3 or not len(events) or self.unit == "s0":
            return events
        shifted = events.shifted(-start)
        if within_recording(shifted, duration).sum() < within_recording(events, duration).sum() / 2:
            self.notes.append(
                f"The frame times start at {start:.10g} s and the events do not follow that clock, so their "
                "onsets were counted from the first frame."
            )
            return events
        self.notes.append(
            f"The first frame's time, {start:.10g} s, is now 0 s; the events were shifted with it."
        )
        return shifted

    def _onset_unit(self, listed: OnsetList) -> str:
        if self.unit:
            return self.unit
        onsets = listed.onsets[np.isfinite(listed.onsets)]
        if listed.unit == FRAMES:
            if onsets.min() > 0:
                self.notes.append(f"Frame numbers in {listed.source} were counted from 1.")
            return "frame1" if onsets.min() > 0 else "frame0"
        late = onsets - max(self.clock.start_s, 0) > self.clock.duration_s
        if late.mean() > 0.5 and onsets.max() <= 1000 * self.clock.duration_s and listed.unit in (None, "s"):
            raise Question(
                "event_unit",
                f"Most onsets in {listed.source} (up to {onsets.max():g}) lie past the recording's "
                f"{self.clock.duration_s:g} s. Check the rate, or say whether they are seconds (s), "
                "milliseconds (ms) or frame numbers (frame0, frame1).",
                ("s", "ms", "frame0", "frame1"),
            )
        if listed.unit is None:
            self.notes.append(f"The onsets in {listed.source} have no unit and were taken as seconds.")
        return listed.unit or "s"

    def _seconds(self, values: np.ndarray, unit: str) -> np.ndarray:
        if unit.startswith("frame"):
            return self.clock.time_of(values - (unit == "frame1"))
        return values if unit == "s0" else to_seconds(values, unit)

    def _durations(self, listed: OnsetList, unit: str, onsets_s: np.ndarray) -> np.ndarray:
        length_unit = listed.length_unit or unit
        in_frames = length_unit.startswith("frame")
        durations = np.full(len(onsets_s), np.nan)
        if listed.durations is not None and in_frames:
            durations = listed.durations * self.clock.duration_s / self.clock.count
        elif listed.durations is not None:
            durations = self._seconds(listed.durations, length_unit)
        elif listed.offsets is not None and in_frames:
            self.notes.append(f"Each event in {listed.source} includes the frame given as its end.")
            durations = (
                self._seconds(listed.offsets + 1, unit if unit.startswith("frame") else "frame1") - onsets_s
            )
        elif listed.offsets is not None:
            durations = self._seconds(listed.offsets, length_unit) - onsets_s
        return np.where(np.isnan(durations), self.duration_s or 0.0, durations)

    def from_vectors(self, values: np.ndarray, source: str, titles: Sequence[str] = ()) -> Events:
        """One event for each run of a code other than 0 in `values`, (time,) or (time, condition)."""
        columns = np.nan_to_num(np.atleast_2d(np.squeeze(values).T).astype(float), posinf=0, neginf=0)
        if not titles and len(columns) > columns.shape[1]:
            columns = columns.T
        if not titles and self._has_a_column_for_each_trial(columns):
            self.notes.append(f"The {len(columns)} columns of {source} were taken as the trials.")
            columns = columns.reshape(1, -1)
        columns, edges_s = self._on_the_clock(columns, source)
        return self.from_samples(columns, edges_s, source, titles)

    def _has_a_column_for_each_trial(self, columns: np.ndarray) -> bool:
        return columns.shape[1] == self.clock.trial_frames and columns.size == self.clock.count

    def from_samples(
        self, columns: np.ndarray, edges_s: np.ndarray, source: str, titles: Sequence[str]
    ) -> Events:
        """Like `from_vectors`, for `columns` (condition, sample) whose samples begin at `edges_s`."""
        onsets, ends, labels = list[float](), list[float](), list[str]()
        for index, column in enumerate(columns):
            levels = np.unique(column)
            # Two levels that are no codes, such as -1 and 1 or a trigger's voltages, are off and on.
            if len(levels) == 2 and (levels[0] < 0 or (levels % 1).any()):
                column = column > levels[0]
            elif len(levels) > 1 and 0 not in levels:
                self.notes.append(f"The stimulus in {source} is never 0, so no frame counts as rest.")
            codes = np.unique(column[column != 0])
            if len(codes) > _MOST_CONDITIONS or len(columns) > _MOST_CONDITIONS:
                message = f"{source} is a graded signal. Give 0 for rest and a code for each condition."
                raise Question("events", message)
            title = titles[index] if titles else f"condition_{index + 1}"
            if len(columns) == 1 and (not titles or names.is_stimulus(title)):
                title = DEFAULT_CONDITION if len(codes) == 1 else "condition"
            for code in codes:
                changes = np.flatnonzero(np.diff(column == code, prepend=False, append=False))
                onsets.extend(edges_s[changes[::2]])
                ends.extend(edges_s[changes[1::2]])
                labels.extend([title if len(codes) == 1 else f"{title}_{code:g}"] * (len(changes) // 2))
        limits.require_within(len(onsets), limits.EVENTS, f"events in {source}")
        if not onsets:
            self.notes.append(f"The stimulus in {source} is never on.")
        return Events(onsets, np.subtract(ends, onsets), labels)

    def _on_the_clock(self, columns: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
        clock, length = self.clock, columns.shape[1]
        if length == clock.trial_frames:
            return np.tile(columns, clock.count // length), clock.edges_s
        if clock.ensemble > 1 and length // clock.ensemble == clock.count:
            return columns, clock.time_of(np.arange(length + 1) / clock.ensemble)
        if abs(length - clock.count) > 1 + clock.spare_frames:
            raise Question(
                "events",
                f"The stimulus in {source} has {length} values, but the recording has {clock.count} frames. "
                "Give a value for each frame, a table of onsets in seconds, or none.",
            )
        if length not in (clock.count, clock.count + clock.spare_frames):
            self.notes.append(
                f"The stimulus in {source} has {length} values for {clock.count} frames. "
                "They were aligned at the first."
            )
        return columns[:, : clock.count], clock.edges_s


def is_vector(values: np.ndarray) -> bool:
    """Whether `values` are one for each frame: few levels, and far more frames than levels."""
    return names.is_coded(values) and len(np.unique(values)) <= max(values.shape, default=0) / 2


def code_labels(codes: np.ndarray) -> list[str] | None:
    """Condition names for a column of codes. A constant or fractional column holds weights, as in FSL."""
    if len(np.unique(codes)) < 2 or not np.array_equal(codes, np.rint(codes)):
        return None
    return [f"condition_{code:g}" for code in codes]


def bare_list(
    source: str, first: np.ndarray, second: np.ndarray | None, labels: list[str] | None, reader: EventReader
) -> OnsetList:
    """Columns without names. The second holds ends if each lies between its onset and the next."""
    if second is not None and len(first) > 2 and (second > first).all() and (second[:-1] <= first[1:]).all():
        reader.notes.append(f"The second column of {source} was taken as the events' ends.")
        return OnsetList(source, first, offsets=second, labels=labels)
    return OnsetList(source, first, durations=second, labels=labels)
