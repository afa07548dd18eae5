"""Events in a table: a row for each event, or for each moment in time."""

from __future__ import annotations

import math

import numpy as np

from fusdash.io import names
from fusdash.io.events.clock import Clock
from fusdash.io.events.columns import has_lengths, named_list, onset_columns
from fusdash.io.events.lists import OnsetList, bare_list, rises, runs_along_rows
from fusdash.io.events.reader import EventReader, is_vector
from fusdash.io.events.triggers import is_trigger
from fusdash.io.faults import Question, listing
from fusdash.io.tables.regions import is_bookkeeping
from fusdash.io.tables.table import ROW_NUMBERS, ColumnRole, Table, ticks
from fusdash.io.tables.text import is_missing
from fusdash.io.units import FRAMES, to_seconds
from fusdash.model import Events, InputError

_SPAN_AGREEMENT = 0.05
_SAMPLING_JITTER = 0.5  # of a step; rows that are spaced less evenly list changes, not samples


def table_events(table: Table, reader: EventReader, column_name: str | None = None) -> Events:
    """The events in the table, or in one column of it. Each column's role is marked."""
    reader.notes.extend(table.notes)
    if not table.lines:
        return Events()
    table.roles.clear()
    if table.header is None and not table.given and (listed := _lists_in_rows(table, reader)):
        return reader.from_list(listed)
    if table.header is None and len(table.lines) == 1 and len(table.columns) > 4:  # a vector in a row
        table.reshaped = table = table.transposed()
    named = [i for i in table.all if column_name and table.name(i) == column_name]
    onsets = [i for i in named if _is_list(table, i)] or ([] if named else onset_columns(table, reader.notes))
    time = _time_column(table, reader.clock)
    chosen = named or table.given_as("stimulus")
    others = chosen or [i for i in table.open_columns() if i != time and not _is_counter(table, i)]
    if not onsets and (
        table.given_as("stimulus")
        or (not has_lengths(table) and _is_sampled(table, others, time, reader.clock))
    ):
        return sampled_events(table, chosen or _stimulus_columns(table, others), time, reader)
    if table.header is None and not table.given:
        return reader.from_list(_unnamed_columns(table, reader.notes))
    frames = (i for i in table.open_columns() if table.word(i) in ("frame", "frames"))
    onsets = onsets or [i for i in (time, next(frames, None)) if i is not None][:1]
    if table.header is None:
        return reader.from_list(named_list(_with_usual_roles(table), table.given_as("onset"), reader.notes))
    if not onsets:
        raise InputError(
            f"{table.source} has the columns {listing(table.header)}, but none named onset. Give one the "
            "role onset, or give 0 or 1 for each frame."
        )
    if named:
        table.given = {**table.given, **{table.name(i): "condition" for i in named if i not in onsets}}
    return reader.from_list(named_list(table, onsets, reader.notes))


def _is_list(table: Table, column: int) -> bool:
    return table.is_numeric(column) and len(table.lines) > 2 and rises(table.numbers(column))


def _is_counter(table: Table, column: int) -> bool:
    is_counter = table.word(column) in names.COUNTER or (table.header is not None and not table.name(column))
    if is_counter:
        table.mark(column, "unused", ROW_NUMBERS)
    return is_counter


def _time_column(table: Table, clock: Clock) -> int | None:
    """By its name; without names, a first column that ticks at least once in a frame."""
    if (column := table.time_column()) is not None or table.header is not None:
        return (
            next((i for i in table.open_columns() if table.word(i) in names.TIME), None)
            if column is None
            else column
        )
    if len(table.columns) < 2 or not table.is_numeric(0) or not ticks(times := table.numbers(0)):
        return None
    return 0 if np.median(np.diff(times)) <= 1.01 * clock.period_s and not table.given_as("onset") else None


