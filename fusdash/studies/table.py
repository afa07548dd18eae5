"""A study's table, as people type it, paste it or save it from a spreadsheet."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path, PurePosixPath

import pandas as pd

from fusdash.io import ReadOptions
from fusdash.io.contents import stem
from fusdash.io.faults import reading
from fusdash.io.formats.table import sheet_rows, workbook
from fusdash.io.limits import METADATA_BYTES, require_within
from fusdash.io.tables.text import decode_text, tidy, without_apostrophe
from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.model.study import Member
from fusdash.model.typed_lists import as_typed, split_list

Row = dict[str, str]
MOST_RECORDINGS = 2000
_OWN_COLUMNS = ("file", "name", "subject", "session", "run", "excluded")
# A result's tables have these columns beside the factors.
_RESERVED = ("recording", "source", "region", "measure", "value", "time_s")
_GAPS = ("n/a", "#n/a", "nan")
_NO = ("no", "false", "0")


def read_rows(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows of a CSV, TSV or XLSX file that has the `required` columns."""
    with reading(path):
        require_within(path.stat().st_size, METADATA_BYTES, f"bytes in '{path.name}'")
        content = path.read_bytes()
        if not content.startswith(b"PK\x03\x04"):
            text, guessed = decode_text(content)
            if guessed:
                raise InputError(f"'{path.name}' has letters in an unknown encoding. Save it as CSV UTF-8.")
            return parse_rows(text, required, f"'{path.name}'")
        with workbook(path, METADATA_BYTES) as book:
            sheets = (islice(sheet_rows(sheet), 10 * MOST_RECORDINGS) for sheet in book.worksheets)
            return _below_header(
                ([cells for _, cells in rows] for rows in sheets), required, f"'{path.name}'"
            )


def parse_rows(text: str, required: Sequence[str], source: str = "The table") -> list[Row]:
    """The separator is the one that gives a line with the `required` columns. Lines above are a title."""
    text = tidy(text)
    readings = (
        list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
        for separator in "\t,;|"
    )
    try:
        return _below_header(readings, required, source)
    except csv.Error as error:
        raise InputError(f"{source} has an unclosed quote, or is not a table. Correct it.") from error


def members_of(rows: Sequence[Row]) -> tuple[Member, ...]:
    """Each member's key is its `file`."""
    require_within(len(rows), MOST_RECORDINGS, "recordings in one study")
    members: list[Member] = []
    files = [row["file"].replace("\\", "/") for row in rows]
    stems = Counter(stem(Path(file)) for file in set(files))
    for row, file in zip(rows, files, strict=True):
        short = stem(Path(file))
        distinct = str(PurePosixPath(file).parent / short) if stems[short] > 1 else short
        name = unused_name(row.get("name") or distinct, (member.name for member in members))
        if not file:
            raise InputError(f"A row of subject '{row['subject']}' names no file. Fill in the column file.")
        members.append(member_of(row, file, name))
    return tuple(members)


def member_of(row: Row, key: str, name: str) -> Member:
    if not row["subject"]:
        raise InputError(f"'{name}' has no subject. Fill in the column subject.")
    others = {column: cell for column, cell in row.items() if column not in _OWN_COLUMNS}
    factors = {column: cell for column, cell in others.items() if column not in ReadOptions.model_fields}
    if taken := [column for column in factors if column in _RESERVED]:
        raise InputError(f"A factor cannot be called '{taken[0]}', which results use. Rename that column.")
    reason = row.get("excluded", "")
    return Member(
        key=key,
        name=name,
        subject=row["subject"],
        session=row.get("session", ""),
        run=row.get("run", ""),
        factors=factors,
        excluded="" if reason.lower() in _NO else reason,
        options={name: _option(name, cell) for name, cell in others.items() if cell and name not in factors},
    )


