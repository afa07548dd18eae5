"""Arrays as files store them, read a box at a time. None keeps a file open."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from fusdash.io import limits
from fusdash.io.faults import require_length
from fusdash.io.storage.streams import Reader, Stream

Box = tuple[slice, ...]  # a start and a stop for every axis
_PIECE_BYTES = 2**23
# Reading over a gap of this size costs about as much as one more call to the system.
_GAP_BYTES = 2**13


class StoredArray(ABC):
    shape: tuple[int, ...]
    dtype: np.dtype
    sequential = False  # reaching a late part means unpacking all that precedes it

    @abstractmethod
    def read(self, box: Box) -> np.ndarray:
        """The values in `box`, with all axes kept, in any memory order."""

    def unit_length(self, axis: int) -> int:
        """How many positions along `axis` have to be unpacked to get one of them."""
        return 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The lengths of the axes that are longer than one."""
        return tuple(length for length in self.shape if length != 1)

    def values(self) -> np.ndarray:
        """The whole of an array that is not a stack: times, a stimulus, labels, parameters."""
        limits.require_within(self.size, limits.IN_MEMORY_VALUES, "values in an array that is not a stack")
        return self.read(whole(self.shape))


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def with_axis(box: Box, axis: int, start: int, stop: int) -> Box:
    return (*box[:axis], slice(start, stop), *box[axis + 1 :])


class MemoryArray(StoredArray):
    def __init__(self, values: np.ndarray) -> None:
        self._values, self.shape, self.dtype = values, values.shape, values.dtype

    def read(self, box: Box) -> np.ndarray:
        return np.asarray(self._values[box])


class BinaryArray(StoredArray):
    """Numbers at regular `strides` (bytes) from `offset` in a stream; in C order unless strides are given."""

    def __init__(
        self,
        stream: Stream,
        offset: int,
        shape: Sequence[int],
        dtype: np.dtype | str,
        strides: Sequence[int] | None = None,
    ) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        limits.require_sane_array(stream.path.name, self.shape, self.dtype.itemsize)
        self._stream, self._offset = stream, offset
        self._strides = tuple(strides or c_strides(self.shape, self.dtype.itemsize))
        self.sequential = stream.packing != "plain"
        if self.sequential:
            limits.require_backed(
                stream.path.name, self.size * self.dtype.itemsize, stream.path.stat().st_size
            )
        elif self.size:
            span = _span(self.shape, self._strides, self.dtype.itemsize)
            require_length(stream.path, stream.start + offset + span)

    def unit_length(self, axis: int) -> int:
        slowest = max(s for s, length in zip(self._strides, self.shape, strict=True) if length > 1)
        return self.shape[axis] if self.sequential and self._strides[axis] < slowest else 1

    def read(self, box: Box) -> np.ndarray:
        order = sorted(range(len(box)), key=lambda axis: -self._strides[axis])
        target = np.empty([box[axis].stop - box[axis].start for axis in order], self.dtype)
        start = self._offset + sum(part.start * s for part, s in zip(box, self._strides, strict=True))
        strides = [self._strides[axis] for axis, n in zip(order, target.shape, strict=True) if n > 1]
        if target.size:
            with self._stream.open() as reader:
                _fill(reader, start, strides, target.squeeze())
        return target.transpose(np.argsort(order)) if order else target


def c_strides(shape: Sequence[int], item_bytes: int) -> tuple[int, ...]:
    return tuple(item_bytes * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def fortran_strides(shape: Sequence[int], item_bytes: int) -> tuple[int, ...]:
    return c_strides(shape[::-1], item_bytes)[::-1]


def _span(shape: Sequence[int], strides: Sequence[int], item_bytes: int) -> int:
    return item_bytes + sum((length - 1) * stride for length, stride in zip(shape, strides, strict=True))


def _fill(reader: Reader, start: int, strides: Sequence[int], target: np.ndarray) -> None:
    """Fill C-ordered `target` with as few reads as pay, straight from the file where no gaps intervene."""
    span = _span(target.shape, strides, target.itemsize)
    raw = target.reshape(-1).view(np.uint8).data
    if span == target.nbytes:
        reader.read_into(start, raw)
        return
    row_span = _span(target.shape[1:], strides[1:], target.itemsize)
    run_bytes = target.itemsize
    for length, stride in zip(target.shape[::-1], strides[::-1], strict=True):
        if stride == run_bytes:
            run_bytes *= length
    if span - target.nbytes <= _GAP_BYTES * (target.nbytes // run_bytes) and row_span <= _PIECE_BYTES:
        rows = max(1, _PIECE_BYTES // strides[0])
        buffer = np.empty(min(span, (rows - 1) * strides[0] + row_span), np.uint8)
        for first in range(0, len(target), rows):
            part = target[first : first + rows]
            reader.read_into(
                start + first * strides[0], buffer[: _span(part.shape, strides, part.itemsize)].data
            )
            part[...] = np.ndarray(part.shape, part.dtype, buffer, strides=strides)
    elif row_span == run_bytes:
        for row in range(len(target)):
            reader.read_into(start + row * strides[0], raw[row * run_bytes : (row + 1) * run_bytes])
    else:
        for row in range(len(target)):
            _fill(reader, start + row * strides[0], strides[1:], target[row])
