"""Continuous signals from tables and variables, placed on a recording's clock."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fusdash.io import limits, names
from fusdash.io.accounting import column_notes
from fusdash.io.companions import PathLike, with_companions
from fusdash.io.contents import Contents, stem
from fusdash.io.detection import read_file
from fusdash.io.events.clock import Clock
from fusdash.io.faults import listing, reading, shape_text
from fusdash.io.formats.bids_signals import SIGNALS
from fusdash.io.options import FirstRow
from fusdash.io.own_times import is_time_name, own_times
from fusdash.io.tables.regions import nameless_clock
from fusdash.io.tables.reshaping import one_column_a_signal
from fusdash.io.tables.table import ROW_NUMBERS, Table
from fusdash.io.units import FRAMES, to_seconds
from fusdash.model import InputError, Recording, Regressor
from fusdash.model.roi import unused_name

_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()\s]*)\)|\[([^\[\]\s]*)\])")
_MOTION = re.compile(r"(?i)moest|motion|^rp_|mcf|\.par$|dfile")
_COVERED = 0.9  # of the recording; a regressor that spans less gets a note


def read_regressors(
    path: PathLike, recording: Recording, *, variable: str | None = None
) -> tuple[tuple[Regressor, ...], list[str]]:
    """The signals in a table or among a file's variables, placed on `recording`, and notes on what is odd."""
    paths = with_companions(path) if SIGNALS.search(Path(path).name) else [Path(path)]
    contents, reader = read_file(paths[0], paths), RegressorReader(Clock.of(recording))
    found = reader.from_file(contents, [variable] if variable else [])
    reader.notes.extend(note for table in contents.tables for note in column_notes(table))
    return distinct_regressors(found), reader.notes


def distinct_regressors(regressors: Sequence[Regressor]) -> tuple[Regressor, ...]:
    limits.require_within(len(regressors), limits.REGRESSORS, "regressors", "Name those that you need.")
    kept: dict[str, Regressor] = {}
    for regressor in regressors:
        name = unused_name(regressor.name, kept)
        kept[name] = replace(regressor, name=name)
    return tuple(kept.values())


