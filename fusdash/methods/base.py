"""What a method is: a parameter model, and a function of recording, parameters and context."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from fusdash.model import Events, Findings, Recording, Result
from fusdash.model.recording import Kind
from fusdash.numerics.parallel import Mapper

Progress = Callable[[str, float], None]
IMAGE_KINDS: tuple[Kind, ...] = ("pdi", "compound")
ALL_KINDS: tuple[Kind, ...] = ("pdi", "compound", "regions")


class Parameters(BaseModel):
    """Base of every parameter model. Forms, `--set` and the reference tables are made from the fields.

    A field is a bool, int, float, str, Literal or tuple[str, ...], or one of these or None. None means
    "chosen from the data".
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def setting(
    default: Any,
    title: str,
    help: str,
    *,
    unit: str = "",
    advanced: bool = False,
    choices: Literal["conditions", "components", "regions", "regressors"] | None = None,
    only_for: Kind | None = None,
    starts_empty: bool = False,
    **bounds: Any,
) -> Any:
    """A field of a parameter model. `choices` is where a form finds the options; `bounds` are pydantic's.

    With `starts_empty`, a new form leaves the value to the method, while scripts keep `default`.
    """
    extra: dict[str, Any] = {
        "unit": unit,
        "advanced": advanced,
        "choices": choices,
        "only_for": only_for,
        "starts_empty": starts_empty,
    }
    return Field(default, title=title, description=help, json_schema_extra=extra, **bounds)


class RegionParameters(Parameters):
    """Base for a method on regions. The method is handed a recording that holds only the chosen ones."""

    regions: tuple[str, ...] = setting(
        (), "Regions", "The ROIs or series to use, by name. If left empty, all are used.", choices="regions"
    )


def ignore_progress(stage: str, fraction: float) -> None:
    """The progress callback of a caller that shows none."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The progress callback of a stage that takes the share from `start` to `stop` of the whole."""
    return lambda stage, fraction: progress(stage, start + (stop - start) * fraction)


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a run gets from whoever started it."""

    seed: int = 0
    # Takes the stage in words and the share of the whole run that is done. Raises Cancelled to stop it.
    progress: Progress = ignore_progress
    # Outlives the run, for stages worth keeping. Runs on one recording share it, even at the same time.
    cache_dir: Path | None = None
    # Like `map`, in order, but perhaps on other machines: pass a module-level function or a partial of one.
    map: Mapper = map
    # The result that this run builds on.
    previous: Result | None = None
    # Further runs of the same animal and regions, for a method that `joins_runs`.
    other_runs: tuple[Recording, ...] = ()

    def during(self, start: float, stop: float) -> Context:
        """The context of a stage that takes the share from `start` to `stop` of the progress."""
        return replace(self, progress=part_of(self.progress, start, stop))


@dataclass(frozen=True)
class NextStep:
    """A form that a result leads on to, filled in."""

    label: str
    operation: str
    values: Mapping[str, Any] = field(default_factory=dict)
    builds_on_result: bool = True  # the result is its `previous`


@dataclass(frozen=True, kw_only=True)
class Measures:
    """What a study or a batch takes from each result of a method."""

    table: str  # has the columns `source` and `region`
    columns: tuple[str, ...]  # the numbers in it to compare, the main one first
    labels: tuple[str, ...] = ()  # of `columns`, for axes: "Peak latency (s)"
    trusted: str | None = None  # a column that is false where the method doubts that row's numbers
    curves: str | None = None  # a table with `source`, `region`, `time_s` and `value`
    maps: str | None = None  # key in `arrays` of effects (source, [plane,] depth, lateral)
    map_names: str | None = None  # key in `summary` of the sources' names in `maps`
    blind: bool = False  # the sources have no order, and must be matched between recordings


@dataclass(frozen=True, kw_only=True)
class Operation:
    """What methods and transforms have in common: enough to build a form and to check the input."""

    name: str
    title: str
    question: str  # what it answers or does, in one sentence for a newcomer
    parameters: type[Parameters]
    kinds: tuple[Kind, ...] = ALL_KINDS
    min_regions: int = 0  # ROIs or region series that it needs
    needs_events: bool = False
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Raises InputError for parameters that do not suit the events, so that a form can say so at once.
    check: Callable[[Any, Events], None] = lambda parameters, events: None


@dataclass(frozen=True, kw_only=True)
class Method(Operation):
    """Makes a result from a recording."""

    analyse: Callable[[Recording, Any, Context], Findings]
    citations: tuple[str, ...] = ()
    # True where the method reads compound frames itself. Others are given the power Doppler images.
    reads_compound: bool = False
    joins_runs: bool = False  # it uses `Context.other_runs`
    measures: Measures | None = None
    # Takes a result, and the labels that the user gave to its components.
    next_steps: Callable[[Result, Mapping[str, str]], list[NextStep]] = lambda result, labels: []


@dataclass(frozen=True, kw_only=True)
class Transform(Operation):
    """Makes a new recording from a recording, and adds what it did to `steps`."""

    apply: Callable[[Recording, Any, Context], Recording]
