"""Reads compound frames ensemble by ensemble, each as a (frame, pixel) matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from fusdash.model.frames import Frames
from fusdash.numerics.doppler.tissue import TemporalSvd
from fusdash.numerics.parallel import Mapper, spread

T = TypeVar("T")
# Small ensembles travel together, since each piece of work has a cost of its own.
_BATCH_BYTES = 8 * 2**20
_SAMPLED_ENSEMBLES = 32
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# First ensemble, frames, the part of them to read, and decompositions that are known already.
_Batch = tuple[int, Frames, slice, dict[int, TemporalSvd]]


@dataclass(frozen=True, eq=False)
class Ensemble:
    index: int
    samples: np.ndarray  # (frame, pixel); zeros in a missing pixel
    missing: np.ndarray  # (pixel,): those that lack a sample
    svd: TemporalSvd

    @classmethod
    def of(
        cls, index: int, frames: np.ndarray, svd: TemporalSvd | None = None, exact: bool = True
    ) -> Ensemble:
        samples = frames.reshape(len(frames), -1)
        with np.errstate(invalid="ignore", over="ignore"):
            missing = ~np.isfinite(samples.sum(axis=0))
        if missing.any():
            samples = np.where(missing, 0, samples)
        return cls(
            index, samples, missing, svd or (TemporalSvd.of if exact else TemporalSvd.estimate)(samples)
        )


class Ensembles:
    """Complex `frames` (time, depth, lateral) in groups of `size`. Frames that fill no group are left out.

    Unless they are `exact`, the decompositions of large images come from a part of their pixels.
    """

    def __init__(self, frames: Frames, size: int, exact: bool = True) -> None:
        self._exact = exact
        self.frames, self.size, self.pixel_count = frames, size, math.prod(frames.shape[1:])
        self._known: dict[int, TemporalSvd] = {}

    def __len__(self) -> int:
        return self.frames.shape[0] // self.size

    def read(self, index: int) -> Ensemble:
        return Ensemble.of(index, self._frames_of(index), self._known.get(index), self._exact)

    def _frames_of(self, index: int) -> np.ndarray:
        return np.asarray(self.frames[index * self.size : (index + 1) * self.size])

    @cached_property
    def sample(self) -> dict[int, TemporalSvd]:
        """The decompositions of ensembles from all over the recording, by index. None is blank."""

        def drawn() -> Iterator[tuple[int, np.ndarray]]:
            stretches = np.array_split(np.arange(len(self)), min(len(self), _SAMPLED_ENSEMBLES))
            for number, indices in enumerate(stretches):
                # Even steps could keep time with the stimulus or with breathing.
                for index in np.roll(indices, -int(number * _GOLDEN_RATIO % 1 * len(indices))):
                    frames = self._frames_of(index)
                    if _has_signal(frames[:1]) or _has_signal(frames):
                        yield int(index), frames
                        break

        with spread() as each:
            self._known = {
                one.index: one.svd
                for one in each(lambda pair: Ensemble.of(pair[0], pair[1], exact=self._exact), drawn())
            }
        return {index: svd for index, svd in self._known.items() if svd.values[0] > 0}

    @contextmanager
    def map(
        self, function: Callable[[Ensemble], T], mapper: Mapper = map, first: int = 0
    ) -> Iterator[Iterator[T]]:
        """`function` of each ensemble from `first` on, in order, with few in memory at once."""
        step = max(1, _BATCH_BYTES // (self.size * self.pixel_count * self.frames.dtype.itemsize))
        # Other machines read a file for themselves, which spares sending all of it through the scheduler.
        read_there = mapper is not map and not isinstance(self.frames, np.ndarray)

        def batches() -> Iterator[_Batch]:
            for start in range(first, len(self), step):
                stop = min(start + step, len(self))
                part = slice(start * self.size, stop * self.size)
                known = {index: svd for index, svd in self._known.items() if start <= index < stop}
                if read_there:
                    yield start, self.frames, part, known
                else:
                    yield start, np.asarray(self.frames[part]), slice(None), known

        with spread(mapper) as each:
            yield (
                one
                for many in each(partial(_apply, function, self.size, self._exact), batches())
                for one in many
            )


def _has_signal(frames: np.ndarray) -> bool:
    return bool((np.isfinite(frames) & (frames != 0)).any())


def _apply(function: Callable[[Ensemble], T], size: int, exact: bool, batch: _Batch) -> list[T]:
    start, frames, part, known = batch
    groups = np.asarray(frames[part]).reshape(-1, size, math.prod(frames.shape[1:]))
    return [function(Ensemble.of(i, group, known.get(i), exact)) for i, group in enumerate(groups, start)]
