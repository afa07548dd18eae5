"""The account of what was given and not used: files, columns, lines and variables, each with its reason."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fusdash.io.contents import Contents
from fusdash.io.faults import listing
from fusdash.io.tables.table import BY_CHOICE, ROW_NUMBERS, ColumnRole, Table

NOT_USED = "Not used"  # how such a note begins
_NO_MEANING = "no known role"
_EMPTY = "it is empty"


@dataclass(frozen=True)
class Unused:
    file: str
    kind: str  # "file", "columns", "lines" or "variables"
    names: tuple[str, ...]
    reason: str

    def __str__(self) -> str:
        what = (
            f"{self.kind.removesuffix('s' * (len(self.names) == 1))} {listing(self.names, 12)} of "
            if self.names
            else ""
        )
        return f"{what}'{self.file}': {self.reason}"


def column_role(table: Table, column: int) -> tuple[ColumnRole, str]:
    """What the column was used as, or why it was not."""
    if table.given.get(table.title(column)) == "unused":
        return "unused", BY_CHOICE
    if column in table.roles:
        return table.roles[column]
    if table.reshaped and table.name(column) in (table.reshaped.header or ()):
        return column_role(table.reshaped, (table.reshaped.header or []).index(table.name(column)))
    if table.counts_rows(column):
        return "unused", ROW_NUMBERS
    return "unused", _NO_MEANING if any(table.columns[column]) else _EMPTY


def _unused_columns(table: Table) -> dict[str, list[str]]:
    """The titles, by reason. A table that was turned has no columns of its own to account for."""
    by_reason: dict[str, list[str]] = {}
    for column in table.all if table.roles or not table.reshaped else ():
        role, reason = column_role(table, column)
        if role == "unused":
            by_reason.setdefault(reason, []).append(table.title(column))
    return by_reason


def column_notes(table: Table) -> list[str]:
    """A note for the columns that the user may have meant to be read."""
    return [
        f"{NOT_USED} from {table.source}: {'columns' if len(titles) > 1 else 'column'} "
        f"{listing([repr(title) for title in titles])} ({reason})."
        for reason, titles in _unused_columns(table).items()
        if reason not in (BY_CHOICE, ROW_NUMBERS, _EMPTY)
    ]


def unused_parts(files: Sequence[Contents]) -> list[Unused]:
    return [unused for file in files for unused in _unused_in(file)]


def _unused_in(file: Contents) -> Iterator[Unused]:
    name = file.path.name
    if file.role == "unused":
        yield Unused(name, "file", (), file.why_unused)
        return
    for table in file.tables:
        yield from (Unused(name, "columns", tuple(t), reason) for reason, t in _unused_columns(table).items())
        if table.other_lines:
            lines = tuple(map(str, table.other_lines[:1000]))
            yield Unused(name, "lines", lines, "a title, a comment or repeated names")
    by_reason: dict[str, list[str]] = {}
    for variable, what in file.skipped.items():
        by_reason.setdefault(f"it is {what}", []).append(variable)
    for variable in _unread_variables(file) if file.table is None else ():
        is_stack = variable in file.arrays and len(file.arrays[variable].long_axes) > 2
        reason = "another array was read as the recording" if is_stack else "reading needed nothing from it"
        by_reason.setdefault(reason, []).append(variable)
    yield from (Unused(name, "variables", tuple(found[:1000]), reason) for reason, found in by_reason.items())


def _unread_variables(file: Contents) -> list[str]:
    """Each as the outermost struct or cell array of which nothing was used."""

    def outwards_in(name: str) -> list[str]:
        return [name[: cut.start()] for cut in re.finditer(r"[.({]|$", name)]

    present = [*file.arrays, *file.texts]
    used = {name for name in present if name in file.used or name.partition("{")[0] in file.used}
    touched = {part for name in used for part in outwards_in(name)}
    outermost = (
        next((p for p in outwards_in(name) if p not in touched), name) for name in present if name not in used
    )
    return list(dict.fromkeys(outermost))
