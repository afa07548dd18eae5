"""What a blind deconvolution finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import Events


@dataclass(frozen=True, eq=False, kw_only=True)
class TaskSource:
    course: np.ndarray  # (time,), activation positive
    events: Events  # its on/off form; the labels are ignored
    hrfs: np.ndarray  # (lag, region)
    # (draw, lag, region): HRFs that the data allow, from which all bands and intervals are taken.
    hrf_draws: np.ndarray | None = None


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
    warnings: tuple[str, ...] = ()

    @property
    def named_tasks(self) -> dict[str, TaskSource]:
        return {f"task_{number}": task for number, task in enumerate(self.tasks, start=1)}

    @property
    def named_artifacts(self) -> dict[str, ArtifactSource]:
        return {f"artifact_{number}": artifact for number, artifact in enumerate(self.artifacts, start=1)}


def standardise(values: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance along axis 0. A constant column becomes zeros."""
    centred = values - values.mean(axis=0)
    largest = np.abs(centred).max(axis=0)
    # Scaling first keeps the squares of tiny or huge data within range.
    unit = centred / np.where(largest > 0, largest, 1.0)
    return unit / np.where(largest > 0, unit.std(axis=0), 1.0)
