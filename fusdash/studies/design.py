"""The comparisons that a study's design calls for, and the subjects that each takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from fusdash.model import InputError
from fusdash.model.study import Design, Member, Study
from fusdash.numerics.stats.group import GroupTest

_MOST_LEVELS = 12


@dataclass(frozen=True)
class Comparison:
    name: str
    groups: tuple[str, ...]  # of the factor between subjects; ("",) without one
    levels: tuple[str, ...]  # likewise within subjects
    between: bool = False  # the groups are compared, and not averaged
    within: bool = False
    family: str = ""  # follow-up comparisons that are corrected together; empty for a main one

    @property
    def is_signed(self) -> bool:
        """Whether its effect is one difference, and not the largest of several."""
        return not ((self.between and len(self.groups) > 2) or (self.within and len(self.levels) > 2))

    @property
    def title(self) -> str:
        """Short enough for a panel."""
        return "interaction" if self.between and self.within else self.name

    def statistic(self, found: GroupTest) -> np.ndarray:
        """t, or F for more than two levels."""
        return np.sign(found.estimate) * np.sqrt(found.f) if self.is_signed else found.f

    @property
    def test(self) -> str:
        if self.within and len(self.levels) > 2:
            return "Mixed ANOVA (Huynh)" if len(self.groups) > 1 else "Repeated-measures ANOVA (Huynh-Feldt)"
        if not self.is_signed:
            return "Welch's ANOVA"
        return (
            "Welch's t-test"
            if len(self.groups) > 1
            else "Paired t-test"
            if self.within
            else "One-sample t-test"
        )


@dataclass(frozen=True)
class Layout:
    """Who is in which group, and the levels that each should have."""

    design: Design
    group_of: dict[str, str]  # by subject
    groups: tuple[str, ...]
    levels: tuple[str, ...]

    @classmethod
    def of(cls, members: Sequence[Member], design: Design) -> Layout:
        """Raises for a design that these members cannot have. Those without a level are left out."""
        _check_columns(members, design)
        members = [member for member in members if has_levels(member, design)]
        group_of: dict[str, str] = {}
        for member in members:
            group = member.level(design.between or "")
            if group_of.setdefault(member.subject, group) != group:
                raise InputError(
                    f"Subject '{member.subject}' is in both '{group_of[member.subject]}' and '{group}'. If "
                    f"these are two animals, give them different names. If not, compare {design.between} "
                    "within subjects."
                )
        groups = tuple(dict.fromkeys(group_of.values()))
        levels = tuple(dict.fromkeys(member.level(design.within or "") for member in members))
        for column, found in ((design.between, groups), (design.within, levels)):
            if column and not 2 <= len(found) <= _MOST_LEVELS:
                raise InputError(
                    f"A comparison needs 2 to {_MOST_LEVELS} different values of {column}, and the "
                    f"recordings that can be used have {len(found)}. Check the table, or compare another "
                    "column."
                )
        if design.within and len({(m.subject, m.level(design.within)) for m in members}) == len(group_of):
            raise InputError(
                f"No subject has more than one value of {design.within}. Compare it between subjects, "
                "or give each animal the same subject name throughout."
            )
        return cls(design, group_of, groups, levels)

    @property
    def overall(self) -> Comparison:
        return Comparison("mean against 0", self.groups, self.levels)

    def comparisons(self) -> list[Comparison]:
        """The main ones first: the interaction, if there is one, then the groups, then the levels."""
        groups, levels = self.groups, self.levels
        between = Comparison(_versus(groups), groups, levels, between=True)
        within = Comparison(_versus(levels), groups, levels, within=True)
        if len(groups) == len(levels) == 1:
            return [self.overall]
        if len(levels) == 1:
            return [between, *_pairs(between)]
        if len(groups) == 1:
            return [within, *_pairs(within)]
        interaction = replace(between, name=f"interaction: ({between.name}) x ({within.name})", within=True)
        by_level = [
            replace(between, name=f"{between.name}, at {level}", levels=(level,), family="groups by level")
            for level in levels
        ]
        by_group = [
            replace(within, name=f"{within.name}, in {group}", groups=(group,), family="levels by group")
            for group in groups
        ]
        return [interaction, between, within, *_pairs(between), *_pairs(within), *by_level, *by_group]

    def cube(self, table: pd.DataFrame, features: pd.Index) -> np.ndarray:
        """`table.value` as (subject, level, feature), averaged over the columns that are not compared."""
        cube = np.zeros((2, len(self.group_of), len(self.levels), len(features)))
        keys = (
            pd.MultiIndex.from_frame(table[features.names]) if features.nlevels > 1 else table[features.name]
        )
        within = table[self.design.within] if self.design.within else [""] * len(table)
        places = np.array(
            [
                pd.Index(list(self.group_of)).get_indexer(table.subject),
                pd.Index(self.levels).get_indexer(within),
                features.get_indexer(keys),
            ]
        )
        used = (places >= 0).all(axis=0) & np.isfinite(table.value.to_numpy())
        np.add.at(cube[0], tuple(places[:, used]), table.value.to_numpy()[used])
        np.add.at(cube[1], tuple(places[:, used]), 1)
        return cube[0] / np.where(cube[1] > 0, cube[1], np.nan)

    def select(self, cube: np.ndarray, comparison: Comparison) -> tuple[np.ndarray, np.ndarray]:
        """The part of `cube` that a comparison takes, and its subjects' groups as numbers."""
        groups = pd.Index(comparison.groups).get_indexer(list(self.group_of.values()))
        values = cube[groups >= 0][:, [self.levels.index(level) for level in comparison.levels]]
        return values, groups[groups >= 0]

    def cells(self) -> list[tuple[str, np.ndarray, int]]:
        """Each group at each level: its name, which subjects it holds, and the level's number."""
        membership = np.array(list(self.group_of.values()))
        return [
            (", ".join(filter(None, (group, level))) or "All subjects", membership == group, number)
            for group in self.groups
            for number, level in enumerate(self.levels)
        ]


def suggested_design(study: Study) -> Design:
    """The first factor that can be compared between subjects, and the first that can within."""

    def fits(design: Design) -> bool:
        try:
            layout = Layout.of(study.included, design)
        except InputError:
            return False
        return len(layout.groups) < len(layout.group_of)

    return Design(
        between=next((name for name in study.factors if fits(Design(between=name))), None),
        within=next((name for name in study.factors if fits(Design(within=name))), None),
    )


def has_levels(member: Member, design: Design) -> bool:
    return all(member.level(column) for column in (design.between, design.within) if column)


def _check_columns(members: Sequence[Member], design: Design) -> None:
    known = Study(members=tuple(members)).factors + ("run",) * any(member.run for member in members)
    for column in filter(None, (design.between, design.within)):
        if column not in known:
            remedy = f"Choose one of these: {', '.join(known)}." if known else "Add it to the table."
            raise InputError(f"The table has no factor '{column}'. {remedy}")
    if design.between and design.between == design.within:
        raise InputError(
            f"{design.between} is compared both between and within subjects. Choose one of the two."
        )


def _versus(levels: Sequence[str]) -> str:
    return f"{levels[1]} minus {levels[0]}" if len(levels) == 2 else " vs ".join(levels)


def _pairs(main: Comparison) -> list[Comparison]:
    if main.is_signed:
        return []
    if main.between:
        return [
            replace(main, name=_versus(two), groups=two, family="pairs of groups")
            for two in combinations(main.groups, 2)
        ]
    return [
        replace(main, name=_versus(two), levels=two, family="pairs of levels")
        for two in combinations(main.levels, 2)
    ]
