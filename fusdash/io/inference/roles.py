"""What each of several files is for, as far as that is clear before the recording is chosen."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.io import names
from fusdash.io.companions import absolute_paths
from fusdash.io.contents import Contents, Role, stem
from fusdash.io.events.columns import is_event_table
from fusdash.io.events.lists import rises
from fusdash.io.events.triggers import is_trigger
from fusdash.io.formats import bids_signals, sidecar
from fusdash.io.options import ReadOptions, column_roles
from fusdash.io.rois.label_names import is_name_table
from fusdash.io.tables.regions import VARIABLE, is_stimulus_column, region_contents
from fusdash.io.tables.table import Table
from fusdash.model.typed_lists import split_list

_FRAMES_PER_EVENT = 4  # at the least
_EVENT_COLUMNS = 3  # onset, duration and condition
_MOST_LINES = 64  # of a stimulus with a column for each condition
_FEWEST_SAMPLES = 20  # of a signal that comes without a word on what it is


def file_named(files: Sequence[Contents], name: str | None) -> Contents | None:
    """The file among those given that an option names. Nothing else is ever opened."""
    if name is None:
        return None
    exact = [file for file in files if file.path in absolute_paths(name)]
    return next(iter(exact or [file for file in files if file.path.name == name]), None)


def file_and_part(files: Sequence[Contents], text: str | None) -> tuple[Contents | None, str | None]:
    """For "file", "file:column" or the name of a column: the file, and the column or variable if any."""
    if text is None or (file := file_named(files, text)):
        return file_named(files, text), None
    name, _, part = text.rpartition(":")
    if name and (file := file_named(files, name)):
        return file, part
    tables = (file for file in files if any(text in (table.header or ()) for table in file.tables))
    return next(tables, None), text


def regressor_items(files: Sequence[Contents], text: str | None) -> tuple[str, ...]:
    """The option's list. A file's name may hold a comma without quotes."""
    return (text,) if text and file_named(files, text) else split_list(text)


def apply_options(files: Sequence[Contents], options: ReadOptions) -> None:
    """Give the files and columns the roles that the user named."""
    given = column_roles(options.columns)
    for file in files:
        prefix = f"{file.path.name}:"
        file.given_roles = given | {
            key.removeprefix(prefix): role for key, role in given.items() if key.startswith(prefix)
        }
        if file.table is not None:
            file.table.given = file.given_roles
    wanted: list[tuple[str | None, Role]] = [
        (options.times, "times"),
        *((item, "regressors") for item in regressor_items(files, options.regressors)),
        (options.events, "events"),
        (options.roi_names, "rois"),
        (options.rois, "rois"),
    ]
    named: dict[Contents, Role] = {}
    for text, role in wanted:
        found, part = file_and_part(files, text)
        if found and (part is None or (found.table and part != text)):
            named[found] = role
    # The recording's own file may hold its events or ROIs as well.
    holds_data = [file for file in files if file.role is None and file not in named] or sorted(
        (file for file in named if file.role is None), key=lambda file: -file.path.stat().st_size
    )[:1]
    for file, role in named.items():
        if file not in holds_data:
            file.role = role


def assign_table_roles(files: Sequence[Contents], options: ReadOptions) -> None:
    """Mark tables of events, times, names and regressors, and turn the others into region series."""
    has_stack = any(len(a.long_axes) > 2 for file in files if file.role is None for a in file.arrays.values())
    tables = [(file, file.table) for file in files if file.table is not None and file.role is None]
    for file, table in tables:
        if is_event_table(table):
            file.role = "events"
        elif len(files) > 1 and is_name_table(file):
            file.role = "rois"
        elif len(files) > 1 and _holds_only_times(table, files):
            file.role = "times"
        elif has_stack or (len(files) > 1 and table.given_as("regressor") and not table.open_columns()):
            file.role = "regressors" if _holds_only_signals(table) else "events"
    sources = [file for file in files if file.role is None]
    for file, table in tables:
        if file.role is None:
            region_contents(file, table, options.variable if sources == [file] else None, options)
    # A trigger line has far more rows than the regions, which must not pass for a list of onsets beside it.
    for file, table in sorted(tables, key=lambda pair: -len(pair[1].lines)):
        if file.role is None and _is_side_table(file, files):
            is_signal = VARIABLE not in file.arrays and not any(
                r == "stimulus" for r, _ in table.roles.values()
            )
            file.role = (
                "regressors"
                if is_signal and any(r == "regressor" for r, _ in table.roles.values())
                else "events"
            )
            file.arrays, file.layouts, table.reshaped, table.roles = {}, {}, None, {}


def _holds_only_times(table: Table, files: Sequence[Contents]) -> bool:
    """Whether there is nothing but a time for each frame. A list of onsets may be called time too."""
    time = table.time_column()
    if time is None or any(i != time and not table.counts_rows(i) for i in table.all):
        return False
    lengths = {n for file in files for array in file.arrays.values() for n in array.long_axes}
    lengths |= {len(file.table.lines) for file in files if file.table and file.table is not table}
    fits = not lengths.isdisjoint((len(table.lines), len(table.lines) + 1))
    return bool(table.given_as("time")) or (fits and len(table.lines) >= _FEWEST_SAMPLES)


def _holds_only_signals(table: Table) -> bool:
    """Whether the rows are samples of graded signals, with no stimulus among them."""
    if table.given_as("stimulus", "regressor"):
        return not table.given_as("stimulus")
    columns = [i for i in table.open_columns() if i != table.time_column() and not table.counts_rows(i)]
    if len(table.lines) < _FEWEST_SAMPLES or not columns or not all(map(table.is_numeric, columns)):
        return False
    if table.header is None and len(table.columns) <= _EVENT_COLUMNS and rises(table.numbers(0)):
        return False
    return not any(is_stimulus_column(table, i) or names.is_coded(table.numbers(i)) for i in columns)


def _is_side_table(file: Contents, files: Sequence[Contents]) -> bool:
    """Whether a table is a stimulus or a bare list of onsets, rather than region series."""
    if VARIABLE not in file.arrays:
        return True
    array = file.arrays[VARIABLE]
    others = [a for other in files if other is not file and other.role is None for a in other.arrays.values()]
    if not others or (file.table and file.table.given_as("region")):
        return False
    longest = max(max(other.shape, default=0) for other in others)
    is_named = file.table is not None and file.table.header is not None
    fewest = array.shape[1] if is_named else min(array.shape)
    is_list = fewest <= _EVENT_COLUMNS and _FRAMES_PER_EVENT * array.size / fewest <= longest
    if is_list and (not is_named or rises(array.values()[:, 0])):
        return True
    if array.shape[1] > _MOST_LINES:
        return False
    values = array.values()
    return len(np.unique(values)) <= 2 or (len(values) > longest and any(map(is_trigger, values.T)))


def set_aside_other_runs(files: Sequence[Contents], data: Contents, options: ReadOptions) -> None:
    """Where several runs were given, mark the sidecars, events and signals of those not chosen as unused."""
    others = [file for file in files if file.role is None and file is not data]
    for file in files:
        is_companion = file.format in (sidecar.FORMAT, bids_signals.FORMAT) or file.path.name.endswith(
            "_events.tsv"
        )
        if not is_companion or file is file_named(files, options.events) or _is_named_after(file, data):
            continue
        if any(_is_named_after(file, other) for other in others):
            file.set_aside("it belongs to another recording")


def _is_named_after(companion: Contents, data: Contents) -> bool:
    own = re.sub(r"(_(recording|tracksys)-[^_]+)?_(events|stim|physio|motion)$", "", stem(companion.path))
    return f"{stem(data.path)}_".startswith(f"{own}_")
