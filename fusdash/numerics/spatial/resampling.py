"""Carrying maps and ROIs from one grid of voxels to another.

Every matrix is 4 x 4 and acts on (plane, depth, lateral, 1); a single plane is plane 0 of a volume.
`to_source` leads from the voxels of the target grid to those of the source, where the values are read.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from fusdash.model.roi import Roi
from fusdash.numerics.spatial.regions import roi_weights


def volume_shape(shape: Sequence[int]) -> tuple[int, ...]:
    return (1, *shape)[-3:]


def mapped(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points` (3, ...) under an affine."""
    return np.tensordot(matrix[:3, :3], points, 1) + matrix[:3, 3].reshape(3, *[1] * (points.ndim - 1))


def within(indices: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Which of `indices` (3, ...) lie in a voxel of a volume."""
    return np.all([(at >= -0.5) & (at < size - 0.5) for at, size in zip(indices, shape, strict=True)], axis=0)


def nearest_values(volume: np.ndarray, indices: np.ndarray, fill: float = 0) -> np.ndarray:
    """The voxels at `indices` (3, ...). Only those are read, and labels keep their type."""
    inside = within(indices, volume.shape)
    values = np.full(inside.shape, fill, volume.dtype)
    values[inside] = volume[tuple(np.floor(indices[:, inside] + 0.5).astype(np.intp))]
    return values


def resample(
    values: np.ndarray, to_source: np.ndarray, target_shape: Sequence[int], nearest: bool = False
) -> np.ndarray:
    """A map ([plane,] depth, lateral) on the target grid: NaN outside the source, and where it is NaN."""
    volume = np.asarray(values, float).reshape(volume_shape(values.shape))
    indices = mapped(to_source, np.indices(volume_shape(target_shape)))
    result = nearest_values(volume, indices, np.nan)
    if not nearest:
        # Interpolating among finite neighbours alone keeps a map's edge where it is.
        known, finite = np.isfinite(result), np.isfinite(volume)
        total, weight = (
            map_coordinates(part, indices[:, known], float, order=1, mode="nearest")
            for part in (np.where(finite, volume, 0), finite.astype(float))
        )
        result[known] = total / weight
    return result.reshape(target_shape)


def carry_rois(
    rois: Sequence[Roi], to_source: np.ndarray, source_shape: Sequence[int], target_shape: Sequence[int]
) -> list[Roi]:
    """The ROIs as voxels of the target grid, under their names and colours. Those outside it are left out."""
    volume = volume_shape(source_shape)
    numbers = np.arange(np.prod(volume)).reshape(volume)
    sources = nearest_values(numbers, mapped(to_source, np.indices(volume_shape(target_shape))), -1)
    carried = []
    for roi in rois:
        weights = np.append(roi_weights(roi, tuple(source_shape)), 0)[sources].reshape(target_shape)
        if weights.any():
            carried.append(Roi.from_mask(roi.name, weights if roi.weights else weights > 0, roi.color))
    return carried
