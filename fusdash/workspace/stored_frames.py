"""Frames in the workspace's .npy files, and frames that stay under an import root."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusdash.model import Frames, InputError
from fusdash.model.frames import LazyFrames, write_npy
from fusdash.workspace.errors import NotFound
from fusdash.workspace.import_roots import signature


def write_frames(path: Path, frames: Frames, progress: Callable[[float], None]) -> None:
    with path.open("wb") as file:
        write_npy(file, frames, progress)


def open_frames(path: Path, *, mapped: bool = False) -> Frames:
    """Mapping makes single voxels quick to read, but Dask and others count mapped pages as a job's memory."""
    layout = np.load(path, mmap_mode="r", allow_pickle=False)
    return np.asarray(layout) if mapped and layout.dtype.kind != "c" else NpyFrames(path, layout)


class NpyFrames(LazyFrames):
    def __init__(self, path: Path, layout: np.memmap) -> None:
        self._path, self._offset, self.shape, self.dtype = path, layout.offset, layout.shape, layout.dtype

    def stamp(self) -> str:
        status = self._path.stat()
        return f"{status.st_size} {status.st_mtime_ns}"

    def read_voxels(self, indices: np.ndarray) -> np.ndarray:
        """The time courses (time, voxel) of the voxels with these rising flat indices."""
        size, first = self.dtype.itemsize, int(indices[0])
        frame_bytes, within = math.prod(self.shape[1:]) * size, indices - first
        series = np.empty((len(self), len(indices)), self.dtype)
        span = np.empty(within[-1] + 1, self.dtype)
        with self._path.open("rb", buffering=0) as file:
            for frame, row in enumerate(series):
                file.seek(self._offset + frame * frame_bytes + first * size)
                if len(span) == len(row):
                    file.readinto(row.data)
                else:
                    file.readinto(span.data)
                    span.take(within, out=row)
        return series

    def _read(self, start: int, stop: int) -> np.ndarray:
        values = math.prod(self.shape[1:])
        offset = self._offset + start * values * self.dtype.itemsize
        block = np.fromfile(self._path, self.dtype, (stop - start) * values, offset=offset)
        return block.reshape(stop - start, *self.shape[1:])


@dataclass(frozen=True)
class Originals:
    """Files that are read in place, and how they were when imported."""

    paths: tuple[str, ...]
    options_json: str
    signature: str
    # The release by whose rules they were read. Release 1 turned no image upright and overlooked some times.
    reading: int = 1

    def require_unchanged(self, roots: Sequence[Path]) -> None:
        name = Path(self.paths[0]).name
        try:
            found = signature(self.paths, roots)
        except (NotFound, OSError):
            raise InputError(
                f"This recording is read in place from '{name}', but a file of it is gone or its folder is "
                "no longer an import root. Put it back, or import it from where it is now."
            ) from None
        if found != self.signature:
            raise InputError(f"'{name}' or a file beside it has changed since the import. Import it again.")


class InPlaceFrames(LazyFrames):
    """Touches the files only when frames are read: the stored images serve while they are away.

    The server reads them `isolated`, in a child process, since a damaged file can crash its reader.
    """

    def __init__(
        self,
        originals: Originals,
        roots: Sequence[Path],
        shape: Sequence[int],
        dtype: str,
        *,
        isolated: bool = False,
    ) -> None:
        self._originals, self._roots = originals, roots
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self._checked, self._isolated = False, isolated

    def require_unchanged(self) -> None:
        self._originals.require_unchanged(self._roots)
        self._checked = True

    def stamp(self) -> str:
        self.require_unchanged()
        return self._originals.signature

    def _read(self, start: int, stop: int) -> np.ndarray:
        if not self._checked:
            self.require_unchanged()
        from fusdash.workspace import isolated, reader

        read = isolated.read_frames if self._isolated else reader.read_frames
        return read(self._originals, start, stop)