def as_factor(column: str) -> str:
    """A column of another program's table, under a name that means nothing else here."""
    is_taken = column in (*_RESERVED, *ReadOptions.model_fields, "file", "name", "subject")
    return f"{column} (BIDS)" if is_taken else column


def members_table(members: Sequence[Member], first: str = "recording") -> pd.DataFrame:
    """The members' names under `first`, and their columns. Those that all leave empty are left out."""
    rows = [
        {first: m.name, "subject": m.subject, "session": m.session, "run": m.run, **m.factors}
        for m in members
    ]
    frame = pd.DataFrame(rows, columns=None if rows else [first, "subject"]).fillna("")
    frame["excluded"] = [member.excluded for member in members]
    return frame.drop(
        columns=[name for name in ("session", "run", "excluded") if not any(frame.get(name, ()))]
    )


def read_options(options: Mapping[str, object], folder: Path) -> ReadOptions:
    """A row's reading options. A file that they name is looked for in `folder`, the table's."""
    given = dict(options)
    for name, value in options.items():
        if name not in ReadOptions.model_fields:
            raise InputError(f"There is no reading option '{name}'. Those of fusdash.load can be given.")
        if isinstance(value, str | os.PathLike):
            given[name] = _located(os.fspath(value), folder)
    return ReadOptions.checked(**given)


def _located(text: str, folder: Path) -> str:
    """With the whole path of each file that it names: alone, in a list, or before a colon and a column."""

    def whole(item: str) -> str | None:
        for file in (item, item.rpartition(":")[0]):
            # Unlike Path.is_file, this does not raise at a text too long for a file name.
            if os.path.isfile(path := folder / file.replace("\\", "/")):  # noqa: PTH113
                return f"{path}{item.removeprefix(file)}"
        return None

    items = split_list(text)
    # A file's name may hold a comma, but a colon before one ends an item.
    if (len(items) == 1 or ":" not in text) and (found := whole(text)):
        return found
    return as_typed([whole(item) or item for item in items]) if any(map(whole, items)) else text


def _option(name: str, cell: str) -> str:
    """A number may have a spreadsheet's decimal comma, unless that could be one of thousands."""
    is_number = ReadOptions.model_fields[name].annotation == float | None
    return re.sub(r"^(\d+),(\d{1,2}|\d{4,})$", r"\1.\2", cell) if is_number else cell


def _below_header(readings: Iterable[list[list[str]]], required: Sequence[str], source: str) -> list[Row]:
    for lines in readings:
        for number, cells in enumerate(lines):
            header = [_column_name(cell, required) for cell in cells]
            if set(required) <= set(header):
                return _rows(header, lines[number + 1 :], number + 2, required, source)
    raise InputError(f"{source} needs a first row with the column names {' and '.join(required)}. Add them.")


def _rows(
    header: list[str], lines: list[list[str]], first: int, required: Sequence[str], source: str
) -> list[Row]:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{source} has two columns called '{repeated[0]}'. Rename one.")
    rows = []
    for number, line in enumerate(lines, first):
        cells = [without_apostrophe(" ".join(cell.split())) for cell in line]
        is_header = [_column_name(cell, required) for cell in cells] == header
        if not any(cells) or is_header or (cells[0].startswith(("#", "```")) and not any(cells[1:])):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{source}, line {number}: there are more cells than column names. "
                "Put double quotes around a cell that holds a comma."
            )
        cells = ["" if cell.lower() in _GAPS else cell for cell in cells] + [""] * len(header)
        rows.append({name: cell for name, cell in zip(header, cells, strict=False) if name})
    if not rows:
        raise InputError(f"{source} has no rows. Add one for each recording.")
    return rows


def _column_name(cell: str, required: Sequence[str]) -> str:
    """Columns that fusdash knows may be written in any case. A factor keeps its spelling."""
    name = without_apostrophe(" ".join(cell.split()))
    plain = re.sub("[ -]", "_", name.lower())
    return plain if plain in (*required, *_OWN_COLUMNS, *ReadOptions.model_fields) else name
