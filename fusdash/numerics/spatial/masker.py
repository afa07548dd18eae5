"""Between images and (time, voxel) matrices, so that a method need not know if it has a plane or a volume."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fusdash.model.frames import BLOCK_BYTES, Frames, frame_blocks


class Masker:
    """The voxels where `mask` ([plane,] depth, lateral) is true, in C order."""

    def __init__(self, mask: np.ndarray) -> None:
        self.shape = mask.shape
        self.indices = np.flatnonzero(mask)

    @classmethod
    def whole(cls, shape: Sequence[int]) -> Masker:
        return cls(np.ones(shape, bool))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def planes(self) -> np.ndarray:
        """Each voxel's plane (voxel,)."""
        return self.indices // math.prod(self.shape[-2:])

    def flatten(self, images: np.ndarray) -> np.ndarray:
        """(..., voxel) from (..., *shape). It may be a view."""
        return _columns(images.reshape(*images.shape[: -len(self.shape)], -1), self.indices)

    def images(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """(..., *shape) from (..., voxel), with `fill` outside the mask."""
        dtype = np.result_type(values.dtype, np.min_scalar_type(fill))
        flat = np.full((*values.shape[:-1], math.prod(self.shape)), fill, dtype)
        flat[..., self.indices] = values
        return flat.reshape(*values.shape[:-1], *self.shape)

    def time_blocks(self, frames: Frames, max_bytes: int = BLOCK_BYTES) -> Iterator[tuple[int, np.ndarray]]:
        """Each (first frame, block (time, voxel)), with all voxels. Do not write to a block."""
        return ((start, self.flatten(block)) for start, block in frame_blocks(frames, max_bytes))

    def voxel_blocks(
        self, frames: Frames, max_bytes: int = BLOCK_BYTES, scratch: Path | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Each (voxels, block (time, voxel)), with whole time courses. Do not write to a block.

        Frames that can only be read by time are read once, and sorted by voxel in a file in `scratch`.
        """
        step = max(1, max_bytes // (frames.shape[0] * frames.dtype.itemsize))
        parts = [slice(start, min(start + step, len(self))) for start in range(0, len(self), step)]
        if isinstance(frames, np.memmap) and frames.flags.c_contiguous:
            return ((part, _gathered(frames, self.indices[part])) for part in parts)
        if isinstance(frames, np.ndarray) and frames.flags.c_contiguous:
            flat = frames.reshape(len(frames), -1)
            return ((part, _columns(flat, self.indices[part])) for part in parts)
        if hasattr(frames, "read_voxels"):
            return ((part, frames.read_voxels(self.indices[part])) for part in parts)
        if len(parts) > 1:
            return self._through_file(frames, parts, scratch)
        return ((part, _gathered(frames, self.indices)) for part in parts)

    def _through_file(
        self, frames: Frames, parts: list[slice], scratch: Path | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        count, size = frames.shape[0], frames.dtype.itemsize
        if scratch is not None:
            scratch.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=scratch) as file:
            for start, block in self.time_blocks(frames):
                for part in parts:
                    file.seek((part.start * count + start * (part.stop - part.start)) * size)
                    file.write(np.ascontiguousarray(block[:, part]).data)
            file.seek(0)
            for part in parts:
                block = np.empty((count, part.stop - part.start), frames.dtype)
                file.readinto(block.data)
                yield part, block


def write_voxels(frames: np.ndarray, indices: np.ndarray | slice, series: np.ndarray) -> None:
    """Put time courses (time, voxel) at these flat indices of `frames`, which may lie on disk."""
    for start, block in frame_blocks(frames):
        block.reshape(len(block), -1)[:, indices] = series[start : start + len(block)]


def _gathered(frames: Frames, indices: np.ndarray) -> np.ndarray:
    series = np.empty((frames.shape[0], len(indices)), frames.dtype)
    for start, block in frame_blocks(frames):
        series[start : start + len(block)] = _columns(block.reshape(len(block), -1), indices)
    return series


def _columns(flat: np.ndarray, indices: np.ndarray) -> np.ndarray:
    is_run = len(indices) and indices[-1] - indices[0] + 1 == len(indices)
    return flat[..., indices[0] : indices[-1] + 1] if is_run else flat.take(indices, axis=-1)