def _lists_in_rows(table: Table, reader: EventReader) -> OnsetList | None:
    """Rows that each list onsets, as AFNI's files do; or a row of onsets above one of durations or ends."""
    named = not table.is_numeric(0)
    columns = table.all[named:]
    if len(columns) < 2 or len(table.lines) > 64 or not all(map(table.is_numeric, columns)):
        return None
    values = np.column_stack([table.numbers(i) for i in columns])
    is_afni = table.source.lower().endswith(".1d'")
    if not all(map(rises, values)) or (
        len(values) == 2 and not is_afni and not named and _interleave(values)
    ):
        if named or not runs_along_rows(values):
            return None
        table.reshaped = table.transposed()
        return _unnamed_columns(table.reshaped, reader.notes)
    if len(columns) <= 3 and not is_afni and not (reader.duration_s is not None and len(values) == 1):
        if len(values) == 1 and len(columns) == 3 and not named:
            raise Question(
                "event_duration",
                f"The one row of {table.source} could be three onsets, or an onset, a duration and a weight. "
                "For onsets, give the event duration. Otherwise name the columns.",
            )
        return None
    if len(values) > 1 and is_afni:
        raise InputError(
            f"{table.source} has a row of onsets for each of {len(values)} runs. Keep this run's."
        )
    for column in table.all:
        table.mark(column, "onset" if column in columns else "condition")
    titles = table.columns[0] if named else [f"condition_{row + 1}" for row in range(len(values))]
    rows = np.nonzero(~np.isnan(values))[0].tolist()
    if len(values) > 1:
        reader.notes.append(f"Each row of {table.source} was taken to list the onsets of one condition.")
    labels = [titles[row] for row in rows] if named or len(values) > 1 else None
    return OnsetList(table.source, values[~np.isnan(values)], labels=labels)


def _interleave(values: np.ndarray) -> bool:
    """Whether the second row ends what the first begins, always after about the same time."""
    lengths = values[1] - values[0]
    return rises(values.T.ravel()) and bool(np.ptp(lengths) <= 0.1 * lengths.min())


def _is_sampled(table: Table, columns: list[int], time: int | None, clock: Clock) -> bool:
    """Whether the rows are moments in time, each saying what is on, and not events."""
    if not columns or len(table.lines) < 2:
        return False
    if table.sampling or abs(len(table.lines) - clock.count) <= 1:
        return True
    first = columns[0]
    if _has_rest(table, first) and (not table.is_numeric(first) or is_vector(table.numbers(first))):
        return len(columns) == 1 or table.is_numeric(first) or not _has_states(table, columns)
    if time is None and len(columns) > 1:
        return False
    numeric = [table.numbers(i) for i in columns if table.is_numeric(i)]
    is_steady = time is not None and ticks(table.times(time)[0]) and len(table.lines) > clock.count
    return any(is_trigger(values) or (is_steady and is_vector(values)) for values in numeric)


def _has_states(table: Table, columns: list[int]) -> bool:
    return any(table.word(i) in ("state", "status", "edge", "action") for i in columns)


