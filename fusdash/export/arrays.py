"""Numbers as files: a part as a table, arrays for MATLAB and NumPy, and a folder as a zip."""

from __future__ import annotations

import re
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from fusdash.figures.geometry import to_axes
from fusdash.figures.shading import class_names
from fusdash.model import InputError, Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Map, Matrix, Movie, Part, Table
from fusdash.model.result import events_table
from fusdash.model.roi import unused_name
from fusdash.model.spreadsheet import bids_events

_LARGEST_MAT_BYTES = 2**31 - 2**20


def part_table(part: Part, origin: Origin) -> pd.DataFrame:
    """The values that a part draws, neither thinned nor thresholded, with one observation a row."""
    match part:
        case Table():
            return part.frame
        case EventTrain():
            return bids_events(part.events)
        case Curves():
            return curves_table(part)
        case Matrix():
            y, x = np.meshgrid(
                np.array(part.y_names or part.y), np.array(part.x_names or part.x), indexing="ij"
            )
            table = pd.DataFrame({"y": y.ravel(), "x": x.ravel(), "value": part.values.ravel()})
            return table.set_axis(
                _distinct(part.y_label or "row", part.x_label or "column", part.label), axis=1
            )
        case Map() | Movie():
            return _map_table(part, origin)
    raise TypeError(f"{type(part).__name__} has no table")


def curves_table(part: Curves) -> pd.DataFrame:
    frames = []
    for line in part.lines:
        for number, y in enumerate(np.atleast_2d(line.y), start=1):
            columns = {
                "line": f"{line.name} {number}" if line.y.ndim == 2 else line.name,
                "role": line.role,
                "region": line.region,
                "x": _positions(part, part.x if line.x is None else line.x),
                "y": y,
                "low": line.low,
                "high": line.high,
            }
            frames.append(pd.DataFrame({name: value for name, value in columns.items() if value is not None}))
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["x", "y"])
    return table.rename(
        columns=dict(zip("xy", _distinct(part.x_label or "category", part.y_label), strict=True))
    )


def result_tables(result: Result) -> dict[str, pd.DataFrame]:
    events = events_table(result)
    return result.tables | ({} if events is None else {"events": events})


def write_npz(result: Result, file: IO[bytes]) -> None:
    """The arrays, and each table's columns as `table/column`."""
    arrays: dict[str, Any] = dict(result.arrays)
    for name, table in result_tables(result).items():
        arrays |= {f"{name}/{column}": values for column, values in _columns(table).items()}
    np.savez(file, **arrays)


def write_mat(result: Result, file: IO[bytes]) -> None:
    """The arrays with their axes in the same order, and each table as a struct of columns."""
    from scipy.io import savemat

    if any(array.nbytes > _LARGEST_MAT_BYTES for array in result.arrays.values()):
        raise InputError(
            "An array is over 2 GB, which is too large for this MAT format. Download the NPZ file."
        )
    variables: dict[str, Any] = dict(result.arrays)
    for name, table in result_tables(result).items():
        columns = {key: v.astype(object) if v.dtype.kind == "U" else v for key, v in _columns(table).items()}
        variables[f"{name}_table" if name in variables else name] = _for_matlab(columns)
    savemat(file, _for_matlab(variables), oned_as="column", long_field_names=True)


def write_zip(folder: Path, file: IO[bytes], inside: str = "") -> None:
    """The folder's files, under `inside`. Only text is compressed: measured numbers hardly shrink."""
    with zipfile.ZipFile(file, "w") as archive:
        for path in sorted(path for path in folder.iterdir() if path.is_file()):
            member = zipfile.ZipInfo.from_file(path, str(Path(inside) / path.name), strict_timestamps=False)
            if path.suffix in (".csv", ".tsv", ".json"):
                member.compress_type = zipfile.ZIP_DEFLATED
            with path.open("rb") as source, archive.open(member, "w") as target:
                shutil.copyfileobj(source, target, 2**20)


def _positions(part: Curves, x: np.ndarray) -> np.ndarray:
    """A dot that is drawn a little beside its category belongs to that category."""
    if not part.x_names:
        return x
    places = np.rint(np.nan_to_num(x.astype(float))).astype(int)
    return np.where(np.isfinite(x), np.take(part.x_names, places, mode="clip"), "")


def _map_table(part: Map | Movie, origin: Origin) -> pd.DataFrame:
    """Planes count from 0, as rows and columns do."""
    known = np.nonzero(np.isfinite(part.values))
    table = pd.DataFrame({"time_s": part.times_s[known[0]]} if isinstance(part, Movie) else {})
    voxels = known[table.shape[1] :]
    table = table.assign(**dict(zip(("plane", "row", "column")[-len(voxels) :], voxels, strict=True)))
    if origin.grid:
        x, y = to_axes(voxels[-2], voxels[-1], origin.grid)
        table = table.assign(depth_mm=y, lateral_mm=x)
    values = part.values[known]
    if isinstance(part, Map) and part.scale == "classes":
        values = np.take(class_names(part), values.astype(int), mode="clip")
    table[unused_name(part.label, table.columns)] = values
    return table


def _distinct(*labels: str) -> list[str]:
    names: list[str] = []
    for label in labels:
        names.append(unused_name(label, names))
    return names


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Numbers or text, never objects, which NumPy would pickle."""
    arrays = {str(name): column.to_numpy() for name, column in table.items()}
    return {
        name: values if values.dtype.kind in "biuf" else values.astype(str) for name, values in arrays.items()
    }


def _for_matlab(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The same values under names that MATLAB accepts."""
    renamed: dict[str, Any] = {}
    for name, value in variables.items():
        valid = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        renamed[f"{valid}_{len(renamed)}" if valid in renamed else valid] = value
    return renamed
