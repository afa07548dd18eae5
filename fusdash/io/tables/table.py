"""A table's cells, and the record of what each column was used as."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from fusdash.io import names
from fusdash.io.tables.text import (
    ISO_MOMENT,
    is_missing,
    is_number,
    is_time_text,
    parse_duration,
    parse_number,
)
from fusdash.model import InputError

SAMPLE_LINES = 200
ColumnRole = Literal[
    "region", "time", "stimulus", "regressor", "onset", "duration", "end", "condition", "weight", "name",
    "value", "label", "unused",
]  # fmt: skip
ROW_NUMBERS = "it numbers the rows"
BY_CHOICE = "you left it out"
_FEWEST_TICKS = 8  # a shorter column may rise steadily by chance
_STEADY = 0.2  # of a step, by which those of a clock typically differ


class NumberCells(Sequence[str]):
    """A column of a large table that holds only numbers. As text it would take eight times the memory."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        values = self.values[index].tolist()
        return [f"{value:.15g}" for value in values] if isinstance(index, slice) else f"{values:.15g}"


@dataclass(eq=False)
class Table:
    source: str  # how messages name it
    header: list[str] | None
    columns: list[Sequence[str]]
    lines: Sequence[int]  # of each row
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    empty_rows: int = 0  # between rows of data
    other_lines: list[int] = field(default_factory=list)  # titles, comments and repeated names
    sampling: tuple[float, float] | None = None  # the rate (Hz) and first time (s) that a sidecar states
    given: dict[str, ColumnRole] = field(default_factory=dict)  # the user's roles, by title
    roles: dict[int, tuple[ColumnRole, str]] = field(default_factory=dict)  # with the reason where unused
    reshaped: Table | None = None  # with a column for each region, where this one has another form

    def derived(self, header: list[str] | None, columns: list[Sequence[str]], lines: Sequence[int]) -> Table:
        """Other cells from the same file."""
        return Table(self.source, header, columns, lines, self.decimal, self.notes, given=self.given)

    def transposed(self) -> Table:
        """A table whose series run along rows. A first column of text gives the header."""
        named = not self.is_numeric(0)
        columns: list[Sequence[str]] = [list(row) for row in zip(*self.columns[named:], strict=True)]
        lines = [self.lines[0]] * len(columns[0])
        return self.derived(list(self.columns[0]) if named else None, columns, lines)

    def without_first_row(self, column: int) -> Sequence[str]:
        cells = self.columns[column]
        return NumberCells(cells.values[1:]) if isinstance(cells, NumberCells) else cells[1:]

    @property
    def all(self) -> range:
        return range(len(self.columns))

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def word(self, column: int) -> str:
        """The name as `names` lists them, without its unit."""
        return names.split_unit(self.name(column))[0]

    def title(self, column: int) -> str:
        """How users and messages refer to the column: by its name, else as 3, or as #3 among names."""
        return self.name(column) or f"{'#' if self.header else ''}{column + 1}"

    def mark(self, column: int, role: ColumnRole, reason: str = "") -> None:
        """Record what a column was used as, or why it was not."""
        self.roles[column] = role, reason

    def given_as(self, *roles: ColumnRole) -> list[int]:
        return [i for i in self.all if self.given.get(self.title(i)) in roles] if self.given else []

    def open_columns(self) -> list[int]:
        """The columns whose role the user has left to be inferred."""
        return [i for i in self.all if self.title(i) not in self.given]

    def _sample(self, column: int) -> list[str]:
        filled = [cell for cell in self.columns[column][: 10 * SAMPLE_LINES] if not is_missing(cell)]
        return filled[:SAMPLE_LINES]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's filled cells are numbers."""
        if isinstance(self.columns[column], NumberCells):
            return True
        filled = self._sample(column)
        return 2 * sum(map(is_number, filled)) >= len(filled)

    def is_timed(self, column: int) -> bool:
        """Whether most of the column's filled cells are dates, or times with a unit of their own."""
        filled = [] if isinstance(self.columns[column], NumberCells) else self._sample(column)
        return 2 * sum(map(is_time_text, filled)) > len(filled)

    def is_binary(self, column: int) -> bool:
        values = plain_numbers(self.columns[column], self.decimal)
        if values is None or (values > 1).any():
            return False
        return np.unique(values[~np.isnan(values)]).tolist() == [0, 1]

    def numbers(self, column: int) -> np.ndarray:
        """The column's values, NaN in gaps."""
        cells = self.columns[column]
        values = plain_numbers(cells, self.decimal)
        if values is None:
            row = next(row for row, cell in enumerate(cells) if parse_number(cell, self.decimal) is None)
            raise self._fault(column, row)
        return values

    def times(self, column: int) -> tuple[np.ndarray, str | None]:
        """The column's values and their unit, as the cells or else the name state it."""
        cells, unit = self.columns[column], names.split_unit(self.name(column))[1]
        if (values := plain_numbers(cells, self.decimal)) is not None:
            return values, unit
        if any(map(ISO_MOMENT.match, self._sample(column))):
            moments = pd.to_datetime(pd.Series(cells), format="ISO8601", utc=True, errors="coerce")
            return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(), "s"
        seconds = np.empty(len(cells))
        for row, cell in enumerate(cells):
            value = parse_duration(cell, "," if "," in cell else ".")
            if value is None and (unit in (None, "s") or is_missing(cell)):
                value = parse_number(cell, self.decimal)
            if value is None:
                raise self._fault(column, row)
            seconds[row] = value
        return seconds, "s"

    def _fault(self, column: int, row: int) -> InputError:
        name = f"'{self.name(column)}'" if self.name(column) else column + 1
        return InputError(
            f"{self.source}, line {self.lines[row]}, column {name}: '{self.columns[column][row][:40]}' is "
            "not a number like the others. Correct it, or write n/a for a gap."
        )

    def time_column(self, wanted: str | None = None) -> int | None:
        """The column that the user calls time, else the first that is named so and does not count frames."""
        chosen = self.given_as("time") or [i for i in self.all if wanted and self.name(i) == wanted]
        named = (i for i in self.open_columns() if self.word(i) in names.TIME and not self._in_frames(i))
        return chosen[0] if chosen else next(named, None)

    def _in_frames(self, column: int) -> bool:
        return names.split_unit(self.name(column))[1] == "frame"

    def counts_rows(self, column: int) -> bool:
        """Whether the column is called a counter and rises, or simply counts from 0 or 1."""
        word = self.word(column)
        is_called_so = word in names.COUNTER or (word in names.TIME and self._in_frames(column))
        if (column and not is_called_so) or len(self.lines) < 3 or not self.is_numeric(column):
            return False
        values = self.numbers(column)
        if is_called_so:
            return bool((values[1:] > values[:-1]).all())
        counts = values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())
        return counts and (not word or (len(self.columns) > 1 and len(values) >= _FEWEST_TICKS))


def plain_numbers(cells: Sequence[str], decimal: str) -> np.ndarray | None:
    """The cells as numbers, NaN in gaps; None if one holds other text."""
    if isinstance(cells, NumberCells):
        return cells.values
    if decimal == "." and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (value := parse_number(cell, decimal)) is None:
            return None
        values[row] = value
    return values


def ticks(values: np.ndarray) -> bool:
    """Whether the values rise by steady steps, as a clock's do."""
    if len(values) < _FEWEST_TICKS or not (values[1:] > values[:-1]).all():
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values[: 100 * SAMPLE_LINES])
        return bool(np.median(np.abs(steps / np.median(steps) - 1)) <= _STEADY)
