"""Arrays with time first that may be larger than memory."""

from __future__ import annotations

import math
import mmap
import os
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

BLOCK_BYTES = 32 * 2**20


class Frames(Protocol):
    """An array with time first that may live on disk. Read it by slices of time; a NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, frames: slice, /) -> np.ndarray: ...


def frame_blocks(frames: Frames, max_bytes: int = BLOCK_BYTES) -> Iterator[tuple[int, np.ndarray]]:
    """Each (first frame, block) of `frames` in order, so that memory does not grow with length."""
    step = max(1, max_bytes // (math.prod(frames.shape[1:]) * frames.dtype.itemsize))
    for start in range(0, frames.shape[0], step):
        yield start, frames[start : start + step]
        _release_pages(frames)


def scratch_array(
    shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None, max_bytes: int = BLOCK_BYTES
) -> np.ndarray:
    """An empty array. One above `max_bytes` lies in a temporary file in `folder`; use `frame_blocks`."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) <= max_bytes:
        return np.empty(shape, dtype)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    # The mapping keeps the nameless file alive, and the system deletes it afterwards.
    with tempfile.TemporaryFile(dir=folder) as file:
        if sys.platform == "linux":  # A full disk then raises now, where a write to the map would crash.
            os.posix_fallocate(file.fileno(), 0, size)
        return np.memmap(file, np.dtype(dtype), "w+", shape=shape)


def write_npy(file: IO[bytes], frames: Frames, progress: Callable[[float], None] = lambda done: None) -> None:
    """As `numpy.save`, but block by block."""
    shape = tuple(map(int, frames.shape))
    np.lib.format.write_array_header_1_0(
        file, {"descr": frames.dtype.str, "fortran_order": False, "shape": shape}
    )
    for start, block in frame_blocks(frames):
        progress(start / shape[0])
        file.write(np.ascontiguousarray(block, frames.dtype).reshape(-1).view(np.uint8).data)


def _release_pages(frames: Frames) -> None:
    """A mapped file's pages count as memory until they are given back. Their contents stay in the file."""
    if isinstance(frames, np.memmap) and frames.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        owner: Any = frames
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, mmap.mmap):
            owner.madvise(mmap.MADV_DONTNEED)


class LazyFrames(ABC):
    """Frames that are read when sliced. Safe across threads, and small when sent to another process."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def _read(self, start: int, stop: int) -> np.ndarray:
        """Frames `start` to `stop`, at least one, in C order."""

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any, /) -> np.ndarray:
        if isinstance(index, tuple):
            values = self[index[0]]
            return values[(slice(None), *index[1:])] if isinstance(index[0], slice) else values[index[1:]]
        wanted = range(len(self))[index]
        if isinstance(wanted, int):
            return self._read(wanted, wanted + 1)[0]
        if wanted.step == 1 and wanted:
            return self._read(wanted.start, wanted.stop)
        values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        for row, frame in enumerate(wanted):
            values[row] = self[frame]
        return values
