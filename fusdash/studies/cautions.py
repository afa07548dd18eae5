"""The reasons to doubt a group result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fusdash.model import Result
from fusdash.model.study import Member
from fusdash.model.wording import counted, listed
from fusdash.numerics.stats.permutation import smallest_p
from fusdash.studies.design import Layout
from fusdash.studies.runs import Analysed
from fusdash.studies.wording import ALPHA, source_title


def unit_of(result: Result) -> str:
    return next((str(value) for name, value in result.summary.items() if name.endswith("unit") and value), "")


def about_recordings(analysed: Sequence[Analysed], unplaced: Sequence[Member]) -> Iterator[str]:
    if failed := [one for one in analysed if one.error]:
        yield (
            f"{counted(len(failed), 'recording')} could not be analysed: "
            f"{listed([one.member.name for one in failed])}. The first gave this reason: {failed[0].error}"
        )
    if unplaced:
        yield (
            f"{listed([m.name for m in unplaced])}: left out, since the table gives no value to compare "
            "them by."
        )
    results = [(one.member, one.result) for one in analysed if one.result]
    first_with: dict[str, Member] = {}
    for member, result in results:
        if (first := first_with.setdefault(result.origin.fingerprint, member)).subject != member.subject:
            yield (
                f"Subjects '{first.subject}' and '{member.subject}' have the very same data, so one animal "
                "counts twice. Check the table's files."
            )
            break
    if len(units := {unit_of(result) or "none" for _, result in results}) > 1:
        yield (
            f"The recordings' values have different units ({listed(sorted(units))}). Scale all in the same "
            "way."
        )


def about_design(layout: Layout, combined: pd.DataFrame, tests: pd.DataFrame) -> Iterator[str]:
    for names in (layout.group_of, layout.groups, layout.levels):
        spellings = pd.Series(list(names))
        if len(
            twins := spellings[
                spellings.str.casefold().str.replace(r"\s|\.$", "", regex=True).duplicated(keep=False)
            ]
        ):
            yield (f"{listed(list(twins))} are spelled almost alike, and were kept apart. Check the table.")
    main = layout.comparisons()[0]
    subjects = list(layout.group_of)
    if within := layout.design.within:
        level_counts = combined.groupby("subject")[within].nunique()
        subjects = [name for name in subjects if level_counts.get(name) == len(layout.levels)]
        if lacking := [name for name in layout.group_of if name not in subjects]:
            yield (
                f"{listed(lacking)}: not measured at every {within}, and left out of the tests that need all."
            )
    groups = pd.factorize(np.array([layout.group_of[name] for name in subjects]))[0]
    if len(groups) and (least := smallest_p(groups, main.between)) >= ALPHA:
        yield f"There are too few subjects: no permutation test can give a p below {least:.2g}. " + (
            "Add subjects."
            if layout.design.permutation
            else "These p values rest wholly on a normal distribution, which so few values cannot show."
        )
    if untested := int(tests.p.isna().sum()):
        yield (
            f"{untested} of {counted(len(tests), 'test')} could not be made, since a group has fewer than "
            "two subjects with a value, or their values are all the same."
        )


def notes_on_design(layout: Layout, main_tests: pd.DataFrame) -> Iterator[str]:
    if not (layout.design.between or layout.design.within):
        yield (
            "No factor is compared, so each mean is tested against 0. For a latency or a width, only the "
            "interval tells anything."
        )
    # Welch's degrees of freedom fall towards those of the smallest group as that varies more.
    sizes = Counter(layout.group_of.values()).values()
    is_welch = len(set(sizes)) > 1 and not layout.design.permutation and main_tests.df2.notna().any()
    if is_welch and main_tests.df2.median() < 1.5 * (min(sizes) - 1):
        yield (
            "The smallest group varies most. Corrected p values can then be somewhat too small, "
            "and permutation tests are safer."
        )


def about_regions(missing: pd.DataFrame) -> Iterator[str]:
    if len(missing):
        yield (
            f"{counted(missing.recording.nunique(), 'recording')} gave no value for some regions or sources "
            f"({listed(list(missing.region.unique()))}). Nothing was filled in, so n differs between tests."
        )


def about_doubted_values(gathered: pd.DataFrame, trusted: str | None) -> Iterator[str]:
    if trusted in gathered and len(doubted := gathered[gathered[trusted].eq(False)]):
        regions = doubted.region.value_counts().index
        yield (
            f"The method doubts {len(doubted)} of {len(gathered)} of the recordings' values, most often in "
            f"{listed(list(regions))}. They are included, since leaving them out would favour strong "
            "responses."
        )


def about_matches(matches: pd.DataFrame) -> Iterator[str]:
    for source, rows in matches[matches.matched_to != ""].groupby("matched_to"):
        for mark, fault in (("unstable", "is unstable"), ("doubtful", "is a doubtful match")):
            if count := int(rows.marks.str.contains(mark).sum()):
                yield (
                    f"{source_title(str(source))} {fault} in {count} of {counted(len(rows), 'recording')}. "
                    "Check the table of matched sources, and correct or leave out what is wrong."
                )
