"""Finding the events in a table, or among a file's variables."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents
from fusdash.io.detection import read_file
from fusdash.io.event_design import check_events, within_recording
from fusdash.io.event_sources import Clock, EventReader, OnsetList
from fusdash.io.faults import Question, listing, shape_text
from fusdash.io.formats.table import Table, parse_table
from fusdash.io.options import EventUnit
from fusdash.io.text import is_missing, is_number, parse_number
from fusdash.model import Events, InputError, Recording

_LARGEST_STIMULUS = 2**24


def read_events(
    path: str | os.PathLike[str],
    recording: Recording,
    *,
    variable: str | None = None,
    unit: EventUnit | None = None,
    duration_s: float | None = None,
) -> tuple[Events, list[str]]:
    """The events in a file, placed on `recording`, and notes on what was assumed or is odd."""
    reader = _reader_for(recording, unit, duration_s)
    return _finished(events_in(read_file(Path(path)), reader, variable), reader)


def parse_events_text(
    text: str, recording: Recording, *, unit: EventUnit | None = "s", duration_s: float | None = None
) -> tuple[Events, list[str]]:
    """Like `read_events`, for typed or pasted rows of onset, duration and condition."""
    if not text.strip():
        return Events(), []
    reader = _reader_for(recording, unit, duration_s)
    table = parse_table(text, "The typed table")
    if any(names.split_unit(name)[1] for name in table.header or ()) and unit == "s":
        reader.unit = None
    return _finished(table_events(table, reader), reader)


def _reader_for(recording: Recording, unit: EventUnit | None, duration_s: float | None) -> EventReader:
    clock = Clock.even(recording.sample_count, recording.sample_rate_hz, recording.ensemble or 1)
    return EventReader(clock, unit, duration_s)


def _finished(events: Events, reader: EventReader) -> tuple[Events, list[str]]:
    return checked_events(events, reader.clock.duration_s, reader.notes), reader.notes


def checked_events(events: Events, duration_s: float, notes: list[str]) -> Events:
    """The events that fall within the recording. What is odd about them is added to `notes`."""
    notes.extend(check_events(events, duration_s))
    keep = np.flatnonzero(within_recording(events, duration_s))
    return Events(
        np.take(events.onsets_s, keep), np.take(events.durations_s, keep), [events.labels[i] for i in keep]
    )


def events_in(contents: Contents, reader: EventReader, variable: str | None = None) -> Events:
    if contents.table is not None:
        return table_events(contents.stimulus_table or contents.table, reader, variable)
    stored = next((layout.events for layout in contents.layouts.values() if layout.events), None)
    if variable is None and stored:
        return reader.from_file_clock(stored)
    found = [variable] if variable else stimulus_variables(contents) or _vectors(contents)
    if len(found) != 1 or not _members(contents, found[0]):
        choices = stimulus_variables(contents) or _vectors(contents)
        raise Question(
            "events",
            f"Name the variable with the stimulus in '{contents.path.name}': {listing(choices)}."
            if choices
            else f"'{contents.path.name}' holds no stimulus. Give a 0/1 vector, onsets or an events table.",
            choices,
        )
    return _variable_events(contents, found[0], reader)


def _vectors(contents: Contents) -> list[str]:
    return [
        name
        for name, array in contents.arrays.items()
        if 1 <= len(array.long_axes) <= 2 and 0 < array.size <= _LARGEST_STIMULUS and array.dtype.kind != "c"
    ]


def stimulus_variables(contents: Contents) -> list[str]:
    """The variables whose name and values say that they are onsets or a stimulus."""
    onsets = [re.sub(r"\{\d+\}$", "", name) for name, array in contents.arrays.items() if array.size]
    onsets = [name for name in dict.fromkeys(onsets) if "onset" in _word(name) and _word(name) in names.ONSET]
    if onsets:
        return onsets
    named = [
        name for name in _vectors(contents) if names.is_stimulus(_last(name)) or _word(name) in names.ONSET
    ]
    return [
        name for name in named if _is_vector(values := contents.arrays[name].values()) or _is_list(values)
    ]


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _word(name: str) -> str:
    return names.split_unit(_last(name))[0]


def _members(contents: Contents, name: str) -> list[str]:
    """The array `name`, or the arrays in its cells."""
    return (
        [name]
        if name in contents.arrays
        else [n for n in contents.arrays if re.fullmatch(re.escape(name) + r"\{\d+\}", n)]
    )


def _is_list(values: np.ndarray) -> bool:
    flat = np.squeeze(values)
    return flat.ndim == 1 and bool((np.diff(flat.astype(float)) > 0).all())


def _is_vector(values: np.ndarray) -> bool:
    """Whether `values` are one for each frame: few levels, and far more frames than levels."""
    return names.is_coded(values) and len(np.unique(values)) <= max(values.shape, default=0) / 2


def _sibling(contents: Contents, name: str, words: Collection[str]) -> str | None:
    """The variable beside `name` that is called by one of `words`."""
    others = (re.sub(r"\{\d+\}$", "", other) for other in (*contents.arrays, *contents.texts))
    parent = name.rpartition(".")[0]
    return next(
        (o for o in others if o.rpartition(".")[0] == parent and o != name and _word(o) in words), None
    )


def _variable_events(contents: Contents, name: str, reader: EventReader) -> Events:
    source = f"'{name}'"
    if name not in contents.arrays:
        return reader.from_list(_cell_onsets(contents, name))
    values = np.squeeze(contents.arrays[name].values())
    if values.ndim > 2 or values.dtype.kind == "c":
        raise Question("events", f"{source} is {shape_text(values.shape)} and no stimulus. Give a vector.")
    listed = _word(name) in names.ONSET and not (values.size > 2 and set(np.unique(values)) <= {0, 1})
    if not listed and (_is_vector(values) or reader.clock.count in values.shape):
        return reader.from_vectors(values, source)
    if values.ndim == 2:
        columns = values.astype(float).T if values.shape[1] <= 3 else values.astype(float)
        if len(columns) > 3:
            raise Question("events", f"{source} is neither a 0/1 matrix nor columns of onsets and durations.")
        labels = _code_labels(columns[2]) if len(columns) == 3 else None
        return reader.from_list(_bare_list(source, columns[0], columns[1], labels, reader))
    onsets = OnsetList(source, values.astype(float).ravel(), unit=names.split_unit(_last(name))[1])
    _add_siblings(contents, name, onsets)
    return reader.from_list(onsets)


def _add_siblings(contents: Contents, name: str, listed: OnsetList) -> None:
    count = len(listed.onsets)
    for field, words in (("offsets", names.OFFSET), ("durations", names.DURATION)):
        other = _sibling(contents, name, words)
        if other and (values := contents.vector(other)) is not None:
            if len(values) not in (1, count):
                raise InputError(
                    f"There are {count} onsets and {len(values)} values in '{other}'. Give one each."
                )
            setattr(listed, field, np.broadcast_to(values, count))
            listed.length_unit = names.split_unit(_last(other))[1]
    if other := _sibling(contents, name, names.LABEL):
        codes = contents.vector(other)
        labels = contents.text_list(other) if codes is None else _code_labels(codes)
        listed.labels = labels if labels and len(labels) == count else None


def _cell_onsets(contents: Contents, name: str) -> OnsetList:
    """SPM's form: the cells `onsets`, `durations` and `names`, each with an entry for a condition."""
    lengths, titles = _sibling(contents, name, names.DURATION), _sibling(contents, name, names.LABEL)
    onsets, durations, labels = [], [], []
    for member in _members(contents, name):
        cell, values = member.removeprefix(name), contents.vector(member)
        if values is None:
            continue
        stated = contents.vector(f"{lengths}{cell}")
        if stated is not None and len(stated) not in (1, len(values)):
            raise InputError(
                f"'{member}' and '{lengths}{cell}' differ in length. Give a duration for each onset."
            )
        onsets.extend(values)
        durations.extend(np.broadcast_to(np.nan if stated is None else stated, len(values)))
        labels.extend([contents.texts.get(f"{titles}{cell}", f"condition_{cell.strip('{}')}")] * len(values))
    return OnsetList(f"'{name}'", np.array(onsets), np.array(durations), labels=labels)


