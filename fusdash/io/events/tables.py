"""Events in a table: a row for each event, or for each moment in time."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

import numpy as np

from fusdash.io import names
from fusdash.io.events.reader import Clock, EventReader, OnsetList, bare_list, code_labels, is_vector
from fusdash.io.faults import listing
from fusdash.io.tables.cells import Table
from fusdash.io.tables.text import is_missing, without_apostrophe
from fusdash.io.units import FRAMES, to_seconds
from fusdash.model import Events, InputError

_SPAN_AGREEMENT = 0.05
_SAMPLING_JITTER = 0.5  # of a step; rows that are spaced less evenly list changes, not samples


def table_events(table: Table, reader: EventReader, column_name: str | None = None) -> Events:
    reader.notes.extend(table.notes)
    if not table.lines:
        return Events()
    if table.header is None and len(table.lines) == 1 and len(table.columns) > 3:  # a list or vector in a row
        table = table.transposed()
    header = table.header or []
    onset = _onset_column(table, reader)
    time = _column(header, names.TIME)
    others = [
        i for i, name in enumerate(header) if i != time and names.split_unit(name)[0] not in names.COUNTER
    ]
    others = [i for i in others if header[i]] if header else list(range(len(table.columns)))
    if column_name in header:
        others = [header.index(column_name)]
    if onset is None and _column(header, names.DURATION) is None and _is_sampled(table, others, reader):
        return _sampled_events(table, others, time, reader)
    if not header:
        return reader.from_list(_unnamed_columns(table, reader))
    onset = next((i for i in (onset, time, _column(header, {"frame", "frames"})) if i is not None), None)
    if onset is None:
        raise InputError(
            f"{table.source} has the columns {listing(header)}, but none named onset. Name them onset, "
            "duration and trial_type, or give 0 or 1 for each frame."
        )
    return reader.from_list(_named_columns(table, header, onset, reader))


def _column(header: list[str], words: Collection[str]) -> int | None:
    return next((i for i, name in enumerate(header) if names.split_unit(name)[0] in words), None)


def _onset_column(table: Table, reader: EventReader) -> int | None:
    """Logs often hold a trial's start beside the stimulus onset, so a name with "onset" goes first."""
    header = table.header or []
    found = [i for i, name in enumerate(header) if names.split_unit(name)[0] in names.ONSET]
    found.sort(key=lambda i: "onset" not in header[i].lower())
    if len(found) > 1:
        reader.notes.append(
            f"The onsets in {table.source} were taken from '{header[found[0]]}', not '{header[found[1]]}'."
        )
    return found[0] if found else None


def _is_sampled(table: Table, columns: list[int], reader: EventReader) -> bool:
    """Whether the rows are moments in time, each saying what is on, and not events."""
    if not columns or len(table.lines) < 2:
        return False
    if abs(len(table.lines) - reader.clock.count) <= 1:
        return True
    first = columns[0]
    return _has_rest(table, first) and (not table.is_numeric(first) or is_vector(table.numbers(first)))


