"""The last step of reading: what was given and has found no use is marked, and said."""

from __future__ import annotations

from fusdash.io.accounting import NOT_USED, column_notes, column_role
from fusdash.io.contents import Contents
from fusdash.io.detection import NOT_OPENED
from fusdash.io.faults import Question, listing
from fusdash.io.inference.source import Source
from fusdash.io.options import NOTHING, column_roles
from fusdash.io.tables.table import BY_CHOICE

OTHER_RECORDING = "another file is the recording"
_MAY_HOLD_EVENTS = (".txt", ".log", ".1d", ".par", ".xls")


def settle_roles(source: Source) -> None:
    _require_given_roles(source)
    for file in source.files:
        if file is source.data.file:
            file.role = "data"
        elif reason := _why_unused(file, source):
            file.set_aside(reason)
        file.role = file.role or "parameters"
    by_reason: dict[str, list[str]] = {}
    for file in source.files:
        if file.role != "unused":
            source.log.note(*(note for table in file.tables for note in column_notes(table)))
        elif _is_worth_a_note(file):
            by_reason.setdefault(file.why_unused, []).append(f"'{file.path.name}'")
    source.log.note(*(f"{NOT_USED}: {listing(names)} ({reason})." for reason, names in by_reason.items()))


def _why_unused(file: Contents, source: Source) -> str:
    options = source.options
    if file.role in ("data", "parameters", "unused") or not file.used.isdisjoint(
        {file.path.name, *file.arrays}
    ):
        return ""
    if (
        file.role is not None
        and file.table is not None
        and (file.table.roles or file.table.reshaped or not file.table.lines)
    ):
        return ""
    if file.role is None:
        holds_signals = any(len(array.long_axes) > 1 for array in file.arrays.values()) or file.table
        return OTHER_RECORDING if holds_signals else "nothing in it has a known meaning"
    if getattr(options, file.role) == NOTHING:
        return BY_CHOICE
    if file.role == "rois" and file.table is not None:
        return "there is no label image for it to name"
    return f"the {'ROIs' if file.role == 'rois' else file.role} were taken from elsewhere"


def _is_worth_a_note(file: Contents) -> bool:
    if file.why_unused == NOT_OPENED:
        return file.path.suffix.lower() in _MAY_HOLD_EVENTS and "readme" not in file.path.name.lower()
    return file.why_unused != BY_CHOICE and not file.format.startswith("EchoFrame")


def _require_given_roles(source: Source) -> None:
    """A role that the user gave must have been followed."""
    for key, role in column_roles(source.options.columns).items():
        actual = [
            column_role(table, column)[0]
            for file in source.files
            for table in file.tables
            for column in table.all
            if key in (table.title(column), f"{file.path.name}:{table.title(column)}")
        ]
        if not actual:
            raise Question("columns", f"No table has a column '{key}'. Check its name.")
        if role not in actual:
            raise Question(
                "columns", f"Column '{key}' cannot have the role {role} in this table. Choose another."
            )
