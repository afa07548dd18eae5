"""The tables of a group result that tell what went into it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from fusdash.model import Findings
from fusdash.model.parts import Table
from fusdash.model.study import Study
from fusdash.model.wording import counted
from fusdash.studies.runs import Analysed
from fusdash.studies.table import members_table
from fusdash.studies.wording import source_title

_TITLES = {"matched_to": "Matched to", "r": "r with it", "next_best": "Next best", "excluded": "Reason"}


def add_matches(findings: Findings, matches: pd.DataFrame) -> None:
    findings.tables["matches"] = matches
    shown = matches.assign(
        source=matches.source.map(source_title), matched_to=matches.matched_to.map(source_title)
    )
    note = (
        "Likeness is the mean agreement, up to 1, with the other subjects' sources of that name, in "
        "their HRFs and in following the stimulus. Next best is the same for the group's other sources."
    )
    findings.parts.append(_table("Matched sources", shown.dropna(axis=1, how="all"), note))


def add_design(findings: Findings, study: Study, analysed: Sequence[Analysed], is_blind: bool) -> None:
    """The study's table, with the recordings that were left out and the regions that were missing."""
    failures = {one.member.name: f"It could not be analysed. {one.error}" for one in analysed if one.error}
    members = [replace(m, excluded=m.excluded or failures.get(m.name, "")) for m in study.members]
    findings.tables["recordings"] = design = members_table(members)
    if "excluded" in design:
        left_out = design.loc[design.excluded != "", ["recording", "subject", "excluded"]]
        findings.parts.append(_table("Recordings left out", left_out))
    if len(missing := findings.tables["missing"]):
        listed = missing.groupby(["recording", "source"], sort=False, as_index=False).region.agg(", ".join)
        listed["source"] = [source_title(name, is_blind) for name in listed.source]
        findings.parts.append(_table("Missing regions", listed))
    shown = design.drop(columns="excluded", errors="ignore")
    findings.parts.append(Table(title="Design", frame=shown, diagnostic=True))


def add_remarks(findings: Findings, analysed: Sequence[Analysed]) -> None:
    """What the single recordings' results warned of, and what reading their files had to assume."""
    rows = [
        (one.member.name, text, "reading notes" if text in one.result.origin.notes else "warnings")
        for one in analysed
        if one.result
        for text in one.result.warnings
    ]
    for kind, remarks in {"warnings": findings.warnings, "reading notes": findings.notes}.items():
        if own := [row[:2] for row in rows if row[2] == kind]:
            frame = pd.DataFrame(own, columns=["Recording", "Text"])
            findings.parts.append(Table(title=f"The recordings' own {kind}", frame=frame, diagnostic=True))
            remarks.append(
                f"{counted(frame.Recording.nunique(), 'recording')} had {kind}, which the diagnostics list. "
                f"The most common: {Counter(frame.Text).most_common(1)[0][0]}"
            )


def _table(title: str, frame: pd.DataFrame, note: str = "") -> Table:
    return Table(
        title=title, frame=frame.rename(columns=lambda name: _TITLES.get(name, name.capitalize())), note=note
    )