def _is_rest(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in names.REST


def _has_rest(table: Table, column: int) -> bool:
    if table.is_numeric(column):
        return bool((table.numbers(column) == 0).any())
    return any(map(_is_rest, table.columns[column]))


def _stimulus_columns(table: Table, columns: list[int], notes: list[str]) -> list[int]:
    """Beside a column that is called stimulus, or that is sometimes off, remarks and constants are none."""
    header = table.header
    if header is None:
        return columns
    named = [i for i in columns if names.is_stimulus(header[i])]
    kept = [
        i for i in columns if i in named or (_has_rest(table, i) and (table.is_numeric(i) or not named))
    ] or columns
    if left_out := [f"'{header[i]}'" for i in columns if i not in kept]:
        notes.append(f"Column {listing(left_out)} of {table.source} marks no events, and was left out.")
    return kept


def _indicators(table: Table, columns: list[int]) -> tuple[np.ndarray, list[str]]:
    """Codes (condition, row), and the conditions' names if all have one. Text gives 0/1 for each word."""
    vectors, titles = [], []
    for column in columns:
        if table.is_numeric(column):
            vectors.append(np.nan_to_num(table.numbers(column), posinf=0, neginf=0))
            titles.append(table.header[column] if table.header else "")
            continue
        cells = np.array(table.columns[column])
        labels = [cell for cell in dict.fromkeys(table.columns[column]) if not _is_rest(cell)]
        if len(labels) > len(cells) / 2:
            raise InputError(
                f"{table.source} has a column of free text. Leave it out, or name one condition a row."
            )
        vectors.extend(cells == label for label in labels)
        titles.extend(labels)
    return np.array(vectors or [np.zeros(len(table.lines))], dtype=float), titles if all(titles) else []


def _sampled_events(table: Table, columns: list[int], time: int | None, reader: EventReader) -> Events:
    values, titles = _indicators(table, _stimulus_columns(table, columns, reader.notes))
    unit = names.split_unit(table.header[time])[1] if table.header and time is not None else None
    if time is None or unit == FRAMES:
        return reader.from_vectors(values.T, table.source, titles)
    if abs(len(table.lines) - reader.clock.count) <= 1:
        reader.notes.extend(_disagreement(table, time, unit, reader.clock))
        return reader.from_vectors(values.T, table.source, titles)
    times = to_seconds(table.numbers(time), unit)
    if not (np.isfinite(times).all() and ((steps := np.diff(times)) > 0).all()):
        raise InputError(f"The times in {table.source} do not rise throughout. Sort its rows by time.")
    step = float(np.median(steps))
    if not np.allclose(steps, step, rtol=_SAMPLING_JITTER):
        reader.notes.append(
            f"Each row of {table.source} was taken to last until the next, and the last for {step:.4g} s."
        )
    edges = np.append(times, times[-1] + step)
    return reader.from_file_clock(reader.from_samples(values, edges, table.source, titles))


def _disagreement(table: Table, time: int, unit: str | None, clock: Clock) -> list[str]:
    """A note if a table with a row for each frame states times that are not the frames'."""
    if not table.is_numeric(time):
        return []
    times, steps = to_seconds(table.numbers(time), unit), len(table.lines) - 1
    span_s, frames_s = float(times[-1]) - float(times[0]), steps * clock.duration_s / clock.count
    counts_rows = unit is None and span_s == steps
    if counts_rows or math.isclose(span_s, frames_s, rel_tol=_SPAN_AGREEMENT):
        return []
    return [
        f"{table.source} has a row for each frame, and was read so. But its times span {span_s:.4g} s and "
        f"the frames {frames_s:.4g} s: check the rate."
    ]


def _unnamed_columns(table: Table, reader: EventReader) -> OnsetList:
    numeric = [table.numbers(i) for i in range(len(table.columns)) if table.is_numeric(i)]
    texts = [column for i, column in enumerate(table.columns) if not table.is_numeric(i)]
    if not 1 <= len(numeric) <= 3:
        raise InputError(f"{table.source} has no column names. Name them onset, duration and trial_type.")
    labels = texts[0] if texts else code_labels(numeric[2]) if len(numeric) == 3 else None
    return bare_list(table.source, numeric[0], numeric[1] if len(numeric) > 1 else None, labels, reader)


def _named_columns(table: Table, header: list[str], onset: int, reader: EventReader) -> OnsetList:
    word, unit = names.split_unit(header[onset])
    listed = OnsetList(
        table.source, table.numbers(onset), unit=FRAMES if word in names.COUNTER else unit or "s"
    )
    for field, words in (("durations", names.DURATION), ("offsets", names.OFFSET)):
        if (column := _column(header, words)) is not None:
            setattr(listed, field, table.numbers(column))
            listed.length_unit = names.split_unit(header[column])[1]
            break
    named = [i for word in names.LABEL if (i := _column(header, {word})) not in (None, onset)]
    texts = [i for i in range(len(header)) if not table.is_numeric(i) and i != onset]
    if (label := next(iter(named or texts), None)) is not None:
        listed.labels = [_label(cell) for cell in table.columns[label]]
        if not named:
            reader.notes.append(f"Column '{header[label]}' of {table.source} was taken as the conditions.")
    return listed


def _label(cell: str) -> str:
    """A code is the same whether it was saved as 2 or 2.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", without_apostrophe(cell))
