"""A study's table as text that a user edits, or replaces by pasting from a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fusdash.io.contents import stem
from fusdash.model import InputError
from fusdash.model.study import Member
from fusdash.model.typed_lists import as_typed
from fusdash.studies.discovery import name_parts
from fusdash.studies.table import member_of, members_table, parse_rows


def table_as_text(members: Sequence[Member]) -> str:
    """CSV, with spaces that line up the columns."""
    frame = members_table(members)
    rows = [[as_typed([cell]) if cell else "" for cell in row] for row in (frame.columns, *frame.to_numpy())]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = (
        "".join(f"{c},".ljust(w) for c, w in zip(row[:-1], widths, strict=False)) + row[-1] for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def with_edits(members: Sequence[Member], text: str) -> tuple[Member, ...]:
    """The members that `text` lists by name or by file, in its order and with its columns."""
    column = "file" if re.search(r"(?i)\bfile\b", text.strip().partition("\n")[0]) else "recording"
    known = {label: member for member in members for label in (member.key, member.name)}
    edited: dict[str, Member] = {}
    for row in parse_rows(text, (column, "subject")):
        label = row.pop(column)
        if (member := known.get(label) or known.get(stem(Path(label)))) is None:
            raise InputError(
                f"The table lists '{label}', but no recording has that name. Check its spelling."
            )
        if member.name in edited:
            raise InputError(f"The table lists '{label}' twice. Keep one of its rows.")
        new = member_of(row, member.key, member.name)
        reason = new.excluded if "excluded" in row else member.excluded
        edited[member.name] = replace(new, options=member.options | new.options, excluded=reason)
    return tuple(edited.values())


def with_name_parts(text: str, pattern: str) -> list[Member]:
    """The table's recordings, with columns from their names. Without a subject, each is its own."""
    rows = parse_rows(text, ("recording",))
    names = [row["recording"] for row in rows]
    return [
        member_of({"subject": name, "excluded": row.get("excluded", ""), **parts}, name, name)
        for name, row, parts in zip(names, rows, name_parts(names, pattern), strict=True)
    ]
