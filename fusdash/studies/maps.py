"""Group maps: the subjects' maps in one space, tested voxel by voxel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fusdash.methods.base import Context, Measures, Progress
from fusdash.model import Result
from fusdash.model.study import Member, Study
from fusdash.numerics.spatial.resampling import resample
from fusdash.numerics.stats.group import group_test
from fusdash.numerics.stats.permutation import permutation_test
from fusdash.studies.design import Comparison, Layout
from fusdash.studies.runs import Analysed

PERMUTATIONS = 2000
_LEAST_VESSEL_R = 0.8


@dataclass(frozen=True, eq=False)
class GroupMap:
    """The arrays have the shape of the common space, and are NaN where any subject lacks data."""

    source: str
    comparison: Comparison
    subject_count: int
    estimate: np.ndarray
    statistic: np.ndarray  # t, or F
    p_adjusted: np.ndarray


@dataclass(eq=False)
class GroupMaps:
    target: Result | None = None  # whose grid is the common space
    maps: list[GroupMap] = field(default_factory=list)
    alignment: str = ""  # how they came into one space, for the methods paragraph
    warnings: list[str] = field(default_factory=list)


def group_maps(
    analysed: Sequence[Analysed], study: Study, layout: Layout, measures: Measures, context: Context
) -> GroupMaps:
    mapped = [
        (one.member, one.result) for one in analysed if one.result and measures.maps in one.result.arrays
    ]
    if not mapped:
        return GroupMaps()
    found = _common_space(mapped, study.analysis.reference)
    if found.target is None:
        return found
    sources = list(
        dict.fromkeys(name for _, result in mapped for name in result.summary[str(measures.map_names)])
    )
    comparisons = list(
        dict.fromkeys([*(one for one in layout.comparisons() if not one.family), layout.overall])
    )
    count = len(sources) * len(comparisons)
    for source in sources:
        cube = _subject_maps(mapped, source, found.target, layout, measures)
        for comparison in comparisons:
            progress = partial(_report, context.progress, len(found.maps), count)
            values, groups = layout.select(cube, comparison)
            if made := _test_map(source, comparison, values, groups, study.analysis.seed, progress):
                found.maps.append(made)
            else:
                found.warnings.append(
                    f"There is no group map of {source} for {comparison.name}: too few subjects have that "
                    "map in the same place."
                )
    return found


def _report(progress: Progress, finished: int, count: int, done: float) -> None:
    progress("Permuting the maps", (finished + done) / count)


def _test_map(
    source: str,
    comparison: Comparison,
    values: np.ndarray,
    groups: np.ndarray,
    seed: int,
    progress: Callable[[float], None],
) -> GroupMap | None:
    """From (subject, level, [plane,] depth, lateral). None if too few subjects have a voxel in common."""
    complete = np.isfinite(values).all(axis=1).reshape(len(values), -1).any(axis=1)
    values, groups = values[complete], groups[complete]
    seen = np.isfinite(values).all(axis=(0, 1))
    if np.bincount(groups, minlength=len(comparison.groups)).min() < 2 or not seen.any():
        return None
    values, between, within = values[:, :, seen], comparison.between, comparison.within
    test = group_test(values, groups, between=between, within=within)
    permuted = permutation_test(
        values,
        groups,
        between=between,
        within=within,
        rng=np.random.default_rng(seed),
        draws=PERMUTATIONS,
        adjusted_only=True,
        progress=progress,
    )
    images = np.full((3, *seen.shape), np.nan, np.float32)
    images[:, seen] = test.estimate, comparison.statistic(test), permuted.p_adjusted
    return GroupMap(source, comparison, len(groups), *images)


def _common_space(mapped: Sequence[tuple[Member, Result]], reference: str | None) -> GroupMaps:
    target = next((result for member, result in mapped if member.key == reference), mapped[0][1])
    spaces = [result.origin.space for _, result in mapped]
    if reference is not None:
        return GroupMaps(target, alignment="were resampled onto the reference recording")
    if (
        all(space.placement for space in spaces)
        and len({s.placement.atlas for s in spaces if s.placement}) == 1
    ):
        return GroupMaps(target, alignment="were brought onto one grid through their places in the atlas")
    remedy = "Choose a reference recording to register them to, or place all of them on one atlas."
    if any(space.placement for space in spaces) or len({(s.shape, s.first_column) for s in spaces}) > 1:
        return GroupMaps(warnings=[f"There are no group maps, since the images share no grid. {remedy}"])
    found = GroupMaps(target, alignment="were compared on their common grid, without registration")
    if unlike := [
        member.name for member, result in mapped if not _vessel_r(result, target) >= _LEAST_VESSEL_R
    ]:
        found.warnings.append(
            f"The maps were not registered, and the vessels of {len(unlike)} of the recordings, such as "
            f"'{unlike[0]}', do not lie where those of the first do. {remedy}"
        )
    return found


def _vessel_r(first: Result, second: Result) -> float:
    images = np.array([first.origin.background, second.origin.background], float).reshape(2, -1)
    images = images[:, np.isfinite(images).all(axis=0)]
    return float(np.corrcoef(images)[0, 1]) if images.size and np.ptp(images, axis=1).all() else np.nan


def _subject_maps(
    mapped: Sequence[tuple[Member, Result]], source: str, target: Result, layout: Layout, measures: Measures
) -> np.ndarray:
    """(subject, level, ...). Runs are averaged first, then whatever else is not compared."""
    shape, subjects = target.origin.space.shape, list(layout.group_of)
    cells: dict[tuple[int, int], dict[object, list[Result]]] = {}
    for member, result in mapped:
        if source in result.summary[str(measures.map_names)]:
            place = (
                subjects.index(member.subject),
                layout.levels.index(member.level(layout.design.within or "")),
            )
            cells.setdefault(place, {}).setdefault((member.session, *member.factors.items()), []).append(
                result
            )

    def on_target(result: Result) -> np.ndarray:
        values = result.arrays[str(measures.maps)][
            list(result.summary[str(measures.map_names)]).index(source)
        ]
        if "to_common" not in result.arrays:
            return values.astype(float)
        return resample(
            values, np.linalg.solve(result.arrays["to_common"], target.arrays["to_common"]), shape
        )

    cube = np.full((len(subjects), len(layout.levels), *shape), np.nan)
    for place, kinds in cells.items():
        cube[place] = np.mean([sum(map(on_target, runs)) / len(runs) for runs in kinds.values()], axis=0)
    return cube
