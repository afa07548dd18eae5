"""Choosing the events and the ROIs of a recording among its files and variables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.io.contents import Contents
from fusdash.io.event_files import events_in, stimulus_variables, table_events
from fusdash.io.event_sources import EventReader
from fusdash.io.faults import Question, listing
from fusdash.io.formats.sidecar import bids_entities
from fusdash.io.options import NOTHING
from fusdash.io.reasoning import Reasoning
from fusdash.io.rois import Placement, distinct_rois, holds_labels, rois_in
from fusdash.io.roles import file_named
from fusdash.io.variables import Variable, find_variable, list_variables
from fusdash.model import Events, Roi

Source = tuple[Contents, str | None]  # a file, and a variable in it
_LARGEST_STIMULUS = 2**22


def choose_events(
    files: Sequence[Contents], data: Variable, wanted: str | None, reader: EventReader, log: Reasoning
) -> Events:
    if wanted == NOTHING:
        return Events()
    sources = [_named_source(files, data, wanted)] if wanted else _event_files(files, data)
    if not sources and data.layout.events is not None:
        log.note(data.layout.events_caveat)
        return reader.from_file_clock(data.layout.events)
    if not sources and data.file.stimulus_table is not None:
        columns = listing([f"'{name}'" for name in data.file.stimulus_table.header or ()])
        log.note(f"Read as the stimulus, and not as a region: column {columns}.")
        return table_events(data.file.stimulus_table, reader)
    sources = sources or _event_variables(files, data, reader.clock.count)
    titles = [name or file.path.name for file, name in sources]
    if len(sources) > 1:
        message = f"Several could be the stimulus: {listing(titles)}. Choose one, or none."
        raise Question("events", message, [*titles, NOTHING])
    if not sources:
        return Events()
    file, name = sources[0]
    if file is not data.file:
        file.role = "events"
    if wanted is None:
        log.infer("events", titles[0], "it holds events or a stimulus vector")
    return events_in(file, reader, name)


def _named_source(files: Sequence[Contents], data: Variable, wanted: str) -> Source:
    if file := file_named(files, wanted):
        return file, None
    if variable := find_variable(list_variables(files), wanted):
        return variable.file, variable.name
    for file in files:
        if wanted in stimulus_variables(file) or (file.table and wanted in (file.table.header or ())):
            return file, wanted
    choices = [name for file in files for name in stimulus_variables(file) if name != data.name]
    raise Question(
        "events", f"There is no file or variable '{wanted}' to take events from.", [*choices, NOTHING]
    )


def _event_files(files: Sequence[Contents], data: Variable) -> list[Source]:
    found = [file for file in files if file.role == "events"]
    own = bids_entities(data.file.path)
    if len(found) > 1 and own and all(re.search(r"(^|_)events\.tsv$", file.path.name) for file in found):
        applying = [file for file in found if bids_entities(file.path) <= own]
        found = sorted(applying, key=lambda f: (len(f.path.parts), len(bids_entities(f.path))))[-1:] or found
    return [(file, None) for file in found]


def _event_variables(files: Sequence[Contents], data: Variable, frame_count: int) -> list[Source]:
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
    return [
        (variable.file, variable.name)
        for variable in list_variables(searched)
        if variable.array is not data.array
        and is_indicator(variable)
        and (
            frame_count in variable.array.shape
            or (len(variable.file.arrays), len(variable.array.long_axes)) == (1, 1)
        )
    ]


def is_indicator(variable: Variable) -> bool:
    """Whether the variable is a vector of zeros and ones, or a few of them side by side."""
    array, lengths = variable.array, variable.array.long_axes
    if not 1 <= len(lengths) <= 2 or array.size > _LARGEST_STIMULUS or array.dtype.kind == "c":
        return False
    if len(lengths) == 2 and max(lengths) < 4 * min(lengths):
        return False
    return np.unique(array.values()).tolist() == [0, 1]


def choose_rois(
    files: Sequence[Contents], data: Variable, wanted: str | None, place: Placement, log: Reasoning
) -> tuple[Roi, ...] | None:
    """The ROIs, or None where no file or variable gives any."""
    if wanted == NOTHING:
        return ()
    if wanted is not None and file_named(files, wanted) is None:
        variable = find_variable(list_variables(files), wanted)
        if variable is None:
            raise Question("rois", f"There is no file or variable '{wanted}' to take ROIs from.", [NOTHING])
        return rois_in(variable.file, place, log.notes, variable.name)
    sources = [file_named(files, wanted)] if wanted else []
    sources = sources or [
        file
        for file in files
        if file.role == "rois" or (file.role is None and file is not data.file and holds_labels(file, place))
    ]
    rois: list[Roi] = []
    for file in filter(None, sources):
        if file is not data.file:
            file.role = "rois"
        rois.extend(rois_in(file, place, log.notes))
        if wanted is None and len(sources) == 1:
            log.infer("rois", file.path.name, "it holds ROIs, or labels of the image's size")
    return distinct_rois(rois, recolor=len(sources) > 1) if sources else None
