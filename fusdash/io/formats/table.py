"""Tables in CSV, TSV, plain text and XLSX. They are read a part at a time."""

from __future__ import annotations

import csv
import gzip
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from fusdash.io import limits
from fusdash.io.faults import listing, reading
from fusdash.io.storage.archives import open_archive
from fusdash.io.tables.cells import table_from_rows
from fusdash.io.tables.headers import Row, is_comment
from fusdash.io.tables.table import SAMPLE_LINES, NumberCells, Table
from fusdash.io.tables.text import is_missing, is_number, is_time_text, text_encoding, tidy
from fusdash.model import InputError

T = TypeVar("T")
_SEPARATORS = "\t;,| "
_BLOCK_CHARACTERS = 2**20


def read_text_table(path: Path, gzipped: bool = False) -> Table:
    with _text_blocks(path, gzipped) as (blocks, guessed):
        table = _parsed(blocks, f"'{path.name}'", table_from_rows)
    texts = (column for column in table.columns if not isinstance(column, NumberCells))
    if guessed and not all("".join(cells).isascii() for cells in (table.header or [], *texts)):
        table.notes.append(
            f"'{path.name}' is not UTF-8, so its encoding was guessed. If names look wrong, save it as UTF-8."
        )
    return table


def parse_table(text: str, source: str) -> Table:
    return _parsed(iter([tidy(text)]), source, table_from_rows)


def read_text_rows(path: Path) -> list[Row]:
    """The rows that hold something, of a text table or a workbook's first sheet. No header is looked for."""

    def filled(rows: Iterable[Row], *_: str) -> list[Row]:
        kept = list(itertools.islice((row for row in rows if any(row[1])), limits.ENTRIES + 1))
        limits.require_within(len(kept), limits.ENTRIES, f"rows in '{path.name}'")
        return kept

    with reading(path):
        if zipfile.is_zipfile(path):
            with workbook(path) as book:
                return filled(sheet_rows(book.worksheets[0]))
        with _text_blocks(path, gzipped=False) as (blocks, _):
            return _parsed(blocks, f"'{path.name}'", filled)


@contextmanager
def _text_blocks(path: Path, gzipped: bool) -> Iterator[tuple[Iterator[str], bool]]:
    """The file's tidied text in blocks of whole lines, and whether its encoding was guessed."""

    def blocks(text: io.TextIOWrapper) -> Iterator[str]:
        total = 0
        while block := text.read(_BLOCK_CHARACTERS) + text.readline(limits.METADATA_BYTES):
            total += len(block)
            limits.require_within(total, limits.TABLE_BYTES, f"bytes in '{path.name}'", remedy)
            yield tidy(block)

    remedy = "Save it as MAT or NPY."
    limits.require_within(path.stat().st_size, limits.TABLE_BYTES, f"bytes in '{path.name}'", remedy)
    with gzip.open(path) if gzipped else path.open("rb") as file:
        encoding, guessed = text_encoding(file.read(4 * _BLOCK_CHARACTERS) + file.readline(_BLOCK_CHARACTERS))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield blocks(text), guessed


def _parsed(blocks: Iterator[str], source: str, build: Callable[[Iterator[Row], str, str], T]) -> T:
    first = next(blocks, "")
    declared = re.match(r'"?sep=(.)"?\n', first)
    first = "\n" + first[declared.end() :] if declared else first
    separator = declared[1] if declared else _separator(first)
    lines = (line for block in itertools.chain([first], blocks) for line in _lines(block, separator, source))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return build(((reader.line_num, list(map(str.strip, cells))) for cells in reader), source, separator)
    except csv.Error as error:
        raise InputError(f"{source} has an unclosed quote, or is not a table ({error}). Mend it.") from error


def _lines(text: str, separator: str, source: str) -> Iterable[str]:
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    else:
        limits.require_within(text.count(separator), limits.TABLE_CELLS, f"cells in {source}")
    # In a table of one column, a gap is written as "" to tell it from an empty line.
    return io.StringIO(re.sub(r'(?m)^""$', "n/a", text) if '""' in text else text)


def read_workbook(path: Path) -> Table:
    """The sheet that holds the most numbers."""
    with workbook(path) as book:
        samples = {
            sheet.title: itertools.islice(sheet_rows(sheet), SAMPLE_LINES) for sheet in book.worksheets
        }
        numbers = {
            title: sum(is_number(cell) for _, cells in rows for cell in cells)
            for title, rows in samples.items()
        }
        title = max(numbers, key=numbers.__getitem__)
        table = table_from_rows(sheet_rows(book[title]), f"'{path.name}'", "")
    if others := [f"'{other}'" for other, count in numbers.items() if count and other != title]:
        table.notes.append(
            f"Of the sheets in '{path.name}', only '{title}' was read, since it has the most numbers. "
            f"To read {listing(others)}, save each as a file of its own."
        )
    return table


@contextmanager
def workbook(path: Path, most_bytes: int = limits.TABLE_BYTES) -> Iterator[Any]:
    import openpyxl

    with open_archive(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(unpacked, most_bytes, f"unpacked bytes in '{path.name}'", "Save it as CSV.")
    with path.open("rb") as file:
        yield openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, ["" if value is None else tidy(str(value)).strip() for value in values]


def _separator(text: str) -> str:
    """The first separator that splits most lines with numbers, and the header, into several cells."""
    lines = [line.strip(" ") for line in text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    data = [line for line in bare if re.search(r"(?:^|[\t;,| ])[-+\u2212]?[.,]?\d", line)] or bare
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in data) > len(data):
            if all(map(is_time_text, data[:3])) and separator == " ":
                break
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
