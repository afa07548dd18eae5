"""Bringing a table of signals into its usual form: a row for each moment, and a named column for each."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusdash.io import names
from fusdash.io.faults import Question, listing
from fusdash.io.options import FirstRow
from fusdash.io.tables.table import SAMPLE_LINES, NumberCells, Table, plain_numbers
from fusdash.io.tables.text import is_missing, is_number, one_spelling
from fusdash.model import InputError
from fusdash.model.typed_lists import as_typed

_NAME_WORDS = ("region", "regions", "roi", "roiid", "regionid", "variable", "channel", "label")
_VALUE_WORDS = ("value", "values", "signal", "mean")
_WHOLE = re.compile(r"\d+(\.0)?")
_FEWEST_ROWS = 8  # to judge a first row against
_FRACTIONAL = 0.8  # of the values, in a column where a whole number stands out


def one_column_a_signal(table: Table, first_row: FirstRow | None) -> Table:
    """The table itself, or its `reshaped` form if it has a row for each region or for each value."""
    if _has_a_row_for_each_region(table):
        table.reshaped = _turned(table)
    else:
        _settle_first_row(table, first_row)
        table.reshaped = _from_long_form(table)
    return table.reshaped or table


def _has_a_row_for_each_region(table: Table) -> bool:
    if len(table.columns) <= len(table.lines) + 1:
        return False
    if not table.is_numeric(0):
        numbered = {re.sub(r"[\d.,]+", "", name) for name in (table.header or [])[1:]}
        # Columns called region_1, region_2 and so on beside a column of text are short series, not frames.
        is_time = all(names.split_unit(n)[0] in {"", "v", "x", *names.TIME, *names.COUNTER} for n in numbered)
        return is_time and not table.is_timed(0) and table.word(0) not in names.TIME
    titles = table.header[not table.name(0) :] if table.header else []
    return titles == [str(i) for i in range(len(titles))] and len(titles) > max(
        2 * len(table.lines), _FEWEST_ROWS
    )


def _turned(table: Table) -> Table:
    table.notes.append(f"{table.source} was read with a row for each region.")
    if table.name(0) == "0":  # no column names the rows
        return table.transposed()
    cells = [[table.name(i), *table.columns[i]] if table.header else table.columns[i] for i in table.all]
    rows: list[Sequence[str]] = [list(row) for row in zip(*cells[1:], strict=True)]
    titles = [name or "" for name in cells[0]]
    if table.header:  # these only number the frames
        titles, rows = titles[1:], rows[1:]
    elif names.split_unit(titles[0])[0] in (*_NAME_WORDS, "area", "name"):
        titles[0] = ""
    return table.derived(titles, rows, [table.lines[0]] * len(rows[0]))


def _settle_first_row(table: Table, wanted: FirstRow | None) -> None:
    """Numbers can be names, such as the ids of an atlas."""
    if table.header is not None:
        if wanted == "data" and all(is_number(name) or not name for name in table.header):
            table.columns = [[table.name(i), *table.columns[i]] for i in table.all]
            table.header, table.lines = None, [table.lines[0] - 1, *table.lines]
        return
    if len(table.lines) > 1 and (wanted == "names" or (wanted is None and _begins_with_names(table))):
        table.header = [column[0] for column in table.columns]
        table.columns = [table.without_first_row(i) for i in table.all]
        table.lines = table.lines[1:]
        if wanted is None:
            table.notes.append(
                f"The first row of {table.source} ({listing(list(filter(None, table.header)), 3)}) was "
                "taken as the names of the columns, and not as a frame."
            )


def _begins_with_names(table: Table) -> bool:
    first = [column[0] for column in table.columns]
    titles = list(itertools.dropwhile(is_missing, first))  # pandas leaves its index without a name
    if (
        len(table.lines) < _FEWEST_ROWS
        or not titles
        or len(set(titles)) < len(titles)
        or not all(map(_WHOLE.fullmatch, titles))
    ):
        return False
    body = [plain_numbers(column[1 : SAMPLE_LINES + 1], table.decimal) for column in table.columns]
    numbers = np.array(titles, dtype=float)
    fractional, outlying = [], []
    for number, values in zip(numbers, body[-len(titles) :], strict=True):
        values = np.empty(0) if values is None else values[np.isfinite(values)]
        if len(values) > 1 and not (np.diff(values) > 0).all() and len(np.unique(values)) > 2:
            fractional.append(np.mean(values % 1 != 0) > _FRACTIONAL)
            outlying.append(abs(number - np.median(values)) > 2 * np.ptp(values))
    counts = len(titles) > 2 and bool((np.diff(numbers) == 1).all())
    if not fractional or ("." in titles[0] and not counts and not all(outlying)):
        return False
    if len(titles) < len(first) or (all(fractional) and len(fractional) > 1 and (counts or any(outlying))):
        return True
    if (all(fractional) and (len(fractional) > 1 or outlying[0])) or counts or all(outlying):
        raise Question(
            "first_row",
            f"The first row of {table.source} ({listing(titles, 3)}) is unlike the others. Say whether it "
            "holds the names of the columns, or data.",
            ("names", "data"),
        )
    return False


def _from_long_form(table: Table) -> Table | None:
    """From a row for each value, as pandas' melt, R's pivot_longer and ImageJ's results have it."""
    if table.header is None or len(table.lines) < 4:
        return None
    others = [i for i in table.open_columns() if not table.counts_rows(i)]
    counters = [
        i for i in others if table.word(i) in {"", *names.COUNTER, *names.TIME} and table.is_numeric(i)
    ]
    time = table.time_column()
    time = next(iter(counters), None) if time is None else time
    others = [i for i in others if i != time]
    keys = table.given_as("name") or [
        i for i in others if table.word(i) in _NAME_WORDS or not (table.is_numeric(i) or table.is_timed(i))
    ]
    if not keys and not (len(others) == 2 and time is not None):
        return None
    keys = keys or [i for i in others if table.word(i) == "area"]
    if time is not None:
        moments = _codes(table, time)
        if moments.max() + 1 > 0.6 * len(moments):  # a few repeated times are a fault of the clock
            return None
        keys = [i for i in keys if not _is_fixed_within(_codes(table, i), moments)]
    elif table.given_as("name") or len(others) == 2:
        keys = [i for i in keys if table.word(i) in _NAME_WORDS or i in table.given_as("name")]
    else:
        return None
    if not keys:
        return None
    titles = pd.Series([" ".join(parts) for parts in zip(*(_names(table, i) for i in keys), strict=True)])
    if time is None:
        moments = titles.groupby(titles).cumcount().to_numpy()
        if titles.value_counts().nunique() > 1:  # a label for each frame, and not for each series
            return None
    shared = [i for i in (*others, *table.given_as("stimulus", "regressor")) if i not in keys]
    shared = [i for i in shared if _is_fixed_within(_codes(table, i), moments)]
    constant = [i for i in shared if i in others and not _codes(table, i).any()]
    value = _value_column(table, [i for i in others if i not in (*keys, *shared) and table.is_numeric(i)])
    for column in keys:
        table.mark(column, "name")
    for column in constant:
        table.mark(column, "unused", "it is the same on every row")
        shared.remove(column)
    return _pivoted(table, moments, titles, value, [*([] if time is None else [time]), *shared])