def _code_labels(codes: np.ndarray) -> list[str] | None:
    """Condition names for a column of codes. A constant or fractional column holds weights, as in FSL."""
    if len(np.unique(codes)) < 2 or not np.array_equal(codes, np.rint(codes)):
        return None
    return [f"condition_{code:g}" for code in codes]


def _bare_list(
    source: str, first: np.ndarray, second: np.ndarray | None, labels: list[str] | None, reader: EventReader
) -> OnsetList:
    """Columns without names. The second holds ends if each lies between its onset and the next."""
    if second is not None and len(first) > 2 and (second > first).all() and (second[:-1] <= first[1:]).all():
        reader.notes.append(f"The second column of {source} was taken as the events' ends.")
        return OnsetList(source, first, offsets=second, labels=labels)
    return OnsetList(source, first, durations=second, labels=labels)


def table_events(table: Table, reader: EventReader, column_name: str | None = None) -> Events:
    reader.notes.extend(table.notes)
    header = table.header or []
    onset = _column(header, names.ONSET)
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
    return reader.from_list(_named_columns(table, header, onset))


def _column(header: list[str], words: Collection[str]) -> int | None:
    return next((i for i, name in enumerate(header) if names.split_unit(name)[0] in words), None)


def _is_sampled(table: Table, columns: list[int], reader: EventReader) -> bool:
    """Whether the rows are moments in time, each saying what is on, and not events."""
    if not columns:
        return False
    if abs(len(table.lines) - reader.clock.count) <= 1:
        return True
    first = table.columns[columns[0]]
    if not table.is_numeric(columns[0]):
        return any(is_missing(cell) or cell.lower() in names.REST for cell in first)
    values = table.numbers(columns[0])
    return _is_vector(values) and bool((values == 0).any())


