"""The choices that a user can make about how files are read."""

from __future__ import annotations

import os
import re
import reprlib
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from fusdash.io.tables.table import ColumnRole
from fusdash.io.tables.text import parse_number
from fusdash.model import InputError
from fusdash.model.flips import Axis
from fusdash.model.space import Side
from fusdash.model.typed_lists import as_typed, split_list

EventUnit = Literal["s", "s0", "ms", "frame0", "frame1"]
FirstRow = Literal["names", "data"]
Join = Literal["time", "planes", "none"]
NOTHING = "none"  # as events or times: ignore what the files hold
SPATIAL_AXES: tuple[Axis, ...] = ("plane", "depth", "lateral")
# These name files of the user's machine, so the browser has its Atlas tab instead.
ATLAS_OPTIONS = ("atlas", "transform", "atlas_regions", "transform_plane_mm")
_AXIS_NAMES = ("time", "depth", "lateral", "region", "plane", "trial", "angle")
_AXIS_SYNONYMS = {"t": "time", "frame": "time", "elevation": "plane", "slice": "plane", "block": "trial"}
_NAMES_ONLY = {
    "events": "name a file or variable, or give a fusdash.Events",
    "times": "name the file, variable or column with the frame times",
}


class ReadOptions(BaseModel):
    """Answers to what files leave open. An empty field is taken from the files, or asked for."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rate: float | None = Field(
        default=None,
        gt=0,
        title="Frame rate (Hz)",
        description="Frames per second. For complex data, the compound frame rate.",
    )
    variable: str | None = Field(
        default=None,
        title="Variable",
        description="The array with the recording, such as scan.Data. For a table, the columns to keep.",
    )
    axes: str | None = Field(
        default=None,
        title="Axes",
        description="The array's axes in order, such as time,depth,lateral. Also: region, plane, trial.",
    )
    plane: int | None = Field(
        default=None,
        ge=1,
        title="Plane",
        description="One plane of a volume, counted from 1. Without it, all planes are read.",
    )
    ensemble: int | None = Field(
        default=None, ge=2, title="Ensemble size", description="Compound frames in one Doppler image."
    )
    events: str | None = Field(
        default=None,
        title="Stimulus",
        description="The file or variable with the events or the stimulus vector, or none.",
    )
    event_unit: EventUnit | None = Field(
        default=None,
        title="Unit of onsets",
        description="Seconds (s) or milliseconds (ms) on the clock of the frame times, seconds from the "
        "first frame (s0), or frames counted from 0 (frame0) or from 1 (frame1).",
    )
    event_duration: float | None = Field(
        default=None, ge=0, title="Event duration (s)", description="For events that state no duration."
    )
    regressors: str | None = Field(
        default=None,
        title="Regressors",
        description="Files, variables or columns with continuous signals, such as running speed, or none. "
        "They need a value for each frame, or times of their own.",
    )
    rois: str | None = Field(
        default=None,
        title="ROIs",
        description="A label image (0 is background), ImageJ ROIs, or ROIs exported from fusdash.",
    )
    roi_names: str | None = Field(
        default=None,
        title="Names of the labels",
        description="A table with each number of a label image and its name, or none.",
    )
    region_names: str | None = Field(
        default=None,
        title="Region names",
        description="A name for each of the region series, in order, such as SC,LGN,V1.",
    )
    columns: str | None = Field(
        default=None,
        title="Roles of columns",
        description="Such as speed=regressor,ttl=stimulus,depth=unused. Call a column without a name by its "
        f"number. The roles are {', '.join(get_args(ColumnRole))}.",
    )
    first_row: FirstRow | None = Field(
        default=None,
        title="First row",
        description="Whether a table's first row of numbers holds the names of its columns, or data.",
    )
    join: Join | None = Field(
        default=None,
        title="Join files",
        description="Whether several files are parts in time, or planes of one volume, or none.",
    )
    times: str | None = Field(
        default=None,
        title="Frame times",
        description="The file, variable or column with each frame's time, or none to ignore stored times.",
    )
    pixel_mm: str | None = Field(
        default=None,
        title="Pixel size (mm)",
        description="Along depth, then along the probe, such as 0.1,0.11. One number for square pixels. "
        "A third is the distance between planes.",
    )
    flip: str | None = Field(
        default=None,
        title="Flip",
        description="The stored axes to reverse: depth (upside down), lateral (mirrored), plane, or none.",
    )
    left_edge: Side | None = Field(
        default=None,
        title="Side at the left edge",
        description="The animal's side at the left edge of the image, after any flip: left or right. "
        "Images are then marked L and R.",
    )
    shape: str | None = Field(
        default=None,
        title="Shape of a headerless file",
        description="Axis lengths, slowest first, such as -1,128,96. The file's size fills in a -1.",
    )
    dtype: str | None = Field(
        default=None,
        title="Number type of a headerless file",
        description="Such as float32, int16 or complex64; >f4 for big-endian.",
    )
    atlas: str | None = Field(
        default=None,
        title="Atlas",
        description="The name of an atlas that was added, or a BrainGlobe folder, to place the recording in.",
    )
    transform: str | None = Field(
        default=None,
        title="Transform to the atlas",
        description="A Transf MAT file, a .bps file, a NIfTI file with an sform, or a saved placement. "
        "Without it, the recording's own sform is used.",
    )
    atlas_regions: str | None = Field(
        default=None,
        title="Atlas regions",
        description="The regions to make ROIs of, such as VISp left,SCs. Without it and without other ROIs, "
        "every area in view is taken.",
    )
    transform_plane_mm: float | None = Field(
        default=None,
        title="Position of the plane (mm)",
        description="For a Transf that was made on a volume, how far this plane lies from its first.",
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_plain(cls, value: Any, info: ValidationInfo) -> Any:
        """Each option as the command line and the form would give it."""
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str):
            return value.strip() or None
        if value is None:
            return None
        if info.field_name in _NAMES_ONLY:
            raise ValueError(_NAMES_ONLY[info.field_name])
        if info.field_name == "dtype":
            return str(_number_type(value))
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        if isinstance(value, list | tuple):
            return as_typed([str(item) for item in value])
        return str(value) if info.field_name == "pixel_mm" else value

    @field_validator("region_names")
    @classmethod
    def _distinct_names(cls, text: str | None) -> str | None:
        if text is not None and len(set(names := split_list(text))) < len(names):
            raise ValueError("give each region a name of its own, with commas between them")
        return text

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, text: str | None) -> str | None:
        if any(not title or role not in get_args(ColumnRole) for title, role in column_roles(text).items()):
            raise ValueError(f"write each as column=role, with a role from {', '.join(get_args(ColumnRole))}")
        return text

    @field_validator("axes")
    @classmethod
    def _known_axes(cls, text: str | None) -> str | None:
        if text is None:
            return None
        names = [word.removesuffix("s") for word in _items(text.lower())]
        names = [_AXIS_SYNONYMS.get(name, name) for name in names]
        if not names or not set(names) <= set(_AXIS_NAMES):
            raise ValueError(f"name each axis as one of {', '.join(_AXIS_NAMES)}")
        return ",".join(names)

    @field_validator("pixel_mm")
    @classmethod
    def _sizes(cls, text: str | None) -> str | None:
        if text is None:
            return None
        items = _items(text)
        if len(items) not in (1, 2, 3) or not all(0 < (parse_number(x, ".") or 0) < np.inf for x in items):
            raise ValueError("give one to three positive sizes, with a decimal point")
        return ",".join(items * 2 if len(items) == 1 else items)

    @field_validator("flip")
    @classmethod
    def _spatial_axes(cls, text: str | None) -> str | None:
        if text is None:
            return None
        names = set(_items(text.lower()))
        if names != {NOTHING} and not set() < names <= set(SPATIAL_AXES):
            raise ValueError(f"name any of {', '.join(SPATIAL_AXES)}, or give {NOTHING}")
        return ",".join(name for name in (*SPATIAL_AXES, NOTHING) if name in names)

    @field_validator("shape")
    @classmethod
    def _lengths(cls, text: str | None) -> str | None:
        if text is None:
            return None
        items = _items(text.replace("x", ","))
        if not items or not all(re.fullmatch(r"-1|[1-9]\d*", n) for n in items) or items.count("-1") > 1:
            raise ValueError("give positive whole numbers, and -1 at most once")
        return ",".join(items)

    @field_validator("dtype")
    @classmethod
    def _known_type(cls, text: str | None) -> str | None:
        return None if text is None else str(_number_type(text))

    @classmethod
    def checked(cls, **values: Any) -> ReadOptions:
        """The options, or an `InputError` that names the faulty one."""
        return cls._validated(values, "The option {name}")

    @classmethod
    def from_form(cls, values: Mapping[str, Any]) -> ReadOptions:
        """Likewise, but the error names the form's field."""
        return cls._validated(values, "'{title}'")

    @classmethod
    def _validated(cls, values: Mapping[str, Any], subject: str) -> ReadOptions:
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            title = cls.model_fields[name].title if name in cls.model_fields else name
            remedy = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            given = " ".join(reprlib.repr(fault["input"]).split())
            raise InputError(f"{subject.format(name=name, title=title)} is {given}: {remedy}.") from None


def column_roles(text: str | None) -> dict[str, Any]:
    """The option `columns` as each role by its column's title, which may begin with the file's name."""
    pairs = (item.rpartition("=") for item in split_list(text))
    return {title.strip(): role.strip().lower() for title, _, role in pairs}


def _number_type(value: Any) -> np.dtype:
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iufc":
        raise ValueError("give a number type such as float32, int16 or complex64")
    return dtype


def _items(text: str) -> list[str]:
    return re.findall(r"[^\s,;()\[\]]+", text)
