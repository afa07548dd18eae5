"""One table from the results of one set-up on several recordings."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from fusdash.model import InputError, Result
from fusdash.workspace import UserSpace

_KEYS = ["recording", "region", "source"]


@dataclass(frozen=True, eq=False)
class BatchTable:
    frame: pd.DataFrame
    has_hrfs: bool
    faults: list[str]  # why results are left out


def batch_table(space: UserSpace, batch: str) -> BatchTable:
    """HRF metrics by recording, region and source. For a method without HRFs, its components or summary."""
    entries = sorted(space.results.list(batch=batch), key=lambda one: (one.recording_name, one.recording_id))
    namesakes = Counter(entry.recording_name for entry in entries)
    frames, faults, has_hrfs = [], [], False
    for entry in entries:
        name = entry.recording_name
        name += f" ({entry.recording_id[:4]})" if namesakes[name] > 1 else ""
        try:
            result = space.results.open(entry.id)
        except InputError as error:
            faults.append(f"{name} is left out. {error}")
            continue
        has_hrfs |= "hrf_metrics" in result.tables
        # A number that a warning qualifies must not travel without it.
        frames.append(_rows(result).assign(recording=name, warnings=" ".join(result.warnings)))
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    keys = [key for key in _KEYS if key in table]
    order = sorted(
        table.columns, key=lambda name: keys.index(name) if name in keys else 3 + (name == "warnings")
    )
    return BatchTable(table[order], has_hrfs, faults)


def _rows(result: Result) -> pd.DataFrame:
    if "hrf_metrics" in result.tables:
        return result.tables["hrf_metrics"]
    if result.components:
        return pd.DataFrame([{"component": one.title, **one.metrics} for one in result.components])
    return pd.DataFrame([{name: v for name, v in result.summary.items() if isinstance(v, int | float | str)}])