def _sampled_events(table: Table, columns: list[int], time: int | None, reader: EventReader) -> Events:
    vectors, titles = [], []
    for column in columns:
        if table.is_numeric(column):
            vectors.append(np.nan_to_num(table.numbers(column)))
            titles.append(table.header[column] if table.header else "")
        else:
            cells = np.array(table.columns[column])
            labels = [
                x for x in dict.fromkeys(cells.tolist()) if not is_missing(x) and x.lower() not in names.REST
            ]
            if len(labels) > len(cells) / 2:
                raise InputError(
                    f"{table.source} has a column of free text. Leave it out, or name one condition a row."
                )
            vectors.extend(cells == label for label in labels)
            titles.extend(labels)
    titles, values = titles if all(titles) else [], np.array(vectors, dtype=float)
    if time is None or table.header is None or abs(len(table.lines) - reader.clock.count) <= 1:
        return reader.from_vectors(values.T, table.source, titles)
    times = table.numbers(time) / (1000 if names.split_unit(table.header[time])[1] == "ms" else 1)
    if not (np.diff(times) > 0).all():
        raise InputError(f"The times in {table.source} do not rise throughout. Sort its rows by time.")
    edges = np.append(times, times[-1] + np.median(np.diff(times)))
    return reader.from_file_clock(reader.from_samples(values, edges, table.source, titles))


def _unnamed_columns(table: Table, reader: EventReader) -> OnsetList:
    numeric = [table.numbers(i) for i in range(len(table.columns)) if table.is_numeric(i)]
    texts = [column for i, column in enumerate(table.columns) if not table.is_numeric(i)]
    if len(table.lines) == 1 and len(numeric) > 3:
        numeric, texts = [np.concatenate(numeric)], []
    if not 1 <= len(numeric) <= 3:
        raise InputError(f"{table.source} has no column names. Name them onset, duration and trial_type.")
    labels = texts[0] if texts else _code_labels(numeric[2]) if len(numeric) == 3 else None
    return _bare_list(table.source, numeric[0], numeric[1] if len(numeric) > 1 else None, labels, reader)


def _named_columns(table: Table, header: list[str], onset: int) -> OnsetList:
    word, unit = names.split_unit(header[onset])
    listed = OnsetList(
        table.source, table.numbers(onset), unit="frame" if word in names.COUNTER else unit or "s"
    )
    for field, words in (("durations", names.DURATION), ("offsets", names.OFFSET)):
        if (column := _column(header, words)) is not None:
            setattr(listed, field, table.numbers(column))
            listed.length_unit = names.split_unit(header[column])[1]
            break
    named = (_column(header, {word}) for word in names.LABEL)
    texts = (i for i in range(len(header)) if not table.is_numeric(i) and i != onset)
    label = next((i for i in (*named, *texts) if i is not None and i != onset), None)
    if label is not None:
        listed.labels = [_label(cell, table.decimal) for cell in table.columns[label]]
    return listed


def _label(cell: str, decimal: str) -> str:
    """A code is spelled as in a coded vector, whether it was saved as 2 or 2.0."""
    code = parse_number(cell, decimal) if is_number(cell) and cell[-1].isdigit() else None
    return re.sub(r"^'(?=[-=+@])", "", cell) if code is None else f"{code:g}"