@dataclass(eq=False)
class RegressorReader:
    clock: Clock
    notes: list[str] = field(default_factory=list)
    unit: str | None = None  # of onsets, which says how these times count too
    first_row: FirstRow | None = None

    def from_file(self, contents: Contents, wanted: Sequence[str] = (), data: str = "") -> list[Regressor]:
        """The columns or variables that are `wanted`, else all signals. `data` is the recording's."""
        contents.used.add(contents.path.name)
        with reading(contents.path):
            if contents.table is None:
                return self._from_variables(contents, wanted, data)
            table = contents.table.reshaped or one_column_a_signal(contents.table, self.first_row)
            self.notes.extend(table.notes)
            titles = [table.title(i) for i in table.all]
            if unknown := [name for name in wanted if name not in titles]:
                raise InputError(
                    f"{table.source} has no column '{unknown[0]}'. Choose among: {listing(titles)}."
                )
            return self.from_columns(table, [titles.index(name) for name in wanted] or None, contents.path)

    def from_columns(
        self, table: Table, columns: list[int] | None, path: Path, is_data: bool = False
    ) -> list[Regressor]:
        """Without `columns`, all that hold a signal. The rows of the recording's own table are its frames."""
        time, times = (None, None) if is_data else self._column_times(table)
        if columns is None:
            columns = sorted(
                table.given_as("regressor")
                + [i for i in table.open_columns() if i != time and _holds_signal(table, i)]
            )
        if not columns:
            raise InputError(f"{table.source} holds no signal. Give a column of numbers for each regressor.")
        limits.require_within(len(columns), limits.REGRESSORS, "regressors", "Name those that you need.")
        rows: np.ndarray | slice
        if times is not None:
            rows, times = self._own_clock(times, table.source, by_bids=table.sampling is not None)
        else:
            rows, times = self._frame_times(len(table.lines), table.source)
            if table.empty_rows:
                self.notes.append(f"Empty rows of {table.source} were skipped. For a gap, write n/a.")
        regressors, base = [], _base_name(path)
        for number, column in enumerate(columns, 1):
            table.mark(column, "regressor")
            name = table.name(column) or (base if len(columns) == 1 else f"{base}_{number}")
            unit = _UNIT.fullmatch(name) if not is_data else None
            name, spelled = (unit[1], unit[2] or unit[3] or "") if unit else (name, "")
            regressors.append(_regressor(name, table.numbers(column)[rows], times, spelled))
        return regressors

    def _column_times(self, table: Table) -> tuple[int | None, np.ndarray | None]:
        """The column of times, if any, and the rows' times in seconds, unless the rows are the frames."""
        time, fits = table.time_column(), abs(len(table.lines) - self.clock.count) <= 1
        if time is None and table.sampling:
            return None, table.sampling[1] + np.arange(len(table.lines)) / table.sampling[0]
        if time is None and nameless_clock(table):
            span = np.ptp(table.times(0)[0]) / self.clock.duration_s
            if not fits or 0.9 < span < 1.1:  # else it is a steady drift
                time = 0
                self.notes.append(f"The first column of {table.source} was taken as time in seconds.")
        if time is None:
            return None, None
        table.mark(time, "time")
        times, unit = table.times(time)
        counts = unit is None and fits and times[0] in (0, 1) and (np.diff(times) == 1).all()
        if unit == FRAMES or counts:
            return time, None
        return time, to_seconds(times, unit or ("ms" if self.unit == "ms" else None))

    def _frame_times(self, count: int, source: str) -> tuple[slice, np.ndarray]:
        """For values that belong to the frames: those to use, and their times."""
        clock = self.clock
        if clock.ensemble > 1 and count // clock.ensemble == clock.count:
            return slice(None), clock.time_of(np.arange(count) / clock.ensemble)
        if not -1 <= count - clock.count <= 1 + clock.spare_frames:
            raise InputError(
                f"{source} has {count} values and no times, but the recording has {clock.count} frames. "
                "Give a value for each frame, or add times in seconds, called time."
            )
        if count not in (clock.count, clock.count + clock.spare_frames):
            self.notes.append(
                f"{source} has {count} values for {clock.count} frames. They were aligned at the first."
            )
        return slice(clock.count), clock.time_of(np.arange(min(count, clock.count)))

    def _own_clock(
        self, times: np.ndarray, source: str, by_bids: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """For values with times of their own: those to use, in order, and their times from 0 s."""
        known = np.flatnonzero(np.isfinite(times))
        rows = known[np.unique(times[known], return_index=True)[1]]
        if len(rows) < 2:
            raise InputError(f"{source} has fewer than two different times. Give a time for each row.")
        if len(rows) < len(times):
            self.notes.append(
                f"Rows of {source} with no time or a repeated one were left out: {len(times) - len(rows)}."
            )
        if (np.diff(rows) < 0).any():
            self.notes.append(
                f"The times of {source} do not rise throughout, so its rows were sorted by time."
            )
        times, clock = times[rows], self.clock
        if self.unit != "s0":
            times = times - clock.origin_s(times, times, "regressors", by_bids and not self.unit, self.notes)
        times = clock.shown(times)
        span = f"The times of {source} run from {times[0]:.6g} to {times[-1]:.6g} s"
        last_s, step_s = clock.duration_s - clock.period_s, np.median(np.diff(times))
        covered = min(times[-1] + step_s, last_s) - max(times[0] - step_s, 0)
        if covered <= 0 or (np.ptp(times) > 100 * clock.duration_s and step_s > clock.duration_s / 50):
            raise InputError(
                f"{span}, but the recording lasts {clock.duration_s:.6g} s. Count them in seconds from "
                "its first frame, or name their unit, as in time_ms."
            )
        if covered < _COVERED * last_s or np.ptp(times) > 10 * clock.duration_s:
            self.notes.append(f"{span}, and the recording lasts {clock.duration_s:.6g} s. Check their unit.")
        return rows, times

    def _from_variables(self, contents: Contents, wanted: Sequence[str], data: str) -> list[Regressor]:
        stored = [
            each for layout in contents.layouts.values() for each in layout.extras.get("regressors", ())
        ]
        if stored and not wanted:
            return stored
        chosen = [_full_name(contents, name) for name in wanted]
        chosen = chosen or [
            name for name in contents.arrays if name != data and self._is_signal(contents, name)
        ]
        if not chosen:
            raise InputError(
                f"'{contents.path.name}' holds no vector with {self.clock.count} values, one for each frame, "
                "and none with times of its own. Add its times as a variable called time."
            )
        # Where some signals have times beside them, vectors in other structs are parameters.
        timed = {name.rpartition(".")[0] for name in contents.arrays if is_time_name(name)}
        beside = [name for name in chosen if name.rpartition(".")[0] in timed]
        return [
            each
            for name in (chosen if wanted else beside or chosen)
            for each in self._from_variable(contents, name)
        ]

    def _is_signal(self, contents: Contents, name: str) -> bool:
        array = contents.arrays[name]
        count, word = max(array.shape, default=0), names.split_unit(name.rpartition(".")[2])[0]
        if not 1 <= len(array.long_axes) <= 2 or array.dtype.kind == "c" or count < 3:
            return False
        if is_time_name(name) or word in names.COUNTER or array.size > count * limits.REGRESSORS:
            return False
        return abs(count - self.clock.count) <= 1 or own_times(contents, name, count) is not None

    def _from_variable(self, contents: Contents, name: str) -> list[Regressor]:
        array, source = contents.arrays[name], f"'{name}'"
        if not 1 <= len(array.long_axes) <= 2 or array.dtype.kind == "c":
            raise InputError(
                f"{source} is {shape_text(array.shape)} and no signal. Give a vector, or columns."
            )
        contents.used.add(name)
        values = np.atleast_2d(np.squeeze(array.values()).T).astype(float)
        along = self.clock.count if self.clock.count in values.shape else max(values.shape)
        values = values if values.shape[1] == along else values.T
        times = own_times(contents, name, along)
        if times is not None and along == self.clock.count and (np.diff(times) == 1).all():
            times = None  # they count the frames
        rows, times = self._frame_times(along, source) if times is None else self._own_clock(times, source)
        title, unit = name.rpartition(".")[2], contents.text(f"{name}.units")
        titles = [title] if len(values) == 1 else [f"{title}_{i + 1}" for i in range(len(values))]
        return [_regressor(title, row[rows], times, unit) for title, row in zip(titles, values, strict=True)]


def _regressor(name: str, values: np.ndarray, times_s: np.ndarray, unit: str) -> Regressor:
    return Regressor(name, np.where(np.isfinite(values), values, np.nan), times_s, unit)


def _holds_signal(table: Table, column: int) -> bool:
    if table.roles.get(column, ("",))[0] == "stimulus":
        return False
    if not table.is_numeric(column) or np.isfinite(table.numbers(column)).sum() < 2:
        table.mark(column, "unused", "it holds no numbers")
    elif table.counts_rows(column) and len(table.columns) > 1:
        table.mark(column, "unused", ROW_NUMBERS)
    else:
        return True
    return False


def _full_name(contents: Contents, wanted: str) -> str:
    found = [name for name in contents.arrays if name == wanted] or [
        name for name in contents.arrays if name.lower().endswith(f".{wanted}".lower())
    ]
    if len(found) != 1:
        vectors = [name for name, array in contents.arrays.items() if len(array.long_axes) == 1]
        raise InputError(
            f"'{contents.path.name}' has no one variable '{wanted}'. Choose among: {listing(vectors)}."
        )
    return found[0]


def _base_name(path: Path) -> str:
    """What columns without names are called. It leaves out what differs between runs, such as sub-01."""
    if _MOTION.search(path.name):
        return "motion"
    words = [word for word in re.split(r"[_ .]", stem(path)) if word.isalpha()]
    return words[-1] if words else "regressor"
