"""Arrays with time first that may be larger than memory."""

from __future__ import annotations

import math
import mmap
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np


class Frames(Protocol):
    """An array with time first that may live on disk. Read it by slices of time; a NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, frames: slice, /) -> np.ndarray: ...


def frame_blocks(frames: Frames, max_bytes: int = 32 * 2**20) -> Iterator[tuple[int, np.ndarray]]:
    """Each (first frame, block) of `frames` in order, so that memory does not grow with length."""
    step = max(1, max_bytes // (math.prod(frames.shape[1:]) * frames.dtype.itemsize))
    for start in range(0, frames.shape[0], step):
        yield start, frames[start : start + step]
        _release_pages(frames)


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
