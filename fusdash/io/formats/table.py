"""Tables in CSV, TSV, plain text and XLSX."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import Any

from fusdash.io import limits
from fusdash.io.storage.archives import open_archive
from fusdash.io.tables.cells import SAMPLE_LINES, Row, Table, is_comment, table_from_rows
from fusdash.io.tables.text import decode_text, is_missing, is_number, tidy
from fusdash.model import InputError

_SEPARATORS = "\t;,| "


def read_text_table(path: Path) -> Table:
    limits.require_within(
        path.stat().st_size, limits.TABLE_BYTES, f"bytes in '{path.name}'", "Save it as MAT or NPY."
    )
    text, guessed = decode_text(path.read_bytes())
    table = parse_table(text, f"'{path.name}'")
    if guessed and not "".join([*(table.header or []), *map("".join, table.columns)]).isascii():
        table.notes.append(
            f"'{path.name}' is not UTF-8, so its encoding was guessed. If names look wrong, save it as UTF-8."
        )
    return table


def parse_table(text: str, source: str) -> Table:
    text = tidy(text)
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    limits.require_within(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, f"cells in {source}")
    try:
        return table_from_rows(_split(text, separator), source, separator)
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
        title: sum(is_number(cell) for _, cells in rows[:SAMPLE_LINES] for cell in cells)
        for title, rows in sheets.items()
    }
    title = max(numbers, key=numbers.__getitem__)
    table = table_from_rows(sheets[title], f"'{path.name}'", "")
    if sum(count > 0 for count in numbers.values()) > 1:
        table.notes.append(
            f"Of the sheets in '{path.name}', only '{title}' was read: it has the most numbers."
        )
    return table


def _sheet_rows(sheet: Any, path: Path) -> list[Row]:
    sheet.reset_dimensions()
    rows, cells = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) or 1
        limits.require_within(cells, limits.TABLE_CELLS, f"cells in '{path.name}'")
        rows.append((line, ["" if value is None else tidy(str(value)).strip() for value in values]))
    return rows


def _split(text: str, separator: str) -> list[Row]:
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    # In a table of one column, a gap is written as "" to tell it from an empty line.
    text = re.sub(r'(?m)^""$', "n/a", text) if '""' in text else text
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _separator(text: str) -> str:
    """The first separator that splits most lines with numbers, and the header, into several cells."""
    lines = [line.strip(" ") for line in text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    data = [line for line in bare if re.search(r"(?:^|[\t;,| ])[-+\u2212]?[.,]?\d", line)] or bare
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in data) > len(data):
            if separator == "," and _one_column_of_decimal_commas(bare):
                break
            return separator
    return "\t"


def _one_column_of_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are one number each: a lone name above says so, as does one like 12,05."""
    body = [line for line in lines if re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line)]
    others = [line for line in lines if line not in body and not is_missing(line)]
    if not body or any("," in line for line in others):
        return False
    return bool(others) or any(re.search(r",0\d|^-0,", line) for line in body)
