"""What a method found, and in which input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fusdash.model.events import Events
from fusdash.model.parts import Part
from fusdash.model.recording import Recording, fingerprint
from fusdash.model.regressors import Regressor
from fusdash.model.roi import Roi
from fusdash.model.space import Grid, Space


@dataclass(frozen=True)
class Component:
    """One entry of the list that a user browses: a source, a factor, a region or a condition."""

    name: str
    title: str
    metrics: dict[str, float] = field(default_factory=dict)  # by readable name with unit; sortable
    minor: bool = False  # at the level of noise: folded away in the list


@dataclass(eq=False, kw_only=True)
class Findings:
    """What a method returns."""

    headline: str  # the answer, in a sentence or two
    description: str  # what was done, as a paragraph for a paper's methods section
    components: list[Component] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # saved as arrays.npz
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # each saved as <name>.csv
    summary: dict[str, Any] = field(default_factory=dict)  # plain JSON values
    warnings: list[str] = field(default_factory=list)  # reasons to doubt the answer, the gravest first
    notes: list[str] = field(default_factory=list)  # worth knowing, but no reason for doubt
    lead: str | None = None  # the name of the component that the headline is about
    component_noun: str = "component"  # what the list holds: "source", "condition", "region"


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """Enough about the input to draw and repeat a result without its recording."""

    name: str
    kind: str
    shape: tuple[int, ...]
    fingerprint: str
    rate_hz: float
    ensemble: int | None
    sample_rate_hz: float
    events: Events
    rois: tuple[Roi, ...]
    region_colors: dict[str, str]
    space: Space
    steps: tuple[str, ...]
    notes: tuple[str, ...] = ()  # from reading the files; a result's warnings repeat them
    regressors: tuple[Regressor, ...] = ()
    background: np.ndarray | None  # the vessels, in the shape of `space`

    @property
    def grid(self) -> Grid | None:
        return self.space.grid

    @classmethod
    def of(cls, recording: Recording, background: np.ndarray | None) -> Origin:
        return cls(
            name=recording.name,
            kind=recording.kind,
            shape=tuple(recording.data.shape),
            fingerprint=fingerprint(recording),
            rate_hz=recording.rate_hz,
            ensemble=recording.ensemble,
            sample_rate_hz=recording.sample_rate_hz,
            events=recording.events,
            rois=recording.rois,
            region_colors=recording.region_colors,
            space=recording.space,
            steps=recording.steps,
            notes=recording.notes,
            regressors=recording.regressors,
            background=background,
        )
