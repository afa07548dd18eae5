"""PsychoPy's .log file, as a table like that of its CSV file."""

from __future__ import annotations

import re
from pathlib import Path

from fusdash.io import limits
from fusdash.io.tables.table import Table
from fusdash.io.tables.text import decode_text
from fusdash.model import InputError

LINE = re.compile(r"(?m)^\d+\.\d+ \t(?:EXP|DATA|INFO|WARNING|DEBUG) \t")
_DRAWN = re.compile(r"(?m)^(\d+\.\d+) \tEXP \t(.+?): autoDraw = (True|False)")


def read_log(path: Path) -> Table:
    """When each component started and stopped being drawn."""
    limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
    columns: dict[str, list[str]] = {}
    for time, name, state in _DRAWN.findall(decode_text(path.read_bytes())[0]):
        started, stopped = (columns.setdefault(f"{name}.{edge}", []) for edge in ("started", "stopped"))
        if (len(started) > len(stopped)) != (state == "True"):  # PsychoPy repeats a state at a routine's end
            (started if state == "True" else stopped).append(time)
    if not (count := max(map(len, columns.values()), default=0)):
        raise InputError(f"'{path.name}' is a PsychoPy log in which nothing is drawn. Give its CSV file.")
    padded = [[*cells, *[""] * (count - len(cells))] for cells in columns.values()]
    return Table(f"'{path.name}'", list(columns), list(padded), range(1, count + 1))
