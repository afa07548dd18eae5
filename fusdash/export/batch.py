"""The tables from the results of one set-up on several recordings."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from fusdash.methods.base import Measures
from fusdash.methods.registry import METHOD_MODULES, find_method
from fusdash.model import InputError, Result
from fusdash.workspace import UserSpace

_KEYS = ["recording", "region", "source"]


@dataclass(frozen=True, eq=False)
class BatchTables:
    measured: pd.DataFrame  # the method's measures by recording, region and source; empty if it has none
    summary: pd.DataFrame  # each result's components, or else its summary
    measures: Measures | None
    titles: dict[str, str]  # of the sources, by name
    faults: list[str]  # why results are left out

    @property
    def has_curves(self) -> bool:
        """Then the measures describe those curves, and are the batch's main table."""
        return not self.measured.empty and self.measures is not None and self.measures.curves is not None


def batch_tables(space: UserSpace, batch: str) -> BatchTables:
    entries = sorted(space.results.list(batch=batch), key=lambda one: (one.recording_name, one.recording_id))
    namesakes = Counter(entry.recording_name for entry in entries)
    measured, summary, faults, measures, titles = [], [], [], None, dict[str, str]()
    for entry in entries:
        name = entry.recording_name
        name += f" ({entry.recording_id[:4]})" if namesakes[name] > 1 else ""
        try:
            result = space.results.open(entry.id)
        except InputError as error:
            faults.append(f"{name} is left out. {error}")
            continue
        # A number that a warning qualifies must not travel without it.
        about = {"recording": name, "warnings": " ".join(result.warnings)}
        measures = find_method(result.method).measures if result.method in METHOD_MODULES else None
        if measures is not None and measures.table in result.tables:
            measured.append(result.tables[measures.table].assign(**about))
        summary.append(_summary(result).assign(**about))
        titles |= {component.name: component.title for component in result.components}
    return BatchTables(_joined(measured), _joined(summary), measures, titles, faults)


def _summary(result: Result) -> pd.DataFrame:
    if result.components:
        return pd.DataFrame([{"component": one.title, **one.metrics} for one in result.components])
    return pd.DataFrame([{name: v for name, v in result.summary.items() if isinstance(v, int | float | str)}])


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table[sorted(table.columns, key=lambda n: _KEYS.index(n) if n in _KEYS else 3 + (n == "warnings"))]
