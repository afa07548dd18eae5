"""What each of several files is for, as far as that is clear before the recording is chosen."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.io.companions import absolute_paths
from fusdash.io.contents import Contents, stem
from fusdash.io.formats import sidecar
from fusdash.io.formats.lab_layouts import URBAN
from fusdash.io.options import ReadOptions
from fusdash.io.rois.label_names import is_name_table
from fusdash.io.storage.arrays import StoredArray
from fusdash.io.storage.derived_arrays import JoinedArray, SplitArray
from fusdash.io.tables.regions import VARIABLE, is_event_table, region_contents

_FRAMES_PER_EVENT = 4  # at the least
_EVENT_COLUMNS = 3  # onset, duration and condition


def file_named(files: Sequence[Contents], name: str | None) -> Contents | None:
    """The file among those given that an option names. Nothing else is ever opened."""
    if name is None:
        return None
    exact = [file for file in files if file.path in absolute_paths(name)]
    return next(iter(exact or [file for file in files if file.path.name == name]), None)


def assign_roles(files: Sequence[Contents], options: ReadOptions) -> None:
    """Mark events and ROI files, turn other tables into region series, and join files of one trial each."""
    events, rois = file_named(files, options.events), file_named(files, options.rois)
    # The recording's own file may hold its events or ROIs as well.
    if any(file not in (events, rois) and file.role is None for file in files):
        if events is not None:
            events.role = "events"
        if rois is not None:
            rois.role = "rois"
    elif rois is not None and events not in (None, rois):
        rois.role = "rois"
    for file in files:
        if file.table is not None and file.role is None:
            if is_event_table(file.table):
                file.role = "events"
            elif file is file_named(files, options.roi_names) or (len(files) > 1 and is_name_table(file)):
                file.role = "rois"
            else:
                region_contents(
                    file, file.table, options.variable if _is_only_source(file, files) else None, options
                )
    for file in files:
        if file.table is not None and file.role is None and _is_side_table(file, files):
            file.role = "events"
    for file in files:
        _offer_joined_cells(file)
    _join_trial_files([file for file in files if any(x.name == URBAN for x in file.layouts.values())])


def set_aside_other_runs(files: Sequence[Contents], data: Contents, options: ReadOptions) -> None:
    """Where several runs were given, mark the sidecars and events of those not chosen as unused."""
    others = [file for file in files if file.role is None and file is not data]
    for file in files:
        is_companion = file.format == sidecar.FORMAT or file.path.name.endswith("_events.tsv")
        if not is_companion or file is file_named(files, options.events) or _is_named_after(file, data):
            continue
        if any(_is_named_after(file, other) for other in others):
            file.role = "unused"


def _is_named_after(companion: Contents, data: Contents) -> bool:
    return f"{stem(data.path)}_".startswith(f"{stem(companion.path).removesuffix('_events')}_")


def _is_only_source(table: Contents, files: Sequence[Contents]) -> bool:
    others = [file for file in files if file is not table and file.role is None]
    return all(file.table is not None and is_event_table(file.table) for file in others)


def _is_side_table(file: Contents, files: Sequence[Contents]) -> bool:
    """Whether a table is a stimulus or a bare list of onsets, rather than region series."""
    if VARIABLE not in file.arrays:
        return True
    array = file.arrays[VARIABLE]
    others = [a for other in files if other is not file and other.role is None for a in other.arrays.values()]
    if not others:
        return False
    if len(np.unique(array.values())) <= 2:
        return True
    if any(len(other.long_axes) > 2 for other in others):
        return True
    longest = max(max(other.shape, default=0) for other in others)
    return array.shape[1] <= _EVENT_COLUMNS and _FRAMES_PER_EVENT * array.shape[0] <= longest


def _join_trial_files(trials: Sequence[Contents]) -> None:
    if len(trials) < 2 or len({file.arrays["I"].shape[:-1] for file in trials}) > 1:
        return
    first, parts = trials[0], [file.arrays["I"] for file in trials]
    first.arrays["I"] = JoinedArray(parts, len(parts[0].shape) - 1)
    first.layouts["I"].notes.append(
        f"{len(trials)} files of one trial each were joined end to end, from '{first.path.name}' to "
        f"'{trials[-1].path.name}'. The pauses between them are not on the time axis."
    )
    for file in trials[1:]:
        file.arrays, file.layouts, file.role = {}, {}, "data"


def _offer_joined_cells(file: Contents) -> None:
    """A cell array of stacks of one shape becomes one array, whose first axis can be named trial."""
    cells: dict[str, list[StoredArray]] = {}
    for name, array in file.arrays.items():
        if len(array.long_axes) == 3 and (cell := re.fullmatch(r"(.*)\{\d+\}", name)):
            cells.setdefault(cell[1], []).append(array)
    for name, parts in cells.items():
        if len(parts) > 1 and len({part.shape for part in parts}) == 1:
            file.arrays[name] = JoinedArray([SplitArray(part, 0, 1) for part in parts], 0)
