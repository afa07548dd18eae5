"""What a blind deconvolution finds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fusdash.model import Events
from fusdash.model.parts import Part


@dataclass(frozen=True, eq=False, kw_only=True)
class TaskSource:
    course: np.ndarray  # (time,), activation positive
    events: Events  # its on/off form; the labels are ignored
    hrfs: np.ndarray  # (lag, region)
    # (draw, lag, region): HRFs that the data allow, from which all bands and intervals are taken.
    hrf_draws: np.ndarray | None = None
    stability: float | None = None  # from 0 to 1
    other_runs: tuple[np.ndarray, ...] = ()  # its course in each further run
    separated: np.ndarray | None = None  # (time,): the source as IVA alone gave it


@dataclass(frozen=True, eq=False, kw_only=True)
class ArtifactSource:
    course: np.ndarray  # (time,)
    weights: np.ndarray  # (region,)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlindEstimate:
    """HRFs, weights and fit are in standard deviations of each region's series."""

    tasks: tuple[TaskSource, ...]
    artifacts: tuple[ArtifactSource, ...] = ()
    lags_s: np.ndarray  # (lag,), evenly spaced from 0
    fit: np.ndarray  # (time, region): the task sources' part of the standardised data
    delay_rule: str  # one sentence: what pinned the delay common to all regions
    description: str = ""
    suggested_sources: int | None = None
    # What the method adds to the findings.
    warnings: tuple[str, ...] = ()
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    parts: tuple[Part, ...] = ()

    @property
    def named_tasks(self) -> dict[str, TaskSource]:
        return {f"task_{number}": task for number, task in enumerate(self.tasks, start=1)}

    @property
    def named_artifacts(self) -> dict[str, ArtifactSource]:
        return {f"artifact_{number}": artifact for number, artifact in enumerate(self.artifacts, start=1)}

    @property
    def courses(self) -> np.ndarray:
        """The task sources (time, source)."""
        return self.courses_of_run(0)

    def courses_of_run(self, index: int) -> np.ndarray:
        return np.column_stack([(task.course, *task.other_runs)[index] for task in self.tasks])


def source_title(name: str) -> str:
    """How "task_1" or "artifact_1" is shown."""
    return name.replace("task_", "Source ").replace("artifact_", "Artifact ")
