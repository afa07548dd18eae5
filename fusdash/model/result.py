"""What a method found, and how it was obtained."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusdash.model.events import Events
from fusdash.model.parts import Part
from fusdash.model.recording import Grid, Recording, fingerprint
from fusdash.model.roi import Roi


@dataclass(frozen=True)
class Component:
    """One entry of the list that a user browses: a source, a factor, a region or a condition."""

    name: str
    title: str
    metrics: dict[str, float] = field(default_factory=dict)  # by readable name with unit; sortable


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
    warnings: list[str] = field(default_factory=list)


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
    grid: Grid | None
    steps: tuple[str, ...]
    background: np.ndarray | None  # (depth, lateral): the vessels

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
            grid=recording.grid,
            steps=recording.steps,
            background=background,
        )


@dataclass(eq=False, kw_only=True)
class Result(Findings):
    """The outcome of `fusdash.run`.

    Public: `method`, `parameters`, `seed`, `headline`, `summary`, `warnings`, `arrays`, `tables`, `save` and
    `open`. The other fields serve the dashboard and may change.
    """

    method: str
    parameters: dict[str, Any]
    preset: str | None
    seed: int
    versions: dict[str, str]
    citations: tuple[str, ...]
    origin: Origin

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `result.json` and the method's files into `folder`."""
        from fusdash.model.result_folder import write_result

        return write_result(self, Path(folder))

    @staticmethod
    def open(folder: str | os.PathLike[str]) -> Result:
        """Read a folder that `save` wrote."""
        from fusdash.model.result_folder import read_result

        return read_result(Path(folder))
