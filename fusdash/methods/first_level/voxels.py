"""The voxels of a stack or volume as time courses, a few hundred at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from fusdash.methods.base import Context
from fusdash.model import InputError, Recording, frame_blocks
from fusdash.numerics.parallel import spread
from fusdash.numerics.preprocessing.cleaning import bridge_gaps, interpolate_frames
from fusdash.numerics.spatial.images import decibels, pixel_moments, swings_about_zero, varying
from fusdash.numerics.spatial.masker import Masker

_SAMPLE_VALUES, _FEWEST_SAMPLED = 2**21, 200
_CHUNK_VALUES, _FEWEST_IN_CHUNK = 2**18, 32  # small enough for the processor's cache
_LEAST_PRESENT = 0.8  # of a voxel's samples

# From time courses (time, voxel) to arrays (..., voxel).
Fitter = Callable[[np.ndarray], Sequence[np.ndarray]]
# Takes the time offset of a plane, and a sample of time courses from about that time.
FitterAt = Callable[[float, np.ndarray], Fitter]


class Voxels:
    """The voxels that vary and are mostly present; in percent of their mean, unless the stack is signed.

    `bad` (time,) marks censored frames, whose values are to have no effect.
    """

    def __init__(self, recording: Recording, bad: np.ndarray) -> None:
        self._frames, self._bad, self.space = recording.data, np.flatnonzero(bad), recording.space
        self.noun = "voxel" if self.space.is_volume else "pixel"
        # A volume is large, and single precision fits it twice as fast.
        self._dtype = (
            np.result_type(self._frames.dtype, np.float32) if self.space.is_volume else np.dtype(float)
        )
        mean, deviation = pixel_moments(self._frames)
        is_signed = swings_about_zero(self._frames)
        self.vessels = deviation.astype(np.float32) if is_signed else decibels(mean)
        missing = np.zeros(mean.shape, int)
        for start, block in frame_blocks(self._frames, 2**22):
            if not (finite := np.isfinite(block)).all():
                missing += (~finite)[~bad[start : start + len(block)]].sum(axis=0)
        varies = varying(mean, deviation)
        usable = varies & (1 - missing / len(bad) >= _LEAST_PRESENT)
        if not usable.any():
            raise InputError("Every pixel is constant or mostly missing. Check that this is the right array.")
        self.masker = Masker(usable)
        self.offsets_s = self.space.offsets_s[self.masker.planes]
        self.unit = "%" if (mean[usable] > 0).all() and not is_signed else "a.u."
        self.warnings = []
        if gappy := np.count_nonzero(missing[usable]):
            self.warnings.append(f"{gappy} {self.noun}s lack some samples, which were interpolated.")
        if dropped := np.count_nonzero(varies & ~usable):
            self.warnings.append(
                f"{dropped} {self.noun}s lack over a fifth of their samples and were left out."
            )
        count = min(len(self), max(_FEWEST_SAMPLED, _SAMPLE_VALUES // len(bad)))
        sampled = np.linspace(0, len(self) - 1, count).astype(int)
        self.sample, self.sample_offsets_s = self.series(sampled), self.offsets_s[sampled]

    def __len__(self) -> int:
        return len(self.masker)

    def series(self, which: np.ndarray) -> np.ndarray:
        """The time courses (time, voxel) of a few voxels, in one pass over the frames."""
        indices = self.masker.indices[which]
        blocks = frame_blocks(self._frames, 2**22)
        return self._scaled(
            np.concatenate([block.reshape(len(block), -1)[:, indices] for _, block in blocks])
        )

    def fit(self, fitter_at: FitterAt, context: Context, stage: str) -> list[np.ndarray]:
        """The arrays (..., voxel) of all voxels."""
        return _joined(arrays for _, arrays in self.fit_blocks(fitter_at, context, stage))

    def fit_blocks(
        self, fitter_at: FitterAt, context: Context, stage: str
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Some voxels at a time, with their arrays (..., voxel)."""

        @lru_cache(maxsize=8)
        def fitter(offset_s: float) -> Fitter:
            apart = np.abs(self.sample_offsets_s - offset_s)
            nearest = apart <= np.sort(apart)[:_FEWEST_SAMPLED][-1]
            return fitter_at(offset_s, self.sample if nearest.all() else self.sample[:, nearest])

        def chunks() -> Iterator[tuple[slice, Fitter, np.ndarray]]:
            for part, block in self.masker.voxel_blocks(self._frames, scratch=context.cache_dir):
                offsets_s = self.offsets_s[part]
                cuts = np.flatnonzero(np.diff(offsets_s)) + 1
                starts = np.union1d(
                    np.arange(0, len(offsets_s), max(_FEWEST_IN_CHUNK, _CHUNK_VALUES // len(block))), cuts
                )
                for start, stop in zip(starts, [*starts[1:], len(offsets_s)], strict=True):
                    context.progress(stage, (part.start + start) / len(self))
                    yield part, fitter(offsets_s[start]), block[:, start:stop]

        with spread() as mapper:
            fitted = mapper(lambda chunk: (chunk[0], chunk[1](self._scaled(chunk[2]))), chunks())
            for part, pieces in groupby(fitted, key=lambda piece: piece[0]):
                yield part, _joined(arrays for _, arrays in pieces)

    def _scaled(self, block: np.ndarray) -> np.ndarray:
        # Each time course is contiguous, as the transforms along time want it.
        values = np.array(block, self._dtype, order="F")
        if len(self._bad):
            interpolate_frames(values, self._bad)
        with np.errstate(invalid="ignore"):
            mean = values.mean(axis=0)
        if not np.isfinite(mean).all():
            bridge_gaps(values)
            mean = values.mean(axis=0)
        values -= mean
        if self.unit == "%":
            values *= 100 / np.where(mean > 0, mean, np.inf)
        return values


def _joined(pieces: Iterable[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)]
