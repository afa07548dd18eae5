"""What the columns of a table of signals mean: regions, time, a stimulus or regressors."""

from __future__ import annotations

import re

import numpy as np

from fusdash.io import limits, names
from fusdash.io.contents import Contents, Layout, Timing
from fusdash.io.events.triggers import is_trigger
from fusdash.io.faults import Question, listing
from fusdash.io.options import ReadOptions
from fusdash.io.storage.arrays import MemoryArray
from fusdash.io.storage.derived_arrays import JoinedArray
from fusdash.io.tables.reshaping import one_column_a_signal
from fusdash.io.tables.table import BY_CHOICE, ROW_NUMBERS, ColumnRole, Table, ticks
from fusdash.io.tables.text import is_number
from fusdash.io.units import FRAMES
from fusdash.model.roi import unused_name
from fusdash.model.typed_lists import split_list

VARIABLE = "table"
_IMAGEJ_MEASURE = re.compile(
    r"(Area|Mean|StdDev|Mode|Min|Max|XM?|YM?|Perim\.|BX|BY|Width|Height|Major|Minor|Angle|Circ\.|Feret[XY]?|"
    r"FeretAngle|MinFeret|IntDen|RawIntDen|Median|Skew|Kurt|%Area|AR|Round|Solidity|Slice|Frame|Ch|Err)"
    r"(\d+|\(.+\))"
)


def region_contents(contents: Contents, table: Table, wanted: str | None, options: ReadOptions) -> None:
    """Add the table's region series to `contents`, and mark its columns. `wanted` names regions to keep."""
    table = one_column_a_signal(table, options.first_row)
    limits.require_within(len(table.header or ()), limits.REGIONS, f"columns in {table.source}")
    layout = Layout("Table", ("time", "region"), notes=list(table.notes), complete=True)
    time = table.time_column(options.times)
    if time is not None:
        layout.time_column, layout.timings = table.name(time), column_timings(table, time)
    elif clock := nameless_clock(table):
        layout.timings, time = clock, 0
    kept, measures, regions = split_list(wanted), _imagej_measures(table), dict[str, int]()
    for column in table.all:
        name = table.name(column)
        if column == time:
            role: tuple[ColumnRole, str] = "time", ""
        elif name in measures and not measures[name] and name not in kept and name not in table.given:
            role = "unused", "of ImageJ's measures, only the mean is read"
        else:
            role = _role(table, column, options, is_wanted=name in kept)
        table.mark(column, *role)
        if role[0] == "region":
            title = (
                (name in measures and name not in kept and measures[name])
                or name
                or f"region_{len(regions) + 1}"
            )
            regions[unused_name(title, regions) if title in regions else title] = column
    if not regions:
        return
    if table.empty_rows and not layout.timings:
        layout.notes.append(f"Empty rows were skipped: {table.empty_rows}. For a missing sample, write n/a.")
    if table.header is None and len(regions) > len(table.lines):
        layout.axes = None  # a region may be a row
    layout.region_names = _chosen(list(regions), wanted) if table.header else ()
    series = {name: table.numbers(regions[name]) for name in layout.region_names or regions}
    for name in regions.keys() - series.keys():
        table.mark(regions[name], "unused", BY_CHOICE)
    layout.notes.extend(
        f"Column '{name}' rises like a clock, but was read as a region. If it is one, give it as times."
        for name in layout.region_names
        if not layout.timings and ticks(series[name])
    )
    columns = [MemoryArray(values[:, None]) for values in series.values()]
    contents.arrays[VARIABLE], contents.layouts[VARIABLE] = JoinedArray(columns, 1), layout


def _role(table: Table, column: int, options: ReadOptions, is_wanted: bool) -> tuple[ColumnRole, str]:
    name = table.name(column)
    if given := table.given.get(table.title(column)):
        return (given, "") if given in ("region", "stimulus", "regressor") else ("unused", BY_CHOICE)
    if name and any(name in (item, item.rpartition(":")[2]) for item in split_list(options.regressors)):
        return "regressor", ""
    if name == options.events or (not is_wanted and is_stimulus_column(table, column)):
        return "stimulus", ""
    if not any(map(is_number, table.columns[column])):
        return "unused", "it holds no numbers"
    if table.counts_rows(column) and not is_wanted:
        return "unused", ROW_NUMBERS
    if table.word(column) in names.TIME and ticks(table.numbers(column)):
        return "unused", "another column gives the times"
    if is_bookkeeping(table, column) and not is_wanted:
        return "unused", "it says which trial or run a row belongs to"
    return "region", ""


def is_bookkeeping(table: Table, column: int) -> bool:
    if table.word(column) not in names.BOOKKEEPING or not table.is_numeric(column):
        return False
    values = np.nan_to_num(table.numbers(column), posinf=0, neginf=0)
    return np.array_equal(values, np.rint(values)) and not table.is_binary(column)


def is_stimulus_column(table: Table, column: int) -> bool:
    if not names.is_stimulus(table.name(column)):
        return table.header is not None and table.is_binary(column)
    if not table.is_numeric(column):
        return True
    return names.is_coded(values := table.numbers(column)) or is_trigger(values)


def _imagej_measures(table: Table) -> dict[str, str]:
    """Where ImageJ measured several things in each ROI: the ROI's name by its mean's column, else nothing."""
    found = [match for name in table.header or () if (match := _IMAGEJ_MEASURE.fullmatch(name))]
    means = {match[2] for match in found if match[1] == "Mean"}
    found = [match for match in found if match[2] in means]
    if len(found) == len(means):
        return {}
    return {m[0]: "" if m[1] != "Mean" else m[0] if m[2].isdecimal() else m[2][1:-1] for m in found}


def _chosen(available: list[str], wanted: str | None) -> tuple[str, ...]:
    if wanted is None or (wanted not in available and wanted.rpartition(":")[2] == VARIABLE):
        return tuple(available)
    chosen = [wanted] if wanted in available else list(split_list(wanted))
    if not set(chosen) <= set(available):
        message = f"The table has no region '{wanted}'. Choose among: {listing(available)}."
        raise Question("variable", message, available)
    return tuple(dict.fromkeys(chosen))


def column_timings(table: Table, column: int) -> list[Timing]:
    times, unit = table.times(column)
    return [] if unit == FRAMES else [Timing.from_named_times(f"column '{table.title(column)}'", times, unit)]


def nameless_clock(table: Table) -> list[Timing]:
    """The times in a first column that has no name, as pandas writes its index."""
    if table.name(0) or len(table.columns) == 1 or table.title(0) in table.given or table.counts_rows(0):
        return []
    if table.is_timed(0):
        return column_timings(table, 0)
    if not table.is_numeric(0) or not ticks(table.numbers(0)):
        return []
    caveat = "The first column has no name and rises steadily, so it was taken as time in seconds."
    return [Timing("the first column", times_s=table.numbers(0), caveat=caveat)]
