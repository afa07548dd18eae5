"""From the recordings' results to one value for each subject, and the tests of those values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fusdash.methods.base import Measures
from fusdash.model.study import Study
from fusdash.numerics.stats.group import group_test, holm
from fusdash.numerics.stats.permutation import permutation_test
from fusdash.studies.design import Comparison, Layout
from fusdash.studies.runs import Analysed

# By recording and its own source, the group's source. None where sources have names already.
Renaming = Mapping[tuple[str, str], str] | None
PERMUTATIONS = 10_000
PAIR_COLUMNS = ["region_a", "region_b"]
_KEYS = ["recording", "source", "region"]
_TEST_COLUMNS = (
    "measure", "source", "region", "comparison", "test", "n", "estimate", "low", "high", "p", "p_adjusted",
    "statistic", "df1", "df2",
)  # fmt: skip


def design_columns(study: Study) -> list[str]:
    """What tells a subject's values apart once its runs are combined."""
    compares_runs = "run" in (study.design.between, study.design.within)
    return ["subject", *study.factors, *["run"] * compares_runs]


def design_table(analysed: Sequence[Analysed], columns: Sequence[str]) -> pd.DataFrame:
    """The design's `columns` for each `recording`."""
    members = [one.member for one in analysed]
    levels = [{name: member.level(name) for name in columns} for member in members]
    table = pd.DataFrame(levels).assign(subject=[member.subject for member in members])
    table.insert(0, "recording", [member.name for member in members])
    return table


def gather(analysed: Sequence[Analysed], table: str, renaming: Renaming) -> pd.DataFrame:
    """One table of all results, with the column `recording`, under the group's sources.

    Factors are joined only to the columns that are needed, since one may be called amplitude as well.
    """
    frames = []
    for one in analysed:
        if one.result is None or (frame := one.result.tables.get(table)) is None or frame.empty:
            continue
        frame = frame.assign(recording=one.member.name)
        if renaming is not None:
            frame = frame.assign(source=[renaming.get((one.member.name, name), "") for name in frame.source])
            frame = frame[frame.source != ""]
        frames.append(frame)
    if not frames:
        return pd.DataFrame(columns=_KEYS)
    return _with_pairs_in_one_order(pd.concat(frames, ignore_index=True))


def run_values(gathered: pd.DataFrame, design: pd.DataFrame, measures: Measures) -> pd.DataFrame:
    """A row for each number of each recording."""
    present = [name for name in measures.columns if name in gathered]
    values = gathered[[*_KEYS, *present]].melt(_KEYS, present, "measure", "value").astype({"value": float})
    return design.merge(values[np.isfinite(values.value)], "right", "recording")


def run_curves(gathered: pd.DataFrame, design: pd.DataFrame) -> pd.DataFrame:
    return design.merge(gathered[[*_KEYS, "time_s", "value"]], "right", "recording")


def combine_runs(values: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    keys = [*columns, "source", "region", "measure"]
    return values.groupby(keys, sort=False, as_index=False).value.mean()


def run_tests(combined: pd.DataFrame, layout: Layout, seed: int) -> pd.DataFrame:
    """Each comparison in each region. A family is the regions of one measure, source and comparison."""
    frames = []
    for (measure, source), rows in combined.groupby(["measure", "source"], sort=False):
        regions = pd.Index(rows.region.unique(), name="region")
        cube = layout.cube(rows, regions)
        families: dict[str, list[pd.DataFrame]] = {}
        for comparison in layout.comparisons():
            about = {"measure": measure, "source": source, "region": regions, "comparison": comparison.name}
            frame = pd.DataFrame(about | _test(cube, layout, comparison, seed))
            families.setdefault(comparison.family or comparison.name, []).append(frame)
        for family in families.values():
            frame = pd.concat(family)
            permuted = np.minimum(frame.p_adjusted * len(family), 1)
            frames.append(
                frame.assign(p_adjusted=permuted if layout.design.permutation else holm(frame.p.to_numpy()))
            )
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_TEST_COLUMNS)


def _test(cube: np.ndarray, layout: Layout, comparison: Comparison, seed: int) -> dict[str, object]:
    values, groups = layout.select(cube, comparison)
    found = group_test(values, groups, between=comparison.between, within=comparison.within)
    statistic = comparison.statistic(found)
    name, p, adjusted = comparison.test, found.p, found.p
    if layout.design.permutation and np.isfinite(p).any():
        complete = np.isfinite(values).all(axis=1).any(axis=1)
        permuted = permutation_test(
            values[complete],
            groups[complete],
            between=comparison.between,
            within=comparison.within,
            rng=np.random.default_rng(seed),
            draws=PERMUTATIONS,
        )
        name, p, adjusted = f"{name}, by permutation", permuted.p, permuted.p_adjusted
    numbers = (
        name,
        found.count,
        found.estimate,
        found.low,
        found.high,
        p,
        adjusted,
        statistic,
        found.df1,
        found.df2,
    )
    return dict(zip(_TEST_COLUMNS[4:], numbers, strict=True))


def _with_pairs_in_one_order(table: pd.DataFrame) -> pd.DataFrame:
    """Recordings may list their regions in different orders. A pair takes the name that it had first."""
    if not set(PAIR_COLUMNS) <= set(table):
        return table
    pair = np.sort(table[PAIR_COLUMNS].to_numpy(str), axis=1)
    return table.assign(region=table.groupby([pair[:, 0], pair[:, 1]]).region.transform("first"))