def _codes(table: Table, column: int) -> np.ndarray:
    """A number for each distinct cell, in order of appearance."""
    cells = table.columns[column]
    return pd.factorize(np.asarray(getattr(cells, "values", cells), object), use_na_sentinel=False)[0]


def _is_fixed_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    of_group = np.zeros(groups.max() + 1, int)
    of_group[groups] = codes
    return np.array_equal(of_group[groups], codes)


def _names(table: Table, column: int) -> Sequence[str]:
    """ImageJ labels a row as image:ROI:slice."""
    cells = table.columns[column]
    if table.name(column) == "Label" and all(":" in cell for cell in cells):
        return [cell.split(":")[1] for cell in cells]
    return cells


def _value_column(table: Table, possible: list[int]) -> int:
    chosen = table.given_as("value") or [i for i in possible if table.word(i) in _VALUE_WORDS] or possible
    if not chosen:
        raise InputError(
            f"{table.source} has a row for each time and region, but no column of values. Add one."
        )
    if len(chosen) > 1:
        titles = [table.title(i) for i in chosen]
        message = f"{table.source} has several columns of values: {listing(titles)}. Choose one."
        raise Question("columns", message, [as_typed([f"{title}=value"]) for title in titles])
    for column in possible:
        table.mark(column, "unused", f"the values were taken from '{table.title(chosen[0])}'")
    table.mark(chosen[0], "value")
    return chosen[0]


def _pivoted(table: Table, moments: np.ndarray, titles: pd.Series, value: int, shared: list[int]) -> Table:
    series, regions = pd.factorize(titles)
    count = int(moments.max()) + 1
    if count * len(regions) > len(moments):  # complete series may differ in case alone, as CM and cm do
        series, regions = pd.factorize(pd.Series(one_spelling(titles.tolist(), "region", table.notes)))
    if count * len(regions) > 2 * len(moments) or len(np.unique(series * count + moments)) < len(moments):
        raise InputError(
            f"{table.source} should have one value for each time and region. Give each region a column."
        )
    rows = np.full((len(regions), count), -1)
    rows[series, moments] = np.arange(len(moments))
    if short := [f"'{name}'" for name, row in zip(regions, rows, strict=True) if row.min() < 0]:
        table.notes.append(
            f"In {table.source}, {listing(short)} has no row at some times. These values are missing."
        )
    firsts = np.unique(moments, return_index=True)[1]
    if shared and table.is_numeric(shared[0]) and table.word(shared[0]) in {*names.TIME, *names.COUNTER}:
        order = np.argsort(table.numbers(shared[0])[firsts], kind="stable")
        rows, firsts = rows[:, order], firsts[order]
    values = np.append(table.numbers(value), np.nan)
    columns: list[Sequence[str]] = [[table.columns[i][row] for row in firsts] for i in shared]
    columns += [NumberCells(values[row]) for row in rows]
    header = [*map(table.name, shared), *regions]
    return table.derived(header, columns, [table.lines[row] for row in firsts])
