"""What can change in a recording after import. The names are stored: add fields, and rename none."""

from __future__ import annotations

from dataclasses import dataclass

from fusdash.model import Events, Roi, Space
from fusdash.model.flips import Axis


@dataclass(frozen=True, kw_only=True)
class AddedRegressor:
    """A regressor whose values lie in the recording's folder."""

    name: str
    unit: str
    file: str
    removed: bool = False


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """How a recording differs from what was imported. None leaves a field as it was."""

    rate_hz: float | None = None
    ensemble_period_s: float | None = None
    region_names: tuple[str, ...] | None = None
    flips: tuple[Axis, ...] = ()
    space: Space | None = None  # of the flipped images
    added_regressors: tuple[AddedRegressor, ...] = ()
    removed_regressors: tuple[str, ...] = ()  # of the imported ones, by name


@dataclass(frozen=True)
class RoiState:
    rois: tuple[Roi, ...] = ()
    revision: int = 0
    undo: tuple[int, ...] = ()  # the revisions that undo returns to, the latest last
    redo: tuple[int, ...] = ()
    flips: tuple[Axis, ...] = ()  # of the images when an earlier revision was put aside


@dataclass(frozen=True)
class Annotations:
    """The part of a recording that can change. A job keeps it as it was when the job was submitted."""

    name: str
    rois: tuple[Roi, ...]
    events: Events
    corrections: Corrections = Corrections()
