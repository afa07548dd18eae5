"""The MAT files that describe a binary file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from fusdash.io.contents import Contents
from fusdash.io.faults import reading
from fusdash.io.formats.mat5 import is_mat5, read_mat5
from fusdash.io.formats.selection import Selection


def find_parameters(paths: Sequence[Path], variable: str) -> Contents | None:
    """The first MAT file among `paths` that holds `variable`."""
    for path in paths:
        if path.suffix.lower() == ".mat":
            with reading(path):
                contents = _read_mat(path)
            if variable in contents.arrays:
                return contents
    return None


def _read_mat(path: Path) -> Contents:
    with path.open("rb") as file:
        if is_mat5(file.read(128)):
            return read_mat5(path, Selection())
    from fusdash.io.formats.hdf5 import read_hdf5

    return read_hdf5(path, Selection())
