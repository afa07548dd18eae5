"""Lazy `Frames`: a stored array seen as (time, [plane,] depth, lateral) or (time, region)."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np

from fusdash.io.storage.arrays import StoredArray
from fusdash.model.frames import Frames, LazyFrames

_READ_AHEAD_BYTES = 2**28
_BLOCK_BYTES = 2**25


class ArrangedFrames(LazyFrames):
    """`array`, whose axes are named by `axes`, with trials joined and angles summed.

    `planes` are the stored numbers of one plane, or of all planes in the order wanted.
    Several axes may count planes or time; the earlier is the slower, and trials are slower than time.
    """

    def __init__(self, array: StoredArray, axes: Sequence[str], planes: Sequence[int] = (0,)) -> None:
        self._array = array
        self._time, across, within, angles = (
            [axis for name in names for axis in range(len(axes)) if axes[axis] == name]
            for names in (("trial", "time"), ("plane",), ("depth", "lateral", "region"), ("angle",))
        )
        self._order = self._time + across + within + angles
        self._angles = tuple(axis for axis in angles if array.shape[axis] > 1)
        self._box = [slice(0, length) for length in array.shape]
        self._plane_order = None if list(planes) == sorted(planes) else list(planes)
        image, plane = [array.shape[axis] for axis in within] or [1], planes[0]
        if len(planes) > 1:
            image.insert(0, len(planes))
        for axis in reversed(across) if len(planes) == 1 else ():
            plane, position = divmod(plane, array.shape[axis])
            self._box[axis] = slice(position, position + 1)
        self._time.sort(key=lambda axis: array.shape[axis] > 1)
        self.shape = (math.prod(array.shape[axis] for axis in self._time), *image)
        real = np.float32 if len(image) > 1 else np.float64
        self.dtype = np.dtype(np.complex64 if array.dtype.kind == "c" else real)

    @property
    def unit_frames(self) -> int:
        """How many frames have to be unpacked to get one."""
        slowest = next((axis for axis in self._time if self._array.shape[axis] > 1), None)
        if slowest is None:
            return 1
        return self._array.unit_length(slowest) * self.shape[0] // self._array.shape[slowest]

    def _read(self, start: int, stop: int) -> np.ndarray:
        *outer, inner = self._time
        length = self._array.shape[inner]
        pieces = []
        for run in range(start // length, (stop - 1) // length + 1):
            box = list(self._box)
            box[inner] = slice(max(start - run * length, 0), min(stop - run * length, length))
            for axis in reversed(outer):
                run, position = divmod(run, self._array.shape[axis])
                box[axis] = slice(position, position + 1)
            values = self._array.read(tuple(box))
            if self._angles:
                values = values.sum(self._angles, keepdims=True, dtype=self.dtype)
            pieces.append(_in_c_order(values.transpose(self._order).reshape(-1, *self.shape[1:]), self.dtype))
        frames = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return frames if self._plane_order is None else frames.take(self._plane_order, axis=1)


def _in_c_order(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        if values.ndim < 3 or len(values) == 1 or values.strides[0] >= max(values.strides[1:]):
            return np.require(values, dtype, ("C", "W"))
        # Time varies fast in the source. Transposing a row of pixels at a time stays within the cache.
        ordered = np.empty(values.shape, dtype)
        for row in np.ndindex(values.shape[1:-1]):
            ordered[:, *row] = values[:, *row]
        return ordered


class ReadAheadFrames(LazyFrames):
    """Keeps the last slab read, for files that unpack many frames to give one."""

    def __init__(self, frames: Frames, slab_frames: int) -> None:
        self._frames, self._slab_frames = frames, slab_frames
        self.shape, self.dtype = frames.shape, frames.dtype
        self._slab: tuple[int, np.ndarray] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Frames, int]]:
        return ReadAheadFrames, (self._frames, self._slab_frames)

    def _read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for first in range(start - start % self._slab_frames, stop, self._slab_frames):
            low, high = max(start, first), min(stop, first + self._slab_frames)
            values[low - start : high - start] = self._slab_at(first)[low - first : high - first]
        return values

    def _slab_at(self, first: int) -> np.ndarray:
        with self._lock:
            if self._slab is None or self._slab[0] != first:
                self._slab = None  # frees the old slab before the new one is read
                self._slab = first, self._frames[first : first + self._slab_frames]
            return self._slab[1]


def with_read_ahead(frames: ArrangedFrames) -> LazyFrames:
    """`frames`, buffered if reading them block by block would unpack the same bytes again and again."""
    frame_bytes = math.prod(frames.shape[1:]) * frames.dtype.itemsize
    if frames.unit_frames == 1 or frames.unit_frames * frame_bytes < _BLOCK_BYTES // 4:
        return frames
    return ReadAheadFrames(frames, max(1, min(frames.unit_frames, _READ_AHEAD_BYTES // frame_bytes)))


class ResampledFrames(LazyFrames):
    """`frames` at the rising, possibly fractional frame numbers `positions`, interpolated linearly."""

    def __init__(self, frames: Frames, positions: np.ndarray) -> None:
        self._frames, self._positions = frames, positions
        self.shape, self.dtype = (len(positions), *frames.shape[1:]), frames.dtype

    def _read(self, start: int, stop: int) -> np.ndarray:
        positions = self._positions[start:stop]
        before = np.floor(positions).astype(int)
        source = self._frames[before[0] : math.ceil(positions[-1]) + 1]
        values = source[before - before[0]]
        # Only frames that lie between two are mixed, so that a missing value spreads no further than it must.
        with np.errstate(invalid="ignore", over="ignore"):
            for row in np.flatnonzero(positions > before):
                later = source[before[row] - before[0] + 1]
                values[row] += float(positions[row] - before[row]) * (later - values[row])
        return values


class FirstFrames(LazyFrames):
    def __init__(self, frames: Frames, count: int) -> None:
        self._frames, self.shape, self.dtype = frames, (count, *frames.shape[1:]), frames.dtype

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._frames[start:stop]
