"""The kinds of part that a result is made of. Browser, comparison and exports know these, not the methods."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from fusdash.model.events import Events

# A map with this label spans -1 to 1, so that its colours compare across lags and recordings.
CORRELATION = "Pearson r"


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    title: str
    component: str | None = None  # None: about the result as a whole
    note: str = ""  # how to read it, in a sentence or two
    diagnostic: bool = False  # shown folded away, below the main parts


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Part):
    """One value for each pixel, drawn over the vessels. NaN is transparent."""

    values: np.ndarray  # ([plane,] depth, lateral)
    label: str  # the quantity, with its unit
    scale: Literal["signed", "sequential", "classes"] = "signed"
    threshold: float | None = None  # magnitudes below it start hidden
    classes: tuple[str, ...] = ()  # names of the values 0, 1, ...; a region's name takes its colour
    members: np.ndarray | None = None  # (member, [plane,] depth, lateral), shown as thumbnails
    pixel_hrfs: str | None = None  # key in `arrays` of a (lag, depth, lateral) array that a click shows
    pixel_hrf_step_s: float | None = None


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    y: np.ndarray  # (x,); for the role "members", (member, x)
    role: Literal["estimate", "data", "truth", "baseline", "members"] = "estimate"
    style: Literal["line", "points", "bars"] = "line"
    region: str | None = None  # takes this region's colour
    x: np.ndarray | None = None  # where it differs from the part's
    low: np.ndarray | None = None  # a band, or error bars on points
    high: np.ndarray | None = None
    faint: bool = False  # a warning says to disregard it


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(Part):
    """Lines over one axis. Use a subclass where one fits."""

    x: np.ndarray
    lines: tuple[Line, ...]
    x_label: str
    y_label: str
    log_y: bool = False
    stacked: bool = False  # one row for each region
    marks: dict[str, float] = field(default_factory=dict)  # labelled vertical rules
    x_names: tuple[str, ...] = ()  # where x counts categories: the names of 0, 1, ...


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeCourse(Curves):
    """Lines on the recording's time axis, drawn over the stimulus. A component's own comes first."""

    x_label: str = "Time (s)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(Curves):
    x_label: str = "Frequency (Hz)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Hrfs(Curves):
    """Impulse responses, one line for each region or class."""

    x_label: str = "Time after impulse (s)"
    y_label: str = "Response (a.u.)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Matrix(Part):
    """An image that is not a map: a kernel, trials against time."""

    values: np.ndarray  # (y, x)
    x: np.ndarray
    y: np.ndarray
    x_label: str
    y_label: str
    label: str
    scale: Literal["signed", "sequential"] = "signed"
    limit: float | None = None  # the end of the colour scale, where several matrices share one
    x_names: tuple[str, ...] = ()  # where the columns are regions or trials
    y_names: tuple[str, ...] = ()
    cluster_order: tuple[int, ...] = ()  # of a square matrix: another order that the user may choose
    traces: str | None = None  # key in `arrays` of (time, region) series; a click shows the cell's two
    excludes: str | None = None  # the list parameter that a click adds the row's name to, for a new run


@dataclass(frozen=True, eq=False, kw_only=True)
class Movie(Part):
    """Signed maps in time, drawn over the vessels."""

    values: np.ndarray  # (time, [plane,] depth, lateral)
    times_s: np.ndarray
    label: str
    limit: float | None = None  # the end of the colour scale; else a percentile of the values
    start_s: float | None = None  # the time that it opens at; else that of its strongest frame


@dataclass(frozen=True, eq=False, kw_only=True)
class EventTrain(Part):
    """Recovered events, labelled by source. Those of all such parts make `events.tsv`."""

    events: Events


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(Part):
    """A table to read on the page. Files for other programs go in `Findings.tables`."""

    frame: pd.DataFrame
