"""Which blind sources of different recordings are the same. Matching never sees the groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from fusdash.methods.base import Measures
from fusdash.model import InputError, Result
from fusdash.numerics.stats.matching import match_items
from fusdash.studies.runs import Analysed

_LAG_COUNT = 40
# A match is doubtful below this likeness, or where another source of the group is within the margin.
_LEAST_LIKENESS, _LEAST_MARGIN = 0.5, 0.05


def match_sources(
    analysed: Sequence[Analysed], measures: Measures, corrections: Mapping[str, Mapping[str, str]]
) -> pd.DataFrame:
    """A row for each source of each recording, with the group's source and the evidence for it."""
    results = {one.member.name: one.result for one in analysed if one.result}
    subjects = {one.member.name: one.member.subject for one in analysed}
    rows = [
        {"recording": name, "subject": subjects[name], "source": source, **_traits(result, source)}
        for name, result in results.items()
        for source in result.tables[measures.table].source.unique()
    ]
    table = pd.DataFrame(rows)
    shapes = _shape_likeness(table, results, measures)
    stimuli = _stimulus_likeness(table, results)
    labels, likeness = match_items(
        np.where(np.isnan(stimuli), shapes, (shapes + stimuli) / 2),
        pd.factorize(table.recording)[0],
        pd.factorize(table.subject)[0],
    )
    names = [f"task_{number + 1}" for number in range(likeness.shape[1])]
    pairs = zip(table.recording, table.source, labels, strict=True)
    wanted = [corrections.get(name, {}).get(source, names[label]) for name, source, label in pairs]
    # Another subject may change the order of the classes. They take the names that the corrections mean.
    votes = np.equal.outer(np.arange(len(names)), labels).astype(int) @ np.equal.outer(wanted, names)
    order = linear_sum_assignment(votes, maximize=True)[1]
    found, likeness = [names[order[label]] for label in labels], likeness[:, np.argsort(order)]
    table["matched_to"] = _corrected(table, found, names, corrections)
    chosen = np.equal.outer(table.matched_to.to_numpy(str), np.array(names))
    table["likeness"] = np.fmax.reduce(np.where(chosen, likeness, np.nan), axis=1)
    table["next_best"] = np.fmax.reduce(np.where(chosen, np.nan, likeness), axis=1)
    marks = {
        "corrected": table.matched_to != found,
        "unstable": table.pop("unstable"),
        "doubtful match": (table.matched_to == found)
        & ((table.likeness < _LEAST_LIKENESS) | (table.likeness - table.next_best < _LEAST_MARGIN)),
    }
    table["marks"] = [", ".join(mark for mark, has in marks.items() if has[row]) for row in table.index]
    return table


def _traits(result: Result, source: str) -> dict[str, object]:
    scores = _scores(result, source)
    condition = max(scores, key=scores.__getitem__, default="")
    # Where a result is unreliable and names no source for it, the doubt is on all.
    unstable = result.summary.get("unstable_sources")
    is_unstable = source in unstable if unstable else result.summary.get("reliable") is False
    return {
        "follows": condition,
        "r": scores.get(condition, np.nan),
        "stability": result.summary.get("stability", {}).get(source) or np.nan,
        "unstable": is_unstable,
    }


def _scores(result: Result, source: str) -> dict[str, float]:
    """The source's correlation with the conditions that it was paired with."""
    if (scores := result.tables.get("scores")) is None:
        return {}
    own = scores[scores.source == source]
    return dict(zip(own.condition, own.r.fillna(0), strict=True))


def _shape_likeness(table: pd.DataFrame, results: Mapping[str, Result], measures: Measures) -> np.ndarray:
    """The correlation of two sources' HRFs, over the lags of all the regions that both have."""
    curves = {name: result.tables[str(measures.curves)] for name, result in results.items()}
    lags_s = np.linspace(0, min(frame.time_s.max() for frame in curves.values()), _LAG_COUNT)
    shapes = []
    for name, source in zip(table.recording, table.source, strict=True):
        regions = curves[name][curves[name].source == source].groupby("region")
        shapes.append(pd.concat({r: pd.Series(np.interp(lags_s, c.time_s, c.value)) for r, c in regions}))
    return pd.concat(shapes, axis=1, ignore_index=True).corr().fillna(0).to_numpy()


def _stimulus_likeness(table: pd.DataFrame, results: Mapping[str, Result]) -> np.ndarray:
    """1 minus the largest difference between two sources' correlations with a condition; NaN without any."""
    scores = [
        _scores(results[name], source) for name, source in zip(table.recording, table.source, strict=True)
    ]
    r = pd.DataFrame(scores, index=table.index).fillna(0).to_numpy(float)
    known = np.array([len(results[name].origin.events) > 0 for name in table.recording]) & bool(r.size)
    return np.where(np.outer(known, known), 1 - np.abs(r[:, None] - r).max(axis=-1, initial=0), np.nan)


def _corrected(
    table: pd.DataFrame, found: list[str], names: list[str], corrections: Mapping[str, Mapping[str, str]]
) -> list[str]:
    pairs = list(zip(table.recording, table.source, strict=True))
    matched = [
        corrections.get(name, {}).get(source, auto) for (name, source), auto in zip(pairs, found, strict=True)
    ]
    seen = set()
    for (name, _), target in zip(pairs, matched, strict=True):
        if target not in ("", *names):
            raise InputError(f"'{name}' has a source matched to '{target}'. Choose among {', '.join(names)}.")
        if target and (name, target) in seen:
            raise InputError(f"Two sources of '{name}' are matched to the same source. Change one of them.")
        seen.add((name, target))
    return matched
