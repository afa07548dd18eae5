"""Tables in CSV, TSV, plain text and XLSX."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.archives import open_archive
from fusdash.io.text import decimal_mark, decode_text, is_missing, is_number, parse_number, tidy
from fusdash.model import InputError

Row = tuple[int, list[str]]  # its line number and its cells
_SEPARATORS = "\t;,| "
_SAMPLE_LINES = 200
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")


@dataclass(eq=False)
class Table:
    source: str  # how messages name it
    header: list[str] | None
    columns: list[list[str]]
    lines: list[int]  # of each row
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's filled cells are numbers."""
        filled = [cell for cell in self.columns[column][: 10 * _SAMPLE_LINES] if not is_missing(cell)]
        return 2 * sum(map(is_number, filled[:_SAMPLE_LINES])) >= len(filled[:_SAMPLE_LINES])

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


def read_text_table(path: Path) -> Table:
    limits.require_within(
        path.stat().st_size, limits.TABLE_BYTES, f"bytes in '{path.name}'", "Save it as MAT or NPY."
    )
    text, guessed = decode_text(path.read_bytes())
    table = parse_table(text, f"'{path.name}'")
    if guessed and not "".join([*(table.header or []), *map("".join, table.columns)]).isascii():
        table.notes.append(
            f"'{path.name}' is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
        )
    return table


def parse_table(text: str, source: str) -> Table:
    text = tidy(text)
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    limits.require_within(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, f"cells in {source}")
    try:
        return _table(_split(text, separator), source, separator)
    except csv.Error as error:
        raise InputError(f"{source} has an unclosed quote, or is not a table ({error}). Mend it.") from error


def read_workbook(path: Path) -> Table:
    """The sheet that holds the most numbers."""
    import openpyxl

    with open_archive(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(unpacked, limits.TABLE_BYTES, f"unpacked bytes in '{path.name}'", "Save it as CSV.")
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _sheet_rows(sheet, path) for sheet in book.worksheets}
    numbers = {
        title: sum(is_number(cell) for _, cells in rows[:_SAMPLE_LINES] for cell in cells)
        for title, rows in sheets.items()
    }
    title = max(numbers, key=numbers.__getitem__)
    table = _table(sheets[title], f"'{path.name}'", "")
    if sum(count > 0 for count in numbers.values()) > 1:
        table.notes.append(
            f"Of the sheets in '{path.name}', only '{title}' was read: it has the most numbers."
        )
    return table


def _sheet_rows(sheet: object, path: Path) -> list[Row]:
    sheet.reset_dimensions()  # type: ignore[attr-defined]
    rows, cells = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):  # type: ignore[attr-defined]
        cells += len(values) or 1
        limits.require_within(cells, limits.TABLE_CELLS, f"cells in '{path.name}'")
        rows.append((line, ["" if value is None else tidy(str(value)).strip() for value in values]))
    return rows


def _split(text: str, separator: str) -> list[Row]:
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _separator(text: str) -> str:
    """The first separator that splits most lines with numbers, and the header, into several cells."""
    lines = [line.strip(" ") for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    lines = [line for line in lines if line.strip() and not _is_comment(line)]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    data = [line for line in bare if re.search(r"(?:^|[\t;,| ])[-+\u2212]?[.,]?\d", line)] or bare
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in data) > len(data):
            if separator == "," and _one_column_of_decimal_commas(bare):
                break
            return separator
    return "\t"


def _one_column_of_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are one number each: a header with one name says so, or only 0 and 1 deny it."""
    body = [line for line in lines if re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line)]
    others = [line for line in lines if line not in body and not is_missing(line)]
    if not body or any("," in line for line in others):
        return False
    return bool(others) or any(re.search(r",0\d|^-0,", line) for line in body)


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[\t;,| ]", line)[0])


def _table(rows: list[Row], source: str, separator: str) -> Table:
    first = _first_data_row(rows, source)
    width = Counter(_filled(cells) for _, cells in rows[first:] if any(cells)).most_common(1)[0][0]
    header = _header(rows[:first], width)
    body = [(line, cells) for line, cells in rows[first:] if any(cells) and not _is_comment(cells[0])]
    body = [(line, cells) for line, cells in body if header is None or cells[: len(header)] != header]
    notes = []
    while not any(map(is_number, body[-1][1])) and sum(not is_missing(cell) for cell in body[-1][1]) == 1:
        notes.append(f"Line {body.pop()[0]} of {source} holds no number and was left out.")
    width = max(len(header or ()), width if header else Counter(len(c) for _, c in body).most_common(1)[0][0])
    for line, cells in body:
        if _filled(cells) > width and (header or separator):
            raise InputError(
                f"{source}, line {line} has {_filled(cells)} cells where others have {width}. Give every "
                "column a name, and do not use commas both between cells and within numbers."
            )
    width = max(width, *(_filled(cells) for _, cells in body))
    names = [*(header or []), *[""] * width]
    columns = [[cells[i] if i < len(cells) else "" for _, cells in body] for i in range(width)]
    keep = [i for i in range(width) if names[i] or any(columns[i])]
    columns = [columns[i] for i in keep]
    decimal = _decimal((cell for _, cells in body for cell in cells), source, separator, notes)
    lines = [line for line, _ in body]
    return Table(source, [names[i] for i in keep] if header else None, columns, lines, decimal, notes)


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    return (
        len(cells) if cells and cells[-1] else max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
    )


def _first_data_row(rows: list[Row], source: str) -> int:
    """The first row whose numbers stand where those of the table's body do."""
    sample = [
        (i, frozenset(k for k, cell in enumerate(cells) if is_number(cell)), cells)
        for i, (_, cells) in enumerate(rows[: 2 * _SAMPLE_LINES])
        if any(cells) and not _is_comment(cells[0])
    ]
    patterns = [pattern for _, pattern, _ in sample if pattern]
    if not patterns:
        raise InputError(f"{source} holds no numbers. Give a table with a row for each sample or event.")
    usual = Counter(reversed(patterns)).most_common(1)[0][0]
    start = next(n for n, (_, pattern, _) in enumerate(sample) if pattern >= usual)

    def could_be_data(cells: list[str]) -> bool:
        return all(k >= len(cells) or is_missing(cells[k]) or is_number(cells[k]) for k in usual)

    while start and could_be_data(sample[start - 1][2]) and len(sample[start - 1][2]) > max(usual):
        start -= 1
    return sample[start][0]


def _header(above: list[Row], width: int) -> list[str] | None:
    """The row of names above the data, with the units of a row between them. Titles are narrower."""
    rows = [cells for _, cells in above if any(cells)]
    if not rows:
        return None
    names = rows[-1][: _filled(rows[-1])]
    if len(rows) > 1 and all(re.fullmatch(r"[(\[].*[)\]]|m?s|sec|a\.?u\.?|%|-|", cell) for cell in names):
        units = [*names, *[""] * len(rows[-2])]
        timed = [f" ({unit.strip('()[]')})" if unit.strip("()[]") in ("s", "ms") else "" for unit in units]
        names = [name + unit for name, unit in zip(rows[-2][: _filled(rows[-2])], timed, strict=False)]
    if _is_comment(names[0]):  # as numpy.savetxt writes names
        names[0] = names[0].lstrip("#%/ ")
        names = names[1:] if not names[0] and len(names) > width else names
        if len(names) != width:
            return _header([row for row in above if any(row[1])][:-1], width)
    if len(names) == 1 < width:
        return None
    # A spreadsheet export puts an apostrophe before a name that looks like a formula.
    return [re.sub(r"^'(?=[-=+@])", "", name) for name in names]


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
