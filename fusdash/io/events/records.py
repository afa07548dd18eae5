"""Struct arrays with an element for each event or condition, seen as tables."""

from __future__ import annotations

import re

from fusdash.io.contents import Contents
from fusdash.io.events.columns import is_event_table
from fusdash.io.tables.table import Table

_MEMBER = re.compile(r"(.+?)[({](\d+)[)}]\.([^.({]+)")
_MOST_ONSETS = 10**4  # in one element


def record_tables(contents: Contents) -> dict[str, Table]:
    """The struct arrays, and cells of structs, that list events, by name."""
    records: dict[str, dict[int, dict[str, str]]] = {}
    for name in (*contents.arrays, *contents.texts):
        if member := _MEMBER.fullmatch(name):
            records.setdefault(member[1], {}).setdefault(int(member[2]), {})[member[3]] = name
    tables = {name: _table(contents, name, elements) for name, elements in records.items()}
    return {name: table for name, table in tables.items() if table.lines and is_event_table(table)}


def _table(contents: Contents, name: str, elements: dict[int, dict[str, str]]) -> Table:
    """An element with a list of onsets makes a row for each, and its single values are repeated."""
    header = list(dict.fromkeys(field for fields in elements.values() for field in fields))
    table = Table(f"'{name}'", header, [[] for _ in header], [])
    if not any(re.search(r"(?i)onset|start|begin|time", field) for field in header):
        return table
    rows = []
    for number, fields in sorted(elements.items()):
        cells = [_cells(contents, fields.get(field, "")) for field in header]
        timed = [
            len(c) for field, c in zip(header, cells, strict=True) if re.search(r"(?i)onset|start", field)
        ]
        count = max(timed, default=1)
        rows += [
            (number, [c[i] if len(c) == count else c[0] if len(c) == 1 else "" for c in cells])
            for i in range(count)
        ]
    table.lines = [number for number, _ in rows]
    table.columns = [[cells[i] for _, cells in rows] for i in range(len(header))]
    return table


def _cells(contents: Contents, name: str) -> list[str]:
    array = contents.arrays.get(name)
    if array is None:
        return [contents.texts.get(name, "")]
    if len(array.long_axes) > 1 or not 0 < array.size <= _MOST_ONSETS or array.dtype.kind == "c":
        return [""]
    return [f"{value:.15g}" for value in array.values().ravel().astype(float)]
