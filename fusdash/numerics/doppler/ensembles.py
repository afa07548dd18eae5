"""Reads a compound recording ensemble by ensemble, each as a (frame, pixel) matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from fusdash.model import Frames, InputError, Recording
from fusdash.numerics.parallel import Mapper, spread

T = TypeVar("T")
# Work goes through the pixels in pieces of this many samples, which stay in the processor's cache.
_PIECE_SAMPLES = 2**17
# Small ensembles travel together, since each piece of work has a cost of its own.
_BATCH_BYTES = 8 * 2**20
_SAMPLED_ENSEMBLES = 9


def read_ensemble(recording: Recording, index: int) -> np.ndarray:
    """One ensemble (frame, pixel), counted from 0."""
    size = recording.ensemble or 1
    return np.asarray(recording.data[index * size : (index + 1) * size]).reshape(size, -1)


def sample_ensembles(recording: Recording) -> Iterator[np.ndarray]:
    """A few evenly spaced ensembles, without gaps. Blank ones are passed over."""
    count, found = recording.sample_count, False
    for indices in np.array_split(np.arange(count), min(count, _SAMPLED_ENSEMBLES)):
        for index in np.roll(indices, -(len(indices) // 2)):
            ensemble = without_gaps(read_ensemble(recording, int(index)))[0]
            if ensemble.any():
                found = True
                yield ensemble
                break
    if not found:
        raise InputError(
            "In every ensemble, every pixel is zero or missing a sample. Check that this is the right array."
        )


def without_gaps(ensemble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ensemble with zeros for each pixel that lacks a sample, and which pixels (pixel,) those are."""
    with np.errstate(invalid="ignore", over="ignore"):
        missing = ~np.isfinite(ensemble.sum(axis=0))
    return (np.where(missing, 0, ensemble) if missing.any() else ensemble), missing


def pixel_pieces(ensemble: np.ndarray) -> Iterator[slice]:
    step = max(256, _PIECE_SAMPLES // len(ensemble))
    return (slice(start, start + step) for start in range(0, ensemble.shape[1], step))


@contextmanager
def map_ensembles(
    function: Callable[[int, np.ndarray], T], recording: Recording, mapper: Mapper = map, first: int = 0
) -> Iterator[Iterator[T]]:
    """`function(index, ensemble)` for each ensemble from `first` on, in order, with few in memory at once."""
    data, size = recording.data, recording.ensemble or 1
    step = max(1, _BATCH_BYTES // (size * math.prod(recording.image_shape) * data.dtype.itemsize))
    # Other machines read a file for themselves, which spares sending all of it through the scheduler.
    read_there = mapper is not map and not isinstance(data, np.ndarray)

    def batches() -> Iterator[tuple[int, Frames, slice]]:
        for start in range(first, recording.sample_count, step):
            frames = slice(start * size, min(start + step, recording.sample_count) * size)
            yield (start, data, frames) if read_there else (start, np.asarray(data[frames]), slice(None))

    with spread(mapper) as each:
        yield (result for results in each(partial(_apply, function, size), batches()) for result in results)


def _apply(function: Callable[[int, np.ndarray], T], size: int, batch: tuple[int, Frames, slice]) -> list[T]:
    start, data, frames = batch
    ensembles = np.asarray(data[frames]).reshape(-1, size, math.prod(data.shape[1:]))
    return [function(start + offset, ensemble) for offset, ensemble in enumerate(ensembles)]
