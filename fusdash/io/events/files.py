"""Reading events for a recording, and finding them among a file's variables."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from fusdash.io import names
from fusdash.io.accounting import column_notes
from fusdash.io.contents import Contents
from fusdash.io.detection import read_file
from fusdash.io.events.clock import Clock
from fusdash.io.events.design import check_events, within_recording
from fusdash.io.events.lists import OnsetList, bare_list, code_labels, rises, runs_along_rows
from fusdash.io.events.reader import EventReader, is_vector
from fusdash.io.events.records import record_tables
from fusdash.io.events.tables import table_events
from fusdash.io.events.triggers import is_trigger
from fusdash.io.faults import Question, listing, shape_text
from fusdash.io.formats.table import parse_table
from fusdash.io.options import EventUnit
from fusdash.io.own_times import own_times
from fusdash.io.storage.arrays import StoredArray
from fusdash.model import Events, InputError, Recording

_LARGEST_STIMULUS = 2**22
_FRAMES_PER_CONDITION = 4  # at the least; a squarer array of zeros and ones is a mask


def read_events(
    path: str | os.PathLike[str],
    recording: Recording,
    *,
    variable: str | None = None,
    unit: EventUnit | None = None,
    duration_s: float | None = None,
) -> tuple[Events, list[str]]:
    """The events in a file, placed on `recording`, and notes on what was assumed or is odd."""
    reader = EventReader(Clock.of(recording), unit, duration_s)
    contents = read_file(Path(path))
    events = events_in(contents, reader, variable)
    reader.notes.extend(note for table in contents.tables for note in column_notes(table))
    return _finished(events, reader)


def parse_events_text(
    text: str, recording: Recording, *, unit: EventUnit | None = "s", duration_s: float | None = None
) -> tuple[Events, list[str]]:
    """Like `read_events`, for typed or pasted rows of onset, duration, condition and weight."""
    if not text.strip():
        return Events(), []
    reader = EventReader(Clock.of(recording), unit, duration_s)
    table = parse_table(text, "The typed table")
    if any(names.split_unit(name)[1] for name in table.header or ()) and unit == "s":
        reader.unit = None
    try:
        events = table_events(table, reader)
    except Question as question:  # typed text has no flags to name
        raise InputError(question.need.message) from None
    reader.notes.extend(column_notes(table))
    return _finished(events, reader)


def _finished(events: Events, reader: EventReader) -> tuple[Events, list[str]]:
    return checked_events(events, reader.clock.duration_s, reader.notes), reader.notes


def checked_events(events: Events, duration_s: float, notes: list[str]) -> Events:
    """The events that fall within the recording. What is odd about them is added to `notes`."""
    notes.extend(check_events(events, duration_s))
    keep = np.flatnonzero(within_recording(events, duration_s))
    return events.take(keep.tolist())


def events_in(contents: Contents, reader: EventReader, variable: str | None = None) -> Events:
    reader.by_bids = bool(re.search(r"(^|_)(events|stim|physio)\.tsv(\.gz)?$", contents.path.name))
    contents.used.add(contents.path.name)
    if contents.table is not None:
        return table_events(contents.table, reader, variable)
    stored = next((layout.events for layout in contents.layouts.values() if layout.events), None)
    if variable is None and stored:
        return reader.from_file_clock(stored)
    choices = stimulus_variables(contents) or _vectors(contents)
    # A struct is named for the stimulus that it holds.
    found = (
        [name for name in choices if name.startswith(f"{variable}.")] or [variable] if variable else choices
    )
    if len(found) == 1 and (records := record_tables(contents).get(found[0])):
        contents.used.update(
            name
            for name in (*contents.arrays, *contents.texts)
            if name.startswith((f"{found[0]}(", f"{found[0]}{{"))
        )
        records.given, contents.records = contents.given_roles, records
        return table_events(records, reader)
    if len(found) != 1 or not _members(contents, found[0]):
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
    records = [
        name
        for name, table in record_tables(contents).items()
        if names.is_stimulus(_last(name)) or any("onset" in table.word(i) for i in table.all)
    ]
    if onsets or records:
        return records + [name for name in onsets if re.sub(r"[({]\d+[)}]\.[^.]+$", "", name) not in records]
    named = [
        name for name in _vectors(contents) if names.is_stimulus(_last(name)) or _word(name) in names.ONSET
    ]
    return [
        name for name in named if _is_sampled(values := contents.arrays[name].values()) or _is_list(values)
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
    if flat.ndim == 2 and min(flat.shape) <= 3:
        return rises(flat[0].astype(float)) or rises(flat[:, 0].astype(float))
    return flat.ndim == 1 and bool((np.diff(flat.astype(float)) > 0).all())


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
    contents.used.add(name)
    values = np.squeeze(contents.arrays[name].values())
    if values.ndim > 2 or values.dtype.kind == "c":
        raise Question("events", f"{source} is {shape_text(values.shape)} and no stimulus. Give a vector.")
    values = values.astype(float)
    listed = _word(name) in names.ONSET and not (values.size > 2 and set(np.unique(values)) <= {0, 1})
    if not listed and (_is_sampled(values) or reader.clock.count in values.shape):
        fits = abs(max(values.shape, default=0) - reader.clock.count) <= 1
        times = None if fits or values.ndim != 1 else own_times(contents, name, len(values))
        if times is None:
            return reader.from_vectors(values, source)
        edges = np.append(times, 2 * times[-1] - times[-2])
        return reader.from_file_clock(reader.from_samples(values[None], edges, source, ()))
    if values.ndim == 2:
        columns = values if runs_along_rows(values) or values.shape[1] > 3 else values.T
        if len(columns) > 3:
            raise Question("events", f"{source} is neither a 0/1 matrix nor columns of onsets and durations.")
        onsets = bare_list(source, list(columns), reader.notes)
    else:
        onsets = OnsetList(source, values.ravel(), file_name=contents.path.name)
        _add_siblings(contents, name, onsets)
    onsets.unit = names.split_unit(_last(name))[1]
    return reader.from_list(onsets)


def _is_sampled(values: np.ndarray) -> bool:
    return is_vector(values) or (np.squeeze(values).ndim == 1 and is_trigger(values.ravel().astype(float)))


def _add_siblings(contents: Contents, name: str, listed: OnsetList) -> None:
    count = len(listed.onsets)
    for field, words in (("weights", names.WEIGHT), ("offsets", names.OFFSET), ("durations", names.DURATION)):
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
        labels = contents.text_list(other) if codes is None else code_labels(codes)
        listed.labels = labels if labels and len(labels) == count else None


def _cell_onsets(contents: Contents, name: str) -> OnsetList:
    """SPM's form: the cells `onsets`, `durations` and `names`, each with an entry for a condition."""
    lengths, titles = _sibling(contents, name, names.DURATION), _sibling(contents, name, names.LABEL)
    onsets, durations, labels = list[float](), list[float](), list[str]()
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
        labels.extend([contents.text(f"{titles}{cell}") or f"condition_{cell.strip('{}')}"] * len(values))
    return OnsetList(f"'{name}'", np.array(onsets), np.array(durations), labels=labels)


def is_indicator(array: StoredArray) -> bool:
    """Whether the array is a vector of zeros and ones, or a few of them side by side."""
    lengths = array.long_axes
    if not 1 <= len(lengths) <= 2 or array.size > _LARGEST_STIMULUS or array.dtype.kind == "c":
        return False
    is_narrow = len(lengths) == 1 or max(lengths) >= _FRAMES_PER_CONDITION * min(lengths)
    return is_narrow and np.unique(array.values()).tolist() == [0, 1]
