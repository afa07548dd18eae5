"""Stored arrays that are made of others."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fusdash.io.storage.arrays import Box, StoredArray, with_axis


class _Derived(StoredArray):
    def __init__(self, base: StoredArray) -> None:
        self._base = base
        self.shape, self.dtype, self.sequential = base.shape, base.dtype, base.sequential

    def unit_length(self, axis: int) -> int:
        return self._base.unit_length(axis)


class ComplexArray(_Derived):
    """Real and imaginary parts that are stored apart."""

    def __init__(self, real: StoredArray, imaginary: StoredArray) -> None:
        super().__init__(real)
        self._imaginary = imaginary
        self.dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)

    def read(self, box: Box) -> np.ndarray:
        values = self._base.read(box).astype(self.dtype)
        values.imag = self._imaginary.read(box)
        return values


class ScaledArray(_Derived):
    """`slope` times the stored values plus `intercept`, and NaN where the stored value is among `missing`."""

    def __init__(
        self, base: StoredArray, slope: float, intercept: float = 0.0, missing: Sequence[float] = ()
    ) -> None:
        super().__init__(base)
        self._slope, self._intercept = slope, intercept
        # A mark such as 1e20 is often stated with more digits than the array holds.
        with np.errstate(over="ignore"):
            self._missing = np.array(missing, base.dtype if base.dtype.kind == "f" else None)
        self.dtype = np.result_type(base.dtype, np.float32 if (slope, intercept) == (1, 0) else np.float64)

    def read(self, box: Box) -> np.ndarray:
        stored = self._base.read(box)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.asarray(stored.astype(self.dtype) * self._slope + self._intercept)
        for mark in self._missing:
            values[stored == mark] = np.nan
        return values


class JoinedArray(_Derived):
    """Arrays end to end along `axis`."""

    def __init__(self, parts: Sequence[StoredArray], axis: int) -> None:
        super().__init__(parts[0])
        self._parts, self._axis = tuple(parts), axis
        self._starts = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        self.shape = (*self.shape[:axis], self._starts[-1], *self.shape[axis + 1 :])
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def read(self, box: Box) -> np.ndarray:
        start, stop = box[self._axis].start, box[self._axis].stop
        pieces = [
            part.read(with_axis(box, self._axis, max(start, first) - first, min(stop, end) - first))
            for part, (first, end) in zip(self._parts, itertools.pairwise(self._starts), strict=True)
            if first < stop and start < end
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, self._axis)


class StackedArray(_Derived):
    """Arrays side by side, along a new first axis. Along the other axes, the shortest decides."""

    def __init__(self, parts: Sequence[StoredArray]) -> None:
        super().__init__(parts[0])
        self._parts = tuple(parts)
        self.shape = (len(parts), *map(min, zip(*(part.shape for part in parts), strict=True)))
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def unit_length(self, axis: int) -> int:
        return self._base.unit_length(axis - 1) if axis else 1

    def read(self, box: Box) -> np.ndarray:
        return np.stack([part.read(box[1:]) for part in self._parts[box[0]]])


class SplitArray(_Derived):
    """`base` with one axis cut into `count` equal pieces, which make a new axis before it."""

    def __init__(self, base: StoredArray, axis: int, count: int) -> None:
        super().__init__(base)
        self._axis = axis
        self.shape = (*base.shape[:axis], count, base.shape[axis] // count, *base.shape[axis + 1 :])

    def unit_length(self, axis: int) -> int:
        return self._base.unit_length(axis - (axis > self._axis))

    def read(self, box: Box) -> np.ndarray:
        axis = self._axis
        pieces, within, length = box[axis], box[axis + 1], self.shape[axis + 1]
        merged = (*box[:axis], *box[axis + 1 :])
        return np.stack(
            [
                self._base.read(with_axis(merged, axis, i * length + within.start, i * length + within.stop))
                for i in range(pieces.start, pieces.stop)
            ],
            axis,
        )
