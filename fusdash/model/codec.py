"""Model objects to JSON and plain arrays, and back, without pickle."""

from __future__ import annotations

import dataclasses
import math
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusdash.model import parts
from fusdash.model.anatomy import Anatomy
from fusdash.model.events import Events
from fusdash.model.findings import Component, Origin
from fusdash.model.frames import write_npy
from fusdash.model.nifti_geometry import NiftiGeometry
from fusdash.model.recording import ClutterRecord, Truth
from fusdash.model.regressors import Regressor
from fusdash.model.roi import Roi
from fusdash.model.space import Grid, Placement, Space

# These class names and their field names are stored, so they are part of the file format.
_STORED_CLASSES: tuple[type, ...] = (
    Anatomy, ClutterRecord, Component, Events, Grid, NiftiGeometry, Origin, Placement, Regressor, Roi, Space,
    Truth, parts.Curves, parts.EventTrain, parts.Hrfs, parts.Line, parts.Map, parts.Matrix, parts.Movie,
    parts.Spectrum, parts.Table, parts.TimeCourse,
)  # fmt: skip
_CLASS_BY_NAME = {cls.__name__: cls for cls in _STORED_CLASSES}


def plain(value: Any) -> Any:
    """`value` as strict JSON: NumPy types become Python's, and what is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """A JSON form of `value`. Its arrays are added to `arrays` and named by their key there."""
    if isinstance(value, np.ndarray):
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, pd.DataFrame):
        return {"table": [[str(name), encode(_column(value[name]), arrays)] for name in value.columns]}
    if isinstance(value, _STORED_CLASSES):
        names = [field.name for field in dataclasses.fields(value)]  # type: ignore[arg-type]
        fields = {name: encode(getattr(value, name), arrays) for name in names}
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, Mapping):
        return {"mapping": {key: encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        return {"float": str(value)}
    return plain(value)


def decode(stored: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`. Sequences come back as tuples."""
    match stored:
        case list():
            return tuple(decode(item, arrays) for item in stored)
        case {"array": key}:
            return arrays[key]
        case {"table": columns}:
            return pd.DataFrame({name: decode(column, arrays) for name, column in columns})
        case {"class": name, "fields": fields}:
            return _CLASS_BY_NAME[name](**decode_fields(fields, arrays))
        case {"mapping": items}:
            return {key: decode(item, arrays) for key, item in items.items()}
        case {"float": text}:
            return float(text)
    return stored


def decode_fields(stored: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The stored fields of an object, as today's classes take them. Format 1 has a `grid` for a `space`."""
    fields = {name: decode(value, arrays) for name, value in stored.items()}
    if "grid" in fields:
        image = fields.get("shape", ())[1:]
        fields["space"] = Space.from_grid(fields.pop("grid"), image if len(image) == 2 else ())
    return fields


def write_arrays(archive: zipfile.ZipFile, arrays: Mapping[str, np.ndarray]) -> None:
    """Add members as `numpy.savez` does. Arrays on disk are not read into memory at once."""
    for name, values in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            if isinstance(values, np.memmap):
                write_npy(member, values)
            else:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def _column(column: pd.Series) -> np.ndarray | list[Any]:
    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return values
    cells = values.tolist()
    return np.array(cells, dtype=str) if all(isinstance(cell, str) for cell in cells) else cells
