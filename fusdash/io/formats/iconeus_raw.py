"""Iconeus .raw files of compound frames, whose sizes are in an .hraw file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io.contents import Contents, Layout, Timing, grid_from_steps
from fusdash.io.faults import MORE_FILES, Question, reading
from fusdash.io.storage.arrays import BinaryArray
from fusdash.io.storage.streams import Stream
from fusdash.model import InputError

_OLD_LAYOUT_START = 117
_NEEDED = (4, 6, 8, 9, 11)


def as_header(contents: Contents) -> Contents | None:
    """The HDF5 file as an .hraw, if it is one."""
    if not all(f"F{field}" in contents.arrays for field in _NEEDED):
        return None
    return Contents(
        contents.path, "Iconeus raw header", role="parameters", wants="the .raw file of the same name"
    )


def read_raw(path: Path, others: Sequence[Path]) -> Contents | None:
    headers = [other for other in others if other.suffix.lower() == ".hraw"]
    if path.suffix.lower() != ".raw" or not headers:
        return None
    from fusdash.io.formats.hdf5 import read_hdf5

    header_path = next((header for header in headers if header.stem == path.stem), headers[0])
    if header_path.stem != path.stem and len(headers) > 1:
        raise Question(MORE_FILES, f"No .hraw file is named like '{path.name}'. Add the one that is.")
    with reading(header_path):
        header = read_hdf5(header_path)
    if as_header(header) is None:
        raise InputError(
            f"'{header_path.name}' is not an Iconeus raw header. Add the scanner's own .hraw file."
        )
    width, planes, depth, angles, frames = np.rint(_field(header, 9)[:5]).astype(int).tolist()
    shape = (round(_field(header, 11)[0]), frames, angles, width, planes, depth)
    start = _OLD_LAYOUT_START if "F12" in header.arrays and round(_field(header, 12)[0]) == 1 else 0
    dx, _, dz = _field(header, 8)[:3]
    layout = Layout(
        "Iconeus raw",
        ("trial", "time", "angle", "lateral", "plane", "depth"),
        [Timing("the .hraw file", rate_hz=float(_field(header, 4)[0]))],
        grid_from_steps((dz, dx), (_field(header, 6)[0], -dx * (width - 1) / 2)),
        notes=["The .raw file has no block times, so its blocks were taken to follow without a pause."],
        complete=True,
        transmit_hz=1e6 * float(_field(header, 1)[0]) if "F1" in header.arrays else None,
    )
    return Contents(
        path, layout.name, {"iq": BinaryArray(Stream(path), start, shape, "<c8")}, layouts={"iq": layout}
    )


def _field(header: Contents, number: int) -> np.ndarray:
    """The true values of dataset Fn, which holds 1005 n v + 72."""
    return np.round((header.arrays[f"F{number}"].values().astype(float).ravel() - 72) / (1005 * number), 10)
