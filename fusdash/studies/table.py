"""A study's table, as people type it, paste it or save it from a spreadsheet."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath

import pandas as pd

from fusdash.io import ReadOptions
from fusdash.io.contents import stem
from fusdash.io.faults import reading
from fusdash.io.limits import METADATA_BYTES, require_within
from fusdash.io.storage.archives import open_archive
from fusdash.io.tables.text import decode_text, tidy, without_apostrophe
from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.model.study import Member

Row = dict[str, str]
MOST_RECORDINGS = 2000
_OWN_COLUMNS = ("file", "name", "subject", "session", "run", "excluded")
# A result's tables have these columns beside the factors.
_RESERVED = ("recording", "source", "region", "measure", "value")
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
        import openpyxl

        with open_archive(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_within(unpacked, METADATA_BYTES, f"unpacked bytes in '{path.name}'", "Save it as CSV.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = (
            [["" if cell is None else tidy(str(cell)) for cell in row] for row in cells]
            for cells in (
                s.iter_rows(max_row=10 * MOST_RECORDINGS, values_only=True) for s in book.worksheets
            )
        )
        return _below_header(sheets, required, f"'{path.name}'")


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
        if not isinstance(value, str | os.PathLike):
            continue
        if _is_file(path := folder / os.fspath(value).replace("\\", "/")):
            given[name] = str(path)
    return ReadOptions.checked(**given)


def _option(name: str, cell: str) -> str:
    """A number may have a spreadsheet's decimal comma, unless that could be one of thousands."""
    is_number = ReadOptions.model_fields[name].annotation == float | None
    return re.sub(r"^(\d+),(\d{1,2}|\d{4,})$", r"\1.\2", cell) if is_number else cell


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # A long list of region names is no file name.
        return False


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