def _is_rest(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in names.REST


def _has_rest(table: Table, column: int) -> bool:
    if table.is_numeric(column):
        return bool((table.numbers(column) == 0).any())
    return any(map(_is_rest, table.columns[column]))


def _stimulus_columns(table: Table, columns: list[int]) -> list[int]:
    """The columns that mark events, without remarks, trial numbers and other signals beside them."""
    if table.header is None:
        return columns
    named = [i for i in columns if names.is_stimulus(table.name(i))]

    def marks_events(column: int) -> bool:
        if named:
            return table.is_binary(column) and not table.word(column).startswith(("trial", "block"))
        if not table.is_numeric(column):
            return _has_rest(table, column)
        values = table.numbers(column)
        is_coded = _has_rest(table, column) and names.is_coded(values) and not is_bookkeeping(table, column)
        return is_coded or is_trigger(values)

    kept = [i for i in columns if i in named or marks_events(i)] or columns
    for column in set(columns) - set(kept):
        table.mark(column, "unused", "it marks no stimulus")
    return kept


def _indicators(table: Table, columns: list[int]) -> tuple[np.ndarray, list[str]]:
    """Codes (condition, row), and the conditions' names if all have one. Text gives 0/1 for each word."""
    vectors, titles = [], []
    for column in columns:
        table.mark(column, "stimulus")
        if table.is_numeric(column):
            vectors.append(table.numbers(column))
            titles.append(table.name(column))
            continue
        cells = np.array(table.columns[column])
        labels = [cell for cell in dict.fromkeys(table.columns[column]) if not _is_rest(cell)]
        if len(labels) > min(len(cells) / 2, 1000):
            raise InputError(
                f"{table.source} has a column of free text. Leave it out, or name one condition a row."
            )
        vectors.extend(cells == label for label in labels)
        titles.extend(labels)
    return np.array(vectors or [np.zeros(len(table.lines))], dtype=float), titles if all(titles) else []


def sampled_events(table: Table, columns: list[int], time: int | None, reader: EventReader) -> Events:
    """The events in columns that say what is on. Without a column of times, the rows are the frames."""
    values, titles = _indicators(table, columns)
    if table.sampling and time is None:
        edges = table.sampling[1] + np.arange(len(table.lines) + 1) / table.sampling[0]
        return reader.from_file_clock(reader.from_samples(values, edges, table.source, titles))
    if time is None:
        return reader.from_vectors(values.T, table.source, titles)
    table.mark(time, "time")
    times, unit = table.times(time)
    if unit == FRAMES:
        return reader.from_vectors(values.T, table.source, titles)
    times = to_seconds(times, unit or ("ms" if reader.unit == "ms" else None))
    if abs(len(table.lines) - reader.clock.count) <= 1:
        reader.notes.extend(_disagreement(table, times, unit, reader.clock))
        return reader.from_vectors(values.T, table.source, titles)
    if not (np.isfinite(times).all() and ((steps := np.diff(times)) > 0).all()):
        raise InputError(f"The times in {table.source} do not rise throughout. Sort its rows by time.")
    step = float(np.median(steps))
    if not np.allclose(steps, step, rtol=_SAMPLING_JITTER):
        reader.notes.append(
            f"Each row of {table.source} was taken to last until the next, and the last for {step:.4g} s."
        )
    edges = np.append(times, times[-1] + step)
    return reader.from_file_clock(reader.from_samples(values, edges, table.source, titles))


def _disagreement(table: Table, times_s: np.ndarray, unit: str | None, clock: Clock) -> list[str]:
    """A note if a table with a row for each frame states times that are not the frames'."""
    steps = len(table.lines) - 1
    span_s, frames_s = float(times_s[-1]) - float(times_s[0]), steps * clock.period_s
    counts_rows = unit is None and span_s == steps
    if counts_rows or math.isclose(span_s, frames_s, rel_tol=_SPAN_AGREEMENT):
        return []
    return [
        f"{table.source} has a row for each frame, and was read so. But its times span {span_s:.4g} s and "
        f"the frames {frames_s:.4g} s: check the rate."
    ]


def _unnamed_columns(table: Table, notes: list[str]) -> OnsetList:
    """Onset, duration or end, condition and weight, of which any but the first may be left out."""
    numeric = [i for i in table.all if table.is_numeric(i) or (i < 2 and table.is_timed(i))]
    label = next((i for i in table.all if i not in numeric), 2 if len(table.columns) == 4 else None)
    numeric = [i for i in numeric if i != label]
    if not 1 <= len(numeric) <= 3:
        raise InputError(f"{table.source} has no column names. Name them onset, duration and trial_type.")
    values, units = zip(*map(table.times, numeric), strict=True)
    listed = bare_list(table.source, values if label is None else values[:2], notes)
    listed.unit, listed.length_unit = (*units, None)[:2]
    if label is not None:
        listed.labels, listed.weights = list(table.columns[label]), values[2] if len(values) == 3 else None
        table.mark(label, "condition")
    roles: tuple[ColumnRole, ...] = (
        "onset",
        "duration" if listed.offsets is None else "end",
        "condition" if listed.weights is None else "weight",
    )
    for column, role in zip(numeric, roles, strict=False):
        table.mark(column, role)
    return listed


def _with_usual_roles(table: Table) -> Table:
    """Columns without names keep the roles of their places, but for those that the user gave away."""
    given = table.given
    if len(table.columns) <= 4:
        _unnamed_columns(table, [])
    taken = {"duration" if role == "end" else role for role in given.values()}
    usual = {
        table.title(i): role
        for i, (role, _) in table.roles.items()
        if role.replace("end", "duration") not in taken
    }
    table.given, table.roles = usual | given, {}
    if not table.given_as("onset"):
        raise Question("columns", f"No column of {table.source} holds the onsets. Give one the role onset.")
    return table
