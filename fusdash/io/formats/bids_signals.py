"""BIDS tables without a header, _stim, _physio and _motion, whose names and rate are in files beside them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from fusdash.io.contents import Contents, stem
from fusdash.io.faults import MORE_FILES, Question
from fusdash.io.formats import sidecar
from fusdash.io.formats.table import read_text_rows
from fusdash.io.tables.table import Table
from fusdash.model import InputError

SIGNALS = re.compile(r"(?:^|_)(stim|physio|motion)\.tsv(\.gz)?$")
DESCRIPTIONS = re.compile(r"(?:^|_)(?:(stim|physio|motion|events)\.json|(channels)\.tsv)$")
FORMAT = "BIDS signals"


def described(path: Path, table: Table, others: Sequence[Path]) -> Contents | None:
    """The table with its columns' names and its rate, if it is one of these and is described."""
    kind = SIGNALS.search(path.name)
    if not kind:
        return None
    values = Contents(path, sidecar.FORMAT)
    for description in _describing(path, f"{kind[1]}.json", others):
        found = sidecar.read_json(description)
        values.arrays, values.texts = values.arrays | found.arrays, values.texts | found.texts
    rate = values.number("SamplingFrequency") or 0
    if not rate > 0:
        if kind[2] and table.header is None:
            raise Question(MORE_FILES, f"'{path.name}' needs its SamplingFrequency. Add '{stem(path)}.json'.")
        return None
    titles = values.text_list("Columns") or _channels(_describing(path, "channels.tsv", others))
    titles = [
        f"{title} ({unit})"
        if (unit := values.text(f"{title}.Units")) and kind[1] == "physio" and " " not in unit
        else title
        for title in titles
    ]
    if titles and len(titles) != len(table.columns):
        raise InputError(
            f"'{path.name}' has {len(table.columns)} columns, and its sidecar {len(titles)}. Mend it."
        )
    table.header, table.sampling = titles or table.header, (rate, values.number("StartTime") or 0.0)
    return Contents(path, FORMAT, table=table, role="regressors")


def _describing(path: Path, ending: str, others: Sequence[Path]) -> list[Path]:
    """The files with this ending that apply by inheritance, the most specific last."""
    own = sidecar.bids_entities(path)
    found = [
        other
        for other in others
        if other.name.rpartition("_")[2] == ending and sidecar.bids_entities(other) <= own
    ]
    return sorted(found, key=lambda p: (stem(p) == stem(path), len(p.parts), len(sidecar.bids_entities(p))))


def _channels(paths: Sequence[Path]) -> list[str]:
    """The names in a _channels.tsv, with their units. A channel of the type LATENCY holds the times."""
    if not paths:
        return []
    (_, header), *rows = read_text_rows(paths[-1])
    channels = [dict(zip(header, cells, strict=False)) for _, cells in rows]
    return [
        "time"
        if channel.get("type") == "LATENCY"
        else channel["name"]
        if channel.get("units", "n/a") == "n/a"
        else f"{channel['name']} ({channel['units']})"
        for channel in channels
    ]
