"""What a format's reader hands over: named arrays, and what the format says they mean."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fusdash.io.storage.arrays import MemoryArray, StoredArray
from fusdash.io.tables.table import ColumnRole, Table
from fusdash.io.units import to_seconds
from fusdash.model import Events, Grid
from fusdash.model.space import World

Role = Literal["data", "events", "regressors", "times", "rois", "parameters", "unused"]


@dataclass(frozen=True, eq=False)
class Timing:
    """One statement of when frames began: their times, (time,) or (time, plane), or else their rate."""

    source: str
    times_s: np.ndarray | None = None
    rate_hz: float | None = None
    start_s: float = 0.0
    caveat: str = ""  # becomes a note if this statement is used
    may_lack_last: bool = True  # some rigs store no time for the last frame
    trusted: bool = False  # a user has confirmed it, so it may be unusual
    in_hertz: bool = False  # stated as a rate, and not as a period
    block_frames: int = 0  # of compound frames, where the format says how they come
    rules_bids_events: bool = True  # if not, the onsets of BIDS count from the first frame, whatever its time

    @classmethod
    def from_named_times(cls, source: str, times: np.ndarray, unit: str | None) -> Timing:
        """A column or vector that is called time. Without a unit, it may only number the frames."""
        counts = unit is None and times[0] in (0, 1) and bool((times[1:] == times[:-1] + 1).all())
        caveat = f"The times in {source} step by 1, taken as seconds. If they count frames, give the rate."
        return cls(source, times_s=to_seconds(times, unit), caveat=caveat if counts else "")


@dataclass(eq=False)
class Layout:
    """What is known about one array. Without a name, nothing is."""

    name: str = ""
    axes: tuple[str, ...] | None = None
    timings: list[Timing] = field(default_factory=list)  # the most trusted first
    grid: Grid | None = None
    grid_caveat: str = ""
    plane_mm: float | None = None  # the step between planes, beside a grid
    # Instead of a grid: (pose, 4, 4), from (plane of that pose, depth, lateral, 1) indices to mm.
    affines: np.ndarray | None = None
    world: World = "image"
    nifti_header: Any = None
    added_axes: int = 0  # leading axes that the file lacks, such as one that counts joined files
    # Fields as release 1 read them, for recordings that it left in their files.
    release_1: dict[str, Any] = field(default_factory=dict)
    plane_offsets_s: np.ndarray | None = None  # (stored plane,), after the frame's time
    orientation: str = ""  # where the stored axes point, such as RAS
    usual_axes: tuple[str, ...] | None = None  # where the name is too common to rule out other orders
    ensemble: int | None = None
    suggested_ensemble: int | None = None  # likely, but not stated
    ensemble_period_s: float | None = None
    transmit_hz: float | None = None
    events: Events | None = None  # on the clock of the timings
    events_caveat: str = ""
    stimulus: str | None = None  # the variable with a value for each frame
    region_names: tuple[str, ...] = ()
    time_column: str | None = None  # of a table
    notes: list[str] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)  # further fields of the Recording
    complete: bool = False  # the format says all there is to say, so variables are not searched by name


@dataclass(eq=False)
class Contents:
    """One file. Fields of structs and members of groups are named `outer.inner`, cells `name{1}`."""

    path: Path
    format: str
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # by name, what it is instead of numbers
    caveats: dict[str, str] = field(default_factory=dict)  # by array: a note if it is the recording
    layouts: dict[str, Layout] = field(default_factory=dict)  # by array; the first is the recording
    role: Role | None = None  # where the format fixes it
    described_by: Contents | None = None  # the parameter file that its reader used
    wants: str = ""  # for a file that only describes another, which one
    used: set[str] = field(default_factory=set)  # the variables that reading took something from
    table: Table | None = None
    records: Table | None = None  # a struct array that was read as events
    given_roles: dict[str, ColumnRole] = field(default_factory=dict)  # the user's, for columns of either
    why_unused: str = ""  # where the role is unused

    @property
    def read_table(self) -> Table | None:
        """The table in the form in which its columns were given their roles."""
        return self.table and (self.table.reshaped or self.table)

    @property
    def tables(self) -> list[Table]:
        return [table for table in (self.table, self.table and self.table.reshaped, self.records) if table]

    def set_aside(self, reason: str) -> None:
        self.role, self.why_unused = "unused", reason

    def add_texts(self, name: str, texts: list[str]) -> None:
        """Store one text under `name`, and several as its cells."""
        cells = {f"{name}{{{i + 1}}}": text for i, text in enumerate(texts)}
        self.texts.update({name: texts[0]} if len(texts) == 1 else cells)

    def add_records(self, name: str, records: np.ndarray) -> None:
        """Store each field of a vector of records as `name.field`."""
        for key in records.dtype.names or ():
            values = records[key]
            if values.dtype.kind in "biuf":
                self.arrays[f"{name}.{key}"] = MemoryArray(values)
            elif values.ndim == 1:
                texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
                self.add_texts(f"{name}.{key}", texts)

    def text(self, name: str) -> str:
        self.used.add(name)
        return self.texts.get(name, "")

    def text_list(self, name: str) -> list[str]:
        """The texts in the cells of `name`, or its one text."""
        self.used.add(name)
        cells = (self.texts.get(f"{name}{{{i}}}") for i in itertools.count(1))
        texts = [str(text) for text in itertools.takewhile(lambda text: text is not None, cells)]
        return [self.texts[name]] if name in self.texts else texts

    def number(self, name: str) -> float | None:
        """The value of a finite, real scalar."""
        values = self.vector(name) if name in self.arrays and self.arrays[name].size == 1 else None
        return float(values[0]) if values is not None and np.isfinite(values[0]) else None

    def vector(self, name: str) -> np.ndarray | None:
        """The values of a real array, flattened."""
        self.used.add(name)
        array = self.arrays.get(name)
        if array is None or not array.size or array.dtype.kind == "c":
            return None
        return array.values().astype(float).ravel()


def leaf(name: str) -> str:
    """The last part of a name, in lower case and without separators: `p.Frame_Rate` gives `framerate`."""
    return re.sub(r"[\W_]", "", re.split(r"[.:]", name)[-1].lower())


def stem(path: Path) -> str:
    """A file's name without its extensions, `.nii.gz` and `.zarr.zip` included."""
    return Path(re.sub(r"(?i)(?<=\.nii|\.[ct]sv)\.gz$|(?<=\.zarr)\.zip$", "", path.name)).stem


def natural_order(path: Path) -> list[str]:
    """A sort key that puts trial2 before trial10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def grid_from_steps(steps_mm: tuple[float, float], origin_mm: tuple[float, float] = (0, 0)) -> Grid | None:
    """The grid, if the (depth, lateral) steps that a file states can be pixel sizes."""
    if not (np.isfinite([*steps_mm, *origin_mm]).all() and min(steps_mm) > 0):
        return None
    return Grid((float(steps_mm[0]), float(steps_mm[1])), (float(origin_mm[0]), float(origin_mm[1])))


def grid_from_axes(depth_mm: np.ndarray | None, lateral_mm: np.ndarray | None) -> Grid | None:
    """The grid of the given pixel centres. A falling axis keeps its step and loses its origin."""
    if depth_mm is None or lateral_mm is None or min(len(depth_mm), len(lateral_mm)) < 2:
        return None
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (depth_mm, lateral_mm)]
    origin = depth_mm[0] if steps[0] > 0 else 0.0, lateral_mm[0] if steps[1] > 0 else 0.0
    return grid_from_steps((abs(steps[0]), abs(steps[1])), origin)
