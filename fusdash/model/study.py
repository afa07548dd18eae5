"""A study: a table of recordings, how each is analysed, and what is compared. The field names are stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

RegionSource = Literal["names", "reference", "atlas"]


@dataclass(frozen=True, kw_only=True)
class Member:
    """One row of a study's table."""

    key: str  # how its recording is found: a path, or an id in a workspace
    name: str
    subject: str
    session: str = ""
    run: str = ""
    factors: dict[str, str] = field(default_factory=dict)
    excluded: str = ""  # the reason; empty for a recording that is used
    options: dict[str, str] = field(default_factory=dict)  # how its files are read

    def level(self, column: str) -> str:
        """Its value in a factor's column, or in `session` or `run`."""
        return {"session": self.session, "run": self.run}.get(column, self.factors.get(column, ""))


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What is done to every recording."""

    method: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    preset: str | None = None
    seed: int = 0
    cleaning: dict[str, Any] | None = None  # the parameters of `clean`; None: no cleaning
    regions_from: RegionSource = "names"
    reference: str | None = None  # the key of the recording that others are registered to
    atlas: str | None = None
    atlas_regions: tuple[str, ...] = ()
    join_runs: bool = False  # the runs of one subject and session are fitted together


@dataclass(frozen=True, kw_only=True)
class Design:
    """What is compared."""

    between: str | None = None  # the column whose levels hold different subjects
    within: str | None = None  # the column whose levels each subject has
    permutation: bool = False  # p values of regions come from permutations, as those of maps always do
    # The user's corrections of blind sources: by recording's name, from its source to the group's, or to "".
    matches: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Study:
    members: tuple[Member, ...] = ()
    analysis: Analysis = Analysis()
    design: Design = Design()

    @property
    def included(self) -> tuple[Member, ...]:
        return tuple(member for member in self.members if not member.excluded)

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that can be compared: `session`, if any recording has one, and the table's own."""
        own = dict.fromkeys(name for member in self.members for name in member.factors)
        return ("session",) * any(member.session for member in self.members) + tuple(own)

    def levels(self, column: str) -> tuple[str, ...]:
        """In the order of the table, which decides the sign of a difference."""
        return tuple(dict.fromkeys(member.level(column) for member in self.included))
