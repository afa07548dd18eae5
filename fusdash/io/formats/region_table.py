"""What a table's columns mean: regions, time, a stimulus, or a list of events."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from fusdash.io import names
from fusdash.io.arrays import MemoryArray
from fusdash.io.contents import Contents, Layout, Timing
from fusdash.io.faults import Question, listing
from fusdash.io.options import ReadOptions
from fusdash.io.tables import Table
from fusdash.io.text import is_missing, is_number
from fusdash.model.roi import unused_name

VARIABLE = "table"


def is_event_table(table: Table) -> bool:
    words = [names.split_unit(name)[0] for name in table.header or ()]
    if any(word in names.ONSET for word in words):
        return True
    return any(word in names.TIME for word in words) and any(word in names.DURATION for word in words)


def region_contents(contents: Contents, wanted: str | None, options: ReadOptions) -> None:
    """Add the table's region series and stimulus columns to `contents`. `wanted` names regions to keep."""
    table = contents.table
    assert table is not None
    layout = Layout("Table", ("time", "region"), notes=list(table.notes), complete=True)
    regions: dict[str, np.ndarray] = {}
    stimuli: dict[str, int] = {}
    for column, name in enumerate(table.header or [""] * len(table.columns)):
        word, unit = names.split_unit(name)
        if not layout.timings and (word in names.TIME or name == options.times):
            layout.timings = _timings(table, column, name, unit)
        elif name == options.events or (
            name not in (wanted or "").split(",") and _is_stimulus(table, column, name)
        ):
            stimuli[name] = column
        elif not any(map(is_number, table.columns[column])):
            layout.notes.append(f"Column '{name or column + 1}' holds no numbers and was left out.")
        elif not _is_clock(table, column, word, layout):
            regions[unused_name(name or f"region_{len(regions) + 1}", regions)] = table.numbers(column)
    if not regions:
        return
    if table.empty_rows and not layout.timings:
        layout.notes.append(f"Empty rows were skipped: {table.empty_rows}. For a missing sample, write n/a.")
    if table.header is None and len(regions) > len(table.lines):
        layout.axes = None  # a region may be a row
    layout.region_names = _chosen(list(regions), wanted) if table.header else ()
    values = np.column_stack([regions[name] for name in layout.region_names or regions])
    contents.arrays[VARIABLE], contents.layouts[VARIABLE] = MemoryArray(values), layout
    if stimuli:
        columns = [table.columns[column] for column in stimuli.values()]
        contents.stimulus_table = Table(table.source, list(stimuli), columns, table.lines, table.decimal)


def _chosen(available: list[str], wanted: str | None) -> tuple[str, ...]:
    if wanted is None or (wanted not in available and wanted.rpartition(":")[2] == VARIABLE):
        return tuple(available)
    chosen = [wanted] if wanted in available else [name.strip() for name in wanted.split(",")]
    if not set(chosen) <= set(available):
        message = f"The table has no region '{wanted}'. Choose among: {listing(available)}."
        raise Question("variable", message, available)
    return tuple(dict.fromkeys(chosen))


def _timings(table: Table, column: int, name: str, unit: str | None) -> list[Timing]:
    if unit == "frame":
        return []
    cells = table.columns[column]
    if not re.match(r"\d{4}-\d\d-\d\d[ T]\d", cells[0]):
        return [Timing.from_named_times(f"column '{name}'", table.numbers(column), unit)]
    moments = pd.to_datetime(pd.Series(cells), format="ISO8601", utc=True, errors="coerce")
    return [Timing(f"column '{name}'", times_s=(moments - moments[0]).dt.total_seconds().to_numpy())]


def _is_stimulus(table: Table, column: int, name: str) -> bool:
    cells = {cell for cell in table.columns[column] if not is_missing(cell)}
    if names.is_stimulus(name):
        return not all(map(is_number, cells)) or names.is_coded(table.numbers(column))
    return len(cells) == 2 and table.header is not None and cells in ({"0", "1"}, {"0.0", "1.0"})


def _is_clock(table: Table, column: int, word: str, layout: Layout) -> bool:
    """Whether the column numbers the rows, or is a nameless first column of times, which is then noted."""
    if word not in names.COUNTER and word not in names.TIME and (column or word):
        return False
    values = table.numbers(column)
    steps = np.diff(values)
    if len(values) < 3 or not (steps > 0).all():
        return False
    if word or (values[0] in (0, 1) and (steps == 1).all()):
        return True
    if len(table.columns) == 1 or len(values) < 8 or np.median(np.abs(steps / np.median(steps) - 1)) > 0.2:
        return False
    caveat = "The first column has no name and rises steadily, so it was taken as time in seconds."
    layout.timings = [Timing("the first column", times_s=values, caveat=caveat)]
    return True
