"""Events in a table: a row for each event, or for each moment in time."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from fusdash.io import names
from fusdash.io.events.reader import EventReader, OnsetList, bare_list, code_labels, is_vector
from fusdash.io.faults import listing
from fusdash.io.tables.cells import Table
from fusdash.io.tables.text import is_missing, without_apostrophe
from fusdash.model import Events, InputError


def table_events(table: Table, reader: EventReader, column_name: str | None = None) -> Events:
    reader.notes.extend(table.notes)
    if not table.lines:
        return Events()
    if table.header is None and len(table.lines) == 1 and len(table.columns) > 3:  # a list or vector in a row
        table = table.transposed()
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
    return is_vector(values) and bool((values == 0).any())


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
    if not 1 <= len(numeric) <= 3:
        raise InputError(f"{table.source} has no column names. Name them onset, duration and trial_type.")
    labels = texts[0] if texts else code_labels(numeric[2]) if len(numeric) == 3 else None
    return bare_list(table.source, numeric[0], numeric[1] if len(numeric) > 1 else None, labels, reader)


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
        listed.labels = [_label(cell) for cell in table.columns[label]]
    return listed


def _label(cell: str) -> str:
    """A code is the same whether it was saved as 2 or 2.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", without_apostrophe(cell))
