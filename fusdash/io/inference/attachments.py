"""Choosing the events of a recording among its files and variables."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fusdash.io import names
from fusdash.io.contents import Contents
from fusdash.io.events.files import events_in, is_indicator, stimulus_variables
from fusdash.io.events.reader import EventReader
from fusdash.io.events.tables import table_events
from fusdash.io.faults import Question, listing
from fusdash.io.formats.sidecar import bids_entities
from fusdash.io.inference.roles import file_named
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import Variable, find_variable, list_variables
from fusdash.io.options import NOTHING
from fusdash.model import Events

_Place = tuple[Contents, str | None]  # a file, and a variable in it


def choose_events(source: Source, reader: EventReader) -> Events:
    """From what the user named, else an events file, else the recording's own file, else any variable."""
    files, data, wanted, log = source.files, source.data, source.options.events, source.log
    if wanted == NOTHING:
        return Events()
    places = [_named_source(files, data, wanted)] if wanted else _event_files(files, data)
    if not places and data.layout.events is not None:
        log.note(data.layout.events_caveat)
        return reader.from_file_clock(data.layout.events)
    if not places and data.file.stimulus_table is not None:
        columns = listing([f"'{name}'" for name in data.file.stimulus_table.header or ()])
        log.note(f"Column {columns} was read as the stimulus, and not as a region.")
        return table_events(data.file.stimulus_table, reader)
    places = places or _event_variables(files, data, reader.clock.count)
    titles = [_title(file, name, files) for file, name in places]
    if len(places) > 1:
        message = f"Several could be the stimulus: {listing(titles)}. Choose one, or none."
        raise Question("events", message, [*titles, NOTHING])
    if not places:
        log.note(*_unreadable_stimuli(files))
        return Events()
    file, name = places[0]
    if wanted is None and name is not None and file is data.file and name not in stimulus_variables(file):
        log.note(f"'{name}' has a 0 or 1 for each frame, and was taken as the stimulus.")
    if file is not data.file:
        file.role = "events"
    if wanted is None:
        log.infer("events", titles[0], "it holds events or a stimulus vector")
    return events_in(file, reader, name)


def _unreadable_stimuli(files: Sequence[Contents]) -> list[str]:
    return [
        f"No stimulus was read: '{name}' is {what}."
        for file in files
        for name, what in file.skipped.items()
        if names.is_stimulus(name.rpartition(".")[2])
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
    for file in files:
        if wanted in stimulus_variables(file) or (file.table and wanted in (file.table.header or ())):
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
