"""Finding the names and the data among rows of cells, with titles, units and gaps around them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from fusdash.io import limits
from fusdash.io.tables.text import decimal_mark, is_missing, is_number, parse_number, without_apostrophe
from fusdash.io.units import time_unit
from fusdash.model import InputError

Row = tuple[int, list[str]]  # its line number and its cells
SAMPLE_LINES = 200
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_UNIT = re.compile(r"[(\[].*[)\]]|[mµu]?s|m?sec|min|a\.?u\.?|%|-|")


@dataclass(eq=False)
class Table:
    source: str  # how messages name it
    header: list[str] | None
    columns: list[list[str]]
    lines: list[int]  # of each row
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    empty_rows: int = 0  # between rows of data

    def mark(self, column: int, role: str) -> None:
        """Record what a column was used as."""

    def transposed(self) -> Table:
        """A table without a header whose series run along rows. A first column of text gives the header."""
        named = not self.is_numeric(0)
        columns = [list(row) for row in zip(*self.columns[named:], strict=True)]
        lines = self.lines[:1] * len(columns[0])
        return Table(
            self.source, self.columns[0] if named else None, columns, lines, self.decimal, self.notes
        )

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's filled cells are numbers."""
        filled = [cell for cell in self.columns[column][: 10 * SAMPLE_LINES] if not is_missing(cell)]
        return 2 * sum(map(is_number, filled[:SAMPLE_LINES])) >= len(filled[:SAMPLE_LINES])

    def numbers(self, column: int) -> np.ndarray:
        """The column's values, NaN in gaps. A clock time such as 1:30.5 is given in seconds."""
        cells = self.columns[column]
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        return np.array([self._number(cell, column, row) for row, cell in enumerate(cells)])

    def _number(self, cell: str, column: int, row: int) -> float:
        value = parse_number(cell, self.decimal)
        if value is not None:
            return value
        if clock := _CLOCK_TIME.fullmatch(cell):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        name = f"'{self.header[column]}'" if self.header and self.header[column] else column + 1
        raise InputError(
            f"{self.source}, line {self.lines[row]}, column {name}: '{cell[:40]}' is not a number like the "
            "others. Correct it, or write n/a for a gap."
        )


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[\t;,| ]", line)[0])


def table_from_rows(rows: list[Row], source: str, separator: str) -> Table:
    """`separator` is what split the cells; it is empty for a workbook."""
    first = _first_data_row(rows)
    if first is None:
        return _names_only(rows, source)
    width = Counter(_filled(cells) for _, cells in rows[first:] if any(cells)).most_common(1)[0][0]
    header, notes = _header(rows[:first], width), list[str]()
    body = _body(rows[first:], header, source, notes)
    if header and len(header) == width - 1 and _has_row_numbers(body):  # as R's write.table saves
        notes.append(f"The first column of {source} has no name, and was taken to number the rows.")
        body = [(line, cells[1:]) for line, cells in body]
        width -= 1
    width = max(len(header), width) if header else Counter(len(c) for _, c in body).most_common(1)[0][0]
    _check_widths(body, width, source, notes)
    titles = [*(header or []), *[""] * width]
    columns = [[cells[i] if i < len(cells) else "" for _, cells in body] for i in range(width)]
    keep = [i for i in range(width) if titles[i] or any(columns[i])]
    lines = [line for line, _ in body]
    return Table(
        source=source,
        header=[titles[i] for i in keep] if header else None,
        columns=[columns[i] for i in keep],
        lines=lines,
        decimal=_decimal((cell for _, cells in body for cell in cells), source, separator, notes),
        notes=notes,
        empty_rows=sum(lines[0] < line < lines[-1] and not any(cells) for line, cells in rows),
    )


def _names_only(rows: list[Row], source: str) -> Table:
    """A run without events has an events table without rows."""
    filled = [cells for _, cells in rows if any(cells)]
    if len(filled) != 1 or "onset" not in map(str.lower, filled[0]):
        raise InputError(f"{source} holds no numbers. Give a table with a row for each sample or event.")
    return Table(source, filled[0], [[] for _ in filled[0]], [])


def _body(rows: list[Row], header: list[str] | None, source: str, notes: list[str]) -> list[Row]:
    """The rows of data, without comments, repeated names and remarks at the end."""
    body = [(line, cells) for line, cells in rows if any(cells) and not is_comment(cells[0])]
    body = [(line, cells) for line, cells in body if header is None or cells[: len(header)] != header]
    while len(body) > 1 and _is_remark(body[-1][1]):
        notes.append(f"Line {body.pop()[0]} of {source} holds no number and was left out.")
    return body


