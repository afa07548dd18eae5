"""Events from a list of onsets, or from a value for each frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fusdash.io import limits, names
from fusdash.io.events.clock import Clock
from fusdash.io.events.lists import OnsetList, paired
from fusdash.io.events.triggers import digitised, glitches, runs
from fusdash.io.faults import Question, listing
from fusdash.io.options import NOTHING, EventUnit
from fusdash.io.tables.text import one_spelling
from fusdash.io.units import FRAMES, to_seconds
from fusdash.model import Events, InputError
from fusdash.model.events import DEFAULT_CONDITION

_MOST_CONDITIONS = 64
_ALWAYS_REST = frozenset(("rest", "baseline", "iti", "isi"))
_FINER = 0.75  # of a frame; shorter samples are not the frames' own
_MOSTLY = 0.7
_NO_LABEL = ("", "n/a", "#n/a", "nan")  # "none" and "null" are names of conditions


@dataclass(eq=False)
class EventReader:
    clock: Clock
    unit: EventUnit | None = None
    duration_s: float | None = None
    notes: list[str] = field(default_factory=list)
    by_bids: bool = False  # the events come from a file of BIDS

    def from_list(self, listed: OnsetList) -> Events:
        limits.require_within(len(listed.onsets), limits.EVENTS, f"events in {listed.source}")
        listed = paired(listed, self.duration_s is not None, self.notes)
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
        labels = one_spelling(
            np.array(listed.labels or [""] * len(known))[known].tolist(), "condition", self.notes
        )
        labels = [DEFAULT_CONDITION if label.lower() in _NO_LABEL else label for label in labels]
        in_frames = unit.startswith("frame")
        events = Events(onsets[known], durations, labels, self._weights(listed, known), in_frames)
        events = self._without_rest(events, listed.source)
        return events if in_frames else self.from_file_clock(events)

    def _weights(self, listed: OnsetList, known: np.ndarray) -> np.ndarray:
        weights = np.ones(known.sum()) if listed.weights is None else listed.weights[known]
        if missing := int((~np.isfinite(weights)).sum()):
            self.notes.append(f"Events of {listed.source} that lack a weight were given 1: {missing}.")
        return np.where(np.isfinite(weights), weights, 1.0)

    def _without_rest(self, events: Events, source: str) -> Events:
        """Rows for the time between stimuli are no condition. "Blank" is one, unless it fills the gaps."""
        onsets = np.array(events.onsets_s)
        span_s = (onsets + events.durations_s).max() - onsets[0]
        fills = sum(events.durations_s) >= 0.95 * span_s > 0
        words = names.REST | {"isi", "fixation"} if fills else _ALWAYS_REST
        keep = [i for i, label in enumerate(events.labels) if label.lower() not in words]
        if len(keep) in (0, len(events)):
            return events
        rest = listing([f"'{label}'" for label in events.conditions if label.lower() in words])
        self.notes.append(
            f"The {len(events) - len(keep)} rows of {source} called {rest} are rest, not events."
        )
        return events.take(keep)

    def from_file_clock(self, events: Events) -> Events:
        """The events relative to the first frame, given that frames and events may share a clock."""
        starts = np.array(events.onsets_s)
        ends = starts + events.durations_s
        by_bids = self.by_bids and self.unit is None
        origin = (
            0.0 if self.unit == "s0" else self.clock.origin_s(starts, ends, "events", by_bids, self.notes)
        )
        if not origin and self.clock.stalled_s is None:
            return events
        onsets = self.clock.shown(starts - origin)
        durations = (
            events.durations_s if self.clock.stalled_s is None else self.clock.shown(ends - origin) - onsets
        )
        return Events(onsets, durations, events.labels, events.weights, events.from_frames)

    def _onset_unit(self, listed: OnsetList) -> str:
        if self.unit == "s0":  # It says where the times start, and a unit that the file states still holds.
            return "s" if listed.unit in (None, FRAMES) else str(listed.unit)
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
        return to_seconds(values, unit)

    def _durations(self, listed: OnsetList, unit: str, onsets_s: np.ndarray) -> np.ndarray:
        length_unit = listed.length_unit or unit
        in_frames = length_unit.startswith("frame")
        durations = np.full(len(onsets_s), np.nan)
        if listed.durations is not None and in_frames:
            durations = listed.durations * self.clock.period_s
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
        columns = np.atleast_2d(np.squeeze(values).T).astype(float)
        if not titles and len(columns) > columns.shape[1]:
            columns = columns.T
        if not titles and self._has_a_column_for_each_trial(columns):
            self.notes.append(f"The {len(columns)} columns of {source} were taken as the trials.")
            columns = columns.reshape(1, -1)
        columns, per_image = self._on_the_clock(columns, source)
        edges_s = self.clock.time_of(np.arange(columns.shape[1] + 1) / per_image)
        return replace(self.from_samples(columns, edges_s, source, titles), from_frames=True)

    def _has_a_column_for_each_trial(self, columns: np.ndarray) -> bool:
        return columns.shape[1] == self.clock.trial_frames and columns.size == self.clock.count

    def from_samples(
        self, columns: np.ndarray, edges_s: np.ndarray, source: str, titles: Sequence[str]
    ) -> Events:
        """Like `from_vectors`, for `columns` (condition, sample) whose samples begin at `edges_s`."""
        onsets, ends, labels = list[float](), list[float](), list[str]()
        is_finer = np.median(np.diff(edges_s)) < _FINER * self.clock.period_s
        for index, values in enumerate(columns):
            title = titles[index] if titles else f"condition_{index + 1}"
            column = self._codes(
                values, f"Column '{title}' of {source}" if titles else source, bool(is_finer)
            )
            codes = np.unique(column[column != 0])
            if len(codes) > _MOST_CONDITIONS or len(columns) > _MOST_CONDITIONS:
                raise Question(
                    "events",
                    f"{source} is a graded signal. Give it as a regressor, or give 0 for rest and a code for "
                    "each condition.",
                    (NOTHING,),
                )
            if len(columns) == 1 and (not titles or names.is_stimulus(title)):
                title = DEFAULT_CONDITION if len(codes) == 1 else "condition"
            for code in codes:
                first, after = runs(column == code).T
                onsets.extend(edges_s[first])
                ends.extend(edges_s[after])
                labels.extend([title if len(codes) == 1 else f"{title}_{code:g}"] * len(first))
        limits.require_within(len(onsets), limits.EVENTS, f"events in {source}")
        if not onsets:
            self.notes.append(f"The stimulus in {source} is never on.")
        return Events(onsets, np.subtract(ends, onsets), labels, from_frames=False)

    def _codes(self, values: np.ndarray, source: str, is_finer_than_frames: bool) -> np.ndarray:
        """0 at rest, and a code for each condition."""
        codes = digitised(values, source, self.notes)
        is_line = is_finer_than_frames or codes is not None
        if codes is None:
            codes = np.nan_to_num(values, posinf=0, neginf=0)
            levels = np.unique(codes)
            # Two levels that are no codes, such as -1 and 1 or a trigger's voltages, are off and on.
            if len(levels) == 2 and (levels[0] < 0 or (levels % 1).any()):
                codes = (codes > levels[0]).astype(float)
            elif len(levels) > 1 and 0 not in levels:
                self.notes.append(f"{source} is never 0, so no frame counts as rest.")
        if is_line and codes[0] and codes[-1] and _MOSTLY < np.mean(codes != 0) < 1:
            self.notes.append(
                f"{source} is high for most of the time, which was read as on. If the stimulus pulls it low, "
                "invert it."
            )
        odd = glitches(codes) if len(np.unique(codes)) <= _MOST_CONDITIONS else np.empty(0, int)
        if len(odd) and is_line:
            codes[odd] = codes[odd - 1]
            self.notes.append(f"{source} has glitches of one sample, which were ignored: {len(odd)}.")
        elif len(odd):
            self.notes.append(
                f"{source} switches for a single frame, at frame {listing([str(i + 1) for i in odd])}. "
                "That was kept: check that it is no glitch."
            )
        return codes

    def _on_the_clock(self, columns: np.ndarray, source: str) -> tuple[np.ndarray, int]:
        """The values for the whole recording, and how many of them make an image."""
        clock, length = self.clock, columns.shape[1]
        if length == clock.trial_frames:
            return np.tile(columns, clock.count // length), 1
        if clock.ensemble > 1 and length // clock.ensemble == clock.count:
            return columns, clock.ensemble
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
        return columns[:, : clock.count], 1


def is_vector(values: np.ndarray) -> bool:
    """Whether `values` are one for each frame: few levels, and far more frames than levels."""
    return names.is_coded(values) and len(np.unique(values)) <= max(values.shape, default=0) / 2
