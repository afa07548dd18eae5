"""The table that names an atlas's labels: CSV, TSV, XLSX, BrainGlobe's or Allen's JSON, ITK-SNAP's labels."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusdash.io import limits
from fusdash.io.faults import listing, reading
from fusdash.io.formats.table import read_text_table, read_workbook
from fusdash.io.tables.cells import Table
from fusdash.io.tables.text import decode_text, is_missing, parse_number, tidy
from fusdash.model import InputError
from fusdash.model.atlas import Structure

MOST_STRUCTURES = 30_000
# Each role's column names in order of preference, in lower case and without separators.
_COLUMNS = {
    "value": r"annotationvalue id structureid regionid roiid labelid identifier index idx value label number",
    "name": r"name structurename regionname roiname labelname fullname region structure description label",
    "acronym": r"acronym abbreviation abbr abbrev shortname",
    "parent": r"parentidentifier parentstructureid parentid parent",
    "path": r"structureidpath rootidentifierpath",
    "key": r"identifier",  # what `parent` refers to, where that is not the value
}
_SNAP_LINE = re.compile(r'(?m)^[ \t]*(\d+)(?:[ \t]+[\d.]+){6}[ \t]+"(.*)"[ \t]*$')


def read_structures(path: Path) -> tuple[tuple[Structure, ...], list[str]]:
    """The structures, and notes on what was left unused. Value 0 is outside the brain, and is left out."""
    notes: list[str] = []
    with reading(path):
        limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
        raw = path.read_bytes()
        text = tidy(decode_text(raw)[0])
        if raw.startswith(b"PK"):
            found = _from_table(read_workbook(path), notes)
        elif not re.search(r"\d", text):
            found = []
        elif re.match(r'\s*(\[\s*)?\{\s*"', text):
            found = list(_from_json(json.loads(text)))
        elif lines := _SNAP_LINE.findall(text):
            found = [Structure(int(value), name, name) for value, name in lines]
        else:
            found = _from_table(read_text_table(path), notes)
    found = [structure for structure in dict.fromkeys(found) if structure.id]
    limits.require_within(len(found), MOST_STRUCTURES, f"regions in '{path.name}'")
    if not found:
        raise InputError(f"'{path.name}' names no region. Give a table with the columns id and name.")
    if twice := [str(value) for value, count in Counter(s.id for s in found).items() if count > 1]:
        raise InputError(
            f"'{path.name}' names the label {listing(twice)} more than once. Keep one row for each."
        )
    ids = {structure.id for structure in found}
    if orphans := [s.name for s in found if s.parent and s.parent > 0 and s.parent not in ids]:
        notes.append(f"'{path.name}' lacks the parents of {listing(orphans)}, so these stand at the top.")
    # ROIs are named by acronym, so no two may share one.
    counts = Counter(structure.acronym for structure in found)
    return tuple(
        s if counts[s.acronym] == 1 else replace(s, acronym=f"{s.acronym} {s.id}") for s in found
    ), notes


def _from_json(node: Any, parent: int | None = None) -> Iterator[Structure]:
    if isinstance(node, list):
        for child in node:
            yield from _from_json(child, parent)
    elif "msg" in node:
        yield from _from_json(node["msg"])
    elif "id" in node and "name" in node:
        above = [int(value) for value in re.findall(r"\d+", str(node.get("structure_id_path")))][:-1]
        name, parent = str(node["name"]), above[-1] if above else node.get("parent_structure_id", parent)
        yield Structure(int(node["id"]), str(node.get("acronym") or name), name, parent and int(parent))
        yield from _from_json(node.get("children") or [], int(node["id"]))


def _from_table(table: Table, notes: list[str]) -> list[Structure]:
    roles = _roles(table)
    notes += table.notes
    if unused := [title for i, title in enumerate(table.header or []) if i not in roles.values() and title]:
        notes.append(f"These columns of {table.source} are not needed: {listing(unused)}.")
    rows = [{role: table.columns[i][row] for role, i in roles.items()} for row in range(len(table.lines))]
    values = [_whole(table, row["value"], line) for row, line in zip(rows, table.lines, strict=True)]
    # A parent may be given by its identifier, its acronym or its name.
    known = {
        row[role]: v
        for role in ("name", "acronym", "key")
        if role in roles
        for row, v in zip(rows, values, strict=True)
    }
    structures = []
    for row, value, line in zip(rows, values, table.lines, strict=True):
        cell = row.get("parent", ["", "", *re.findall(r"\d+", row.get("path", ""))][-2])
        parent = None if is_missing(cell) else known.get(cell) or _whole(table, cell, line)
        name = row.get("name") or row.get("acronym") or f"Label {value}"
        structures.append(
            Structure(value, row.get("acronym") or name, name, None if parent == value else parent)
        )
    return structures


def _roles(table: Table) -> dict[str, int]:
    numeric = [table.is_numeric(column) for column in range(len(table.columns))] if table.lines else []
    if table.header is None and sorted(numeric) == [False, True]:
        return {"value": numeric.index(True), "name": numeric.index(False)}
    titles = [re.sub(r"[\W_]", "", title.casefold()) for title in table.header or []]
    roles = {}
    for role, spellings in _COLUMNS.items():
        wanted = {"value": True, "name": False}.get(role)
        columns = [i for s in spellings.split() for i in range(len(numeric)) if titles[i : i + 1] == [s]]
        if columns := [column for column in columns if wanted in (None, numeric[column])]:
            roles[role] = columns[0]
    if "value" not in roles or not {"name", "acronym"} & set(roles):
        raise InputError(
            f"{table.source} needs a column 'id' with the label's number, and a column 'name'. "
            "It may also have 'acronym' and 'parent_id'. Name its columns so."
        )
    return roles


def _whole(table: Table, cell: str, line: int) -> int:
    number = parse_number(cell, table.decimal)
    if number is None or not number.is_integer() or abs(number) > 2**53:
        raise InputError(
            f"{table.source}, line {line}: '{cell[:40]}' is not the number of a label. Correct it."
        )
    return int(number)
