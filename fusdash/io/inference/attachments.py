"""Choosing the events of a recording among its files and variables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents
from fusdash.io.events.files import events_in, is_indicator, stimulus_variables
from fusdash.io.events.reader import EventReader
from fusdash.io.events.records import record_tables
from fusdash.io.events.tables import sampled_events
from fusdash.io.events.triggers import is_trigger, runs
from fusdash.io.faults import Question, listing, reading
from fusdash.io.formats import bids_signals
from fusdash.io.formats.selection import UNOPENED
from fusdash.io.formats.sidecar import bids_entities
from fusdash.io.inference.roles import file_and_part, file_named
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import Variable, find_variable, list_variables
from fusdash.io.options import NOTHING
from fusdash.io.tables.table import BY_CHOICE
from fusdash.model import Events, InputError

_Place = tuple[Contents, str | None]  # a file, and a variable in it


def choose_events(source: Source, reader: EventReader) -> Events:
    """From what the user named, else an events file, else the recording's own file, else any variable."""
    files, data, wanted, log = source.files, source.data, source.options.events, source.log
    places = (
        []
        if wanted == NOTHING
        else [_named_source(files, data, wanted)]
        if wanted
        else _event_files(files, data)
    )
    own_table = data.file.read_table
    own = [i for i, (role, _) in own_table.roles.items() if role == "stimulus"] if own_table else []
    if own_table and own:
        if wanted != NOTHING and all(file is data.file for file, _ in places):
            own = [i for i in own if own_table.name(i) == wanted] or own
            if not wanted and not own_table.given_as("stimulus"):
                columns = listing([f"'{own_table.title(i)}'" for i in own])
                log.note(f"Column {columns} was read as the stimulus, and not as a region.")
            for column, (role, _) in own_table.roles.items():
                if role == "stimulus" and column not in own:
                    own_table.mark(column, "unused", "another column is the stimulus")
            return sampled_events(own_table, own, None, reader)
        for column in own:
            own_table.mark(
                column, "unused", BY_CHOICE if wanted == NOTHING else "another file gives the stimulus"
            )
    if wanted == NOTHING:
        return Events()
    if not places and data.layout.events is not None:
        log.note(data.layout.events_caveat)
        return reader.from_file_clock(data.layout.events)
    places = places or _bids_stimuli(files, reader) or _event_variables(files, data, reader.clock.count)
    titles = [_title(file, name, files) for file, name in places]
    if len(places) > 1:
        message = f"Several could be the stimulus: {listing(titles)}. Choose one, or none."
        raise Question("events", message, [*titles, NOTHING])
    if not places:
        log.note(*_unreadable_stimuli(files))
        return Events()
    file, name = places[0]
    if file is data.file and own_table:
        raise InputError(f"'{file.path.name}' has no stimulus column. Give one the role stimulus.")
    if wanted is None and name is not None and file is data.file and name not in stimulus_variables(file):
        log.note(f"'{name}' has a 0 or 1 for each frame, and was taken as the stimulus.")
    if file is not data.file:
        file.role = "events"
    if wanted is None:
        log.infer("events", titles[0], "it holds events or a stimulus vector")
    with reading(file.path):
        return events_in(file, reader, name)


def _bids_stimuli(files: Sequence[Contents], reader: EventReader) -> list[_Place]:
    """A _stim file with codes or triggers; else a stimulus column of a _physio file."""
    places: list[_Place] = []
    for file in files:
        if file.format != bids_signals.FORMAT or file.role == "unused" or not (table := file.table):
            continue
        lines = [i for i in table.open_columns() if _is_line(table.numbers(i), reader.clock.count)]
        if (lines and "stim.tsv" in file.path.name) or table.given_as("stimulus"):
            return [(file, None)]
        places += [(file, table.name(i)) for i in lines if names.is_stimulus(table.name(i))]
    return places


def _is_line(values: np.ndarray, frame_count: int) -> bool:
    """Whether a signal switches like a stimulus. A scanner's own trigger pulses once in every frame."""
    if not names.is_coded(values) and not is_trigger(values):
        return False
    return 0 < len(runs(values > (np.nanmin(values) + np.nanmax(values)) / 2)) < 0.8 * frame_count


def _unreadable_stimuli(files: Sequence[Contents]) -> list[str]:
    return [
        f"No stimulus was read: '{name}' is {what}."
        for file in files
        for name, what in file.skipped.items()
        if names.is_stimulus(name.rpartition(".")[2]) and what != UNOPENED
    ]


def _title(file: Contents, name: str | None, files: Sequence[Contents]) -> str:
    """How the option `events` would name this file or variable."""
    if name is None:
        return file.path.name
    return f"{file.path.name}:{name}" if sum(name in other.arrays for other in files) > 1 else name


def _named_source(files: Sequence[Contents], data: Variable, wanted: str) -> _Place:
    if file := file_named(files, wanted):
        return file, None
    if variable := find_variable(list_variables(files), wanted):
        return variable.file, variable.name
    file, part = file_and_part(files, wanted)
    if file is not None:
        return file, part
    for file in files:
        if any(
            f"{name}.".startswith(f"{wanted}.") for name in stimulus_variables(file)
        ) or wanted in record_tables(file):
            return file, wanted
    choices = [name for file in files for name in stimulus_variables(file) if name != data.name]
    raise Question(
        "events",
        f"There is no file or variable '{wanted}' to take events from. Check its name.",
        [*choices, NOTHING],
    )


def _event_files(files: Sequence[Contents], data: Variable) -> list[_Place]:
    found = [file for file in files if file.role == "events"]
    own = bids_entities(data.file.path)
    if len(found) > 1 and own and all(re.search(r"(^|_)events\.tsv$", file.path.name) for file in found):
        applying = [file for file in found if bids_entities(file.path) <= own]
        found = sorted(applying, key=lambda f: (len(f.path.parts), len(bids_entities(f.path))))[-1:] or found
    return [(file, None) for file in found]


def _event_variables(files: Sequence[Contents], data: Variable, frame_count: int) -> list[_Place]:
    if data.layout.stimulus:
        return [(data.file, data.layout.stimulus)]
    searched = [
        file for file in files if file.role is None and not (file is data.file and data.layout.complete)
    ]
    named = [(file, name) for file in searched for name in stimulus_variables(file)]
    named = [(file, name) for file, name in named if file.arrays.get(name) is not data.array]
    if named:
        return list(named)
    # Without a telling name, a 0/1 vector must fit the frames, or be all that its file holds.
    others = [v for v in list_variables(searched) if v.array is not data.array]
    alone = [v for v in others if len(v.file.arrays) == len(v.array.long_axes) == 1]
    fitting = [v for v in others if frame_count in v.array.shape or v in alone]
    return [(v.file, v.name) for v in fitting if is_indicator(v.array)]