def _has_row_numbers(body: list[Row]) -> bool:
    firsts = [cells[0] for _, cells in body]
    return all(map(str.isdecimal, firsts)) and bool((np.diff(np.array(firsts, dtype=float)) > 0).all())


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return len(filled) == 1 and not is_number(filled[0])


def _check_widths(body: list[Row], width: int, source: str, notes: list[str]) -> None:
    limits.require_within(
        width * len(body), limits.TABLE_CELLS, f"cells in {source}", "Save it as MAT or NPY."
    )
    for line, cells in body:
        if _filled(cells) > width:
            raise InputError(
                f"{source}, line {line} has {_filled(cells)} cells where others have {width}. Give every "
                "column a name, and do not use commas both between cells and within numbers."
            )
    if len(body) > 2 and len(body[-1][1]) < min(width, *(len(cells) for _, cells in body[:-1])):
        notes.append(f"The last line of {source} is short, so the file may be truncated.")


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    return (
        len(cells) if cells and cells[-1] else max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
    )


def _first_data_row(rows: list[Row]) -> int | None:
    """The first row whose numbers stand where those of the table's body do."""
    sample = [
        (index, cells)
        for index, (_, cells) in enumerate(rows[: 2 * SAMPLE_LINES])
        if any(cells) and not is_comment(cells[0])
    ]
    patterns = [frozenset(k for k, cell in enumerate(cells) if is_number(cell)) for _, cells in sample]
    if not any(patterns):
        return None
    usual = Counter(filter(None, reversed(patterns))).most_common(1)[0][0]
    start = next(n for n, pattern in enumerate(patterns) if pattern >= usual)
    while start and _could_be_data(sample[start - 1][1], sample[start - 2][1] if start > 1 else [], usual):
        start -= 1
    if start + 1 < len(sample) and _numbers_the_columns(sample[start][1], sample[start + 1][1]):
        start += 1
    return sample[start][0]


def _could_be_data(cells: list[str], above: list[str], numeric: frozenset[int]) -> bool:
    """A first row with a gap or a typing error must not pass for the names, which would hide the fault."""
    if len(cells) <= max(numeric) or all(_UNIT.fullmatch(cell) for cell in cells):
        return False
    numbers = [is_number(cells[k]) for k in numeric]
    fractions = [bool(re.search(r"\d[.,]\d+$", cells[k])) for k in numeric]
    if _filled(above) >= _filled(cells):
        if 2 * sum(map(max, numbers, fractions)) >= len(numeric):
            return True
    elif any(numbers) and 2 * sum(fractions) >= len(numeric):
        return True
    return all(is_missing(cells[k]) or is_number(cells[k]) for k in numeric)


def _numbers_the_columns(cells: list[str], following: list[str]) -> bool:
    """Whether the row is 0, 1, 2 above fractions, as pandas names columns by default."""
    titles = cells[1:] if cells[0] == "" else cells
    counted = len(titles) > 1 and titles == [str(i) for i in range(len(titles))]
    return counted and all(re.search(r"\d[.,]\d", cell) for cell in following[-len(titles) :])


def _header(above: list[Row], width: int) -> list[str] | None:
    """The row of names above the data, with the units of a row between them. Titles are narrower."""
    rows = [cells for _, cells in above if any(cells)]
    if not rows:
        return None
    names = rows[-1][: _filled(rows[-1])]
    if len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in names):
        units = [*names, *[""] * len(rows[-2])]
        timed = [f" ({unit.strip('()[]')})" if time_unit(unit.strip("()[]")) else "" for unit in units]
        names = [name + unit for name, unit in zip(rows[-2][: _filled(rows[-2])], timed, strict=False)]
    if names and is_comment(names[0]):  # as numpy.savetxt writes names
        names[0] = names[0].lstrip("#%/ ")
        names = names[1:] if not names[0] and len(names) > width else names
        if len(names) != width:
            return _header([row for row in above if any(row[1])][:-1], width)
    if len(names) == 1 < width:
        return None
    return list(map(without_apostrophe, names))


def _decimal(cells: Iterable[str], source: str, separator: str, notes: list[str]) -> str:
    decimal, doubtful = decimal_mark(cells)
    if doubtful is None:
        return decimal
    if separator == ";":
        notes.append(f"In {source}, the comma in numbers such as {doubtful} was taken as the decimal mark.")
        return ","
    raise InputError(
        f"In {source}, the comma in {doubtful} may mark decimals or thousands. Save the table with decimal "
        "points and no thousands separators."
    )
