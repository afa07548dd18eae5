"""What a table's columns mean: regions, time, a stimulus, or a list of events."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from fusdash.io import limits, names
from fusdash.io.contents import Contents, Layout, Timing
from fusdash.io.faults import Question, listing
from fusdash.io.options import ReadOptions
from fusdash.io.storage.arrays import MemoryArray
from fusdash.io.tables.cells import Table
from fusdash.io.tables.text import is_missing, is_number
from fusdash.io.units import FRAMES
from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.model.typed_lists import split_list

VARIABLE = "table"
_FEWEST_TICKS = 8  # a shorter column may rise steadily by chance
_STEADY = 0.2  # of a step, by which those of a clock typically differ
_REGION_WORDS = ("region", "roi", "area")


def is_event_table(table: Table) -> bool:
    words = [names.split_unit(name)[0] for name in table.header or ()]
    for word, cells in zip(words, table.columns, strict=False):
        if word in names.ONSET and not (len(cells) > 4 and _is_binary(cells)):
            return True
    return any(word in names.TIME for word in words) and any(word in names.DURATION for word in words)


def _is_binary(cells: list[str]) -> bool:
    return {cell for cell in set(cells) if not is_missing(cell)} in ({"0", "1"}, {"0.0", "1.0"})


def _one_column_a_region(table: Table) -> Table:
    """The table in its usual form, if it has a named row for each region or a row for each value."""
    if table.header is None:
        in_rows = len(table.columns) > len(table.lines) + 1 and not table.is_numeric(0)
        return table.transposed() if in_rows else table
    words = [names.split_unit(name)[0] for name in table.header]
    time = next((i for i, word in enumerate(words) if word in names.TIME), None)
    region = next((i for i, word in enumerate(words) if word in _REGION_WORDS), None)
    if len(words) != 3 or time is None or region is None or len(set(table.columns[time])) == len(table.lines):
        return table
    times, regions, values = (table.columns[i] for i in (time, region, 3 - time - region))
    cells, lines = (
        dict(zip(zip(times, regions, strict=True), values, strict=True)),
        dict(zip(times, table.lines, strict=True)),
    )
    titles = list(dict.fromkeys(regions))
    if len(cells) < len(values) or len(lines) * len(titles) > 2 * len(values):
        raise InputError(
            f"{table.source} should have one value for each time and region. Give each region a column."
        )
    columns = [list(lines), *([cells.get((moment, title), "") for moment in lines] for title in titles)]
    header = [table.header[time], *titles]
    return Table(table.source, header, columns, list(lines.values()), table.decimal, table.notes)


def region_contents(contents: Contents, table: Table, wanted: str | None, options: ReadOptions) -> None:
    """Add the table's region series and stimulus columns to `contents`. `wanted` names regions to keep."""
    table = _one_column_a_region(table)
    limits.require_within(len(table.header or ()), limits.REGIONS, f"columns in {table.source}")
    layout = Layout("Table", ("time", "region"), notes=list(table.notes), complete=True)
    regions: dict[str, np.ndarray] = {}
    stimuli: dict[str, int] = {}
    header = table.header or [""] * len(table.columns)
    time = _time_column(header, options.times)
    if time is not None:
        layout.time_column, layout.timings = header[time], _timings(table, time, header[time])
    for column, name in enumerate(header):
        word = names.split_unit(name)[0]
        if column == time:
            continue
        if name == options.events or (name not in split_list(wanted) and _is_stimulus(table, column, name)):
            stimuli[name] = column
        elif not any(map(is_number, table.columns[column])):
            layout.notes.append(f"Column '{name or column + 1}' holds no numbers and was left out.")
        elif not _is_clock(table, column, word, layout):
            title = name or f"region_{len(regions) + 1}"
            regions[unused_name(title, regions) if title in regions else title] = table.numbers(column)
    if not regions:
        return
    if table.empty_rows and not layout.timings:
        layout.notes.append(f"Empty rows were skipped: {table.empty_rows}. For a missing sample, write n/a.")
    if table.header is None and len(regions) > len(table.lines):
        layout.axes = None  # a region may be a row
    layout.region_names = _chosen(list(regions), wanted) if table.header else ()
    layout.notes.extend(
        f"Column '{name}' rises like a clock, but was read as a region. If it is one, give it as times."
        for name in layout.region_names
        if not layout.timings and _ticks(regions[name])
    )
    values = np.column_stack([regions[name] for name in layout.region_names or regions])
    contents.arrays[VARIABLE], contents.layouts[VARIABLE] = MemoryArray(values), layout
    if stimuli:
        columns = [table.columns[column] for column in stimuli.values()]
        contents.stimulus_table = Table(table.source, list(stimuli), columns, table.lines, table.decimal)


def _chosen(available: list[str], wanted: str | None) -> tuple[str, ...]:
    if wanted is None or (wanted not in available and wanted.rpartition(":")[2] == VARIABLE):
        return tuple(available)
    chosen = [wanted] if wanted in available else list(split_list(wanted))
    if not set(chosen) <= set(available):
        message = f"The table has no region '{wanted}'. Choose among: {listing(available)}."
        raise Question("variable", message, available)
    return tuple(dict.fromkeys(chosen))


def _time_column(header: list[str], wanted: str | None) -> int | None:
    if wanted in header:
        return header.index(wanted)
    parts = map(names.split_unit, header)
    return next((i for i, (word, unit) in enumerate(parts) if word in names.TIME and unit != FRAMES), None)


def _timings(table: Table, column: int, name: str) -> list[Timing]:
    unit = names.split_unit(name)[1]
    if unit == FRAMES:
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
    return table.header is not None and _is_binary(table.columns[column])


def _is_clock(table: Table, column: int, word: str, layout: Layout) -> bool:
    """Whether the column numbers the rows, or is a nameless first column of times, which is then noted."""
    word = "" if word in _REGION_WORDS else word  # the corner cell of a table with a row for each region
    if word not in names.COUNTER and word not in names.TIME and (column or word):
        return False
    values = table.numbers(column)
    if len(values) < 3 or not (values[1:] > values[:-1]).all():
        return False
    if word or (values[0] in (0, 1) and (np.diff(values) == 1).all()):
        return True
    if len(table.columns) == 1 or not _ticks(values):
        return False
    caveat = "The first column has no name and rises steadily, so it was taken as time in seconds."
    layout.timings = layout.timings or [Timing("the first column", times_s=values, caveat=caveat)]
    return True


def _ticks(values: np.ndarray) -> bool:
    """Whether the values rise by steady steps."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
        rising = len(values) >= _FEWEST_TICKS and (steps > 0).all()
        return bool(rising and np.median(np.abs(steps / np.median(steps) - 1)) <= _STEADY)
