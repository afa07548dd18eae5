"""Mirroring a recording's images, with all that lies on them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fusdash.model.frames import Frames, LazyFrames
from fusdash.model.roi import Roi
from fusdash.model.space import Space

Axis = Literal["plane", "depth", "lateral"]
_POSITIONS: dict[Axis, int] = {"plane": -3, "depth": -2, "lateral": -1}


def flips_between(first: Collection[Axis], second: Collection[Axis]) -> tuple[Axis, ...]:
    """The flips that turn images flipped by `first` into images flipped by `second`."""
    return tuple(axis for axis in _POSITIONS if (axis in first) != (axis in second))


def flip_images(images: np.ndarray, axes: Collection[Axis]) -> np.ndarray:
    """A mirrored view of (..., [plane,] depth, lateral)."""
    return np.flip(images, tuple(_POSITIONS[axis] for axis in axes)) if axes else images


def flip_space(space: Space, axes: Collection[Axis]) -> Space:
    """Each voxel keeps its place in the scanner and the atlas, and its time. Mere image axes stay put."""
    window = [slice(None, None, -1 if axis in axes else 1) for axis in _POSITIONS]
    flipped = space.cropped(window[-len(space.shape) :])
    return replace(flipped, affine=space.affine) if space.world == "image" else flipped


def flip_roi(roi: Roi, shape: tuple[int, ...], axes: Collection[Axis]) -> Roi:
    """The ROI over the same voxels, in mirrored images of this shape."""
    points, last, planes = np.array(roi.points), np.subtract((1, *shape)[-3:], 1), roi.planes
    for position in (_POSITIONS[axis] for axis in axes):
        if points.shape[1] >= -position:
            points[:, position] = (last[position] - points[:, position]).round(9)
        else:
            planes = tuple(last[position] - plane for plane in planes)
    return replace(roi, points=points.tolist(), planes=planes) if axes else roi


def flip_frames(frames: Frames, axes: Collection[Axis]) -> Frames:
    """Mirrored frames, without a copy."""
    if not axes:
        return frames
    by_voxel = isinstance(frames, np.ndarray) or hasattr(frames, "read_voxels")
    return (_FlippedVoxels if by_voxel else FlippedFrames)(frames, axes)


class FlippedFrames(LazyFrames):
    def __init__(self, frames: Any, axes: Collection[Axis]) -> None:
        self.unflipped, self._axes = frames, sorted(axes)
        self.shape, self.dtype = tuple(frames.shape), frames.dtype

    def stamp(self) -> str:
        stamp = self.unflipped.stamp() if hasattr(self.unflipped, "stamp") else ""
        return stamp and " ".join([stamp, *self._axes])

    def _read(self, start: int, stop: int) -> np.ndarray:
        return np.ascontiguousarray(flip_images(self.unflipped[start:stop], self._axes))


class _FlippedVoxels(FlippedFrames):
    def read_voxels(self, indices: np.ndarray) -> np.ndarray:
        """The time courses (time, voxel) of the voxels with these flat indices."""
        numbers = np.arange(np.prod(self.shape[1:])).reshape(self.shape[1:])
        stored = flip_images(numbers, self._axes).flat[indices]
        if isinstance(self.unflipped, np.ndarray):
            return self.unflipped.reshape(len(self), -1).take(stored, axis=1)
        rising, places = np.unique(stored, return_inverse=True)
        return self.unflipped.read_voxels(rising).take(places, axis=1)
