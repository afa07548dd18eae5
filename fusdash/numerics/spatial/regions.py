"""ROI geometry, and the mean time courses of ROIs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fusdash.model.frames import Frames
from fusdash.model.roi import Roi
from fusdash.numerics.spatial.masker import Masker


@dataclass(frozen=True, eq=False)
class WeightedMeans:
    values: np.ndarray  # (time, region); NaN in frames where no voxel of a region is finite
    weight_sums: np.ndarray  # (region,), over the voxels that vary


def roi_weights(roi: Roi, shape: tuple[int, ...]) -> np.ndarray:
    """Each voxel's weight in `roi`, in `shape` ([plane,] depth, lateral): 0 where its centre lies outside.

    An outline that names no planes holds on all of them.
    """
    points = np.array(roi.points)
    if points.shape[1] > len(shape):
        return roi_weights(roi, (1, *shape))[0]
    if points.shape[1] < len(shape):
        on_plane = np.isin(np.arange(shape[0]), roi.planes or range(shape[0]))
        return on_plane[:, None, None] * roi_weights(roi, shape[1:])
    if roi.shape == "pixels":
        weights = np.zeros(shape)
        pixels = np.rint(points).astype(int)
        within = ((pixels >= 0) & (pixels < shape)).all(axis=1)
        weights[tuple(pixels[within].T)] = 1.0 if roi.weights is None else np.array(roi.weights)[within]
        return weights
    if roi.shape == "polygon":
        from skimage.measure import grid_points_in_poly

        return grid_points_in_poly(shape, points).astype(float)
    centre, radius = (
        (points.max(axis=0) + points.min(axis=0)) / 2,
        np.maximum(np.ptp(points, axis=0) / 2, 1e-9),
    )
    rows, columns = (np.abs(np.indices(shape) - centre[:, None, None]) / radius[:, None, None]) - 1e-9
    inside = np.maximum(rows, columns) <= 1 if roi.shape == "rectangle" else np.hypot(rows, columns) <= 1
    return inside.astype(float)


def weight_matrix(rois: Sequence[Roi], shape: tuple[int, ...]) -> sparse.csr_array:
    """The weights (ROI, voxel) of all voxels in C order."""
    return sparse.vstack([sparse.csr_array(roi_weights(roi, shape).reshape(1, -1)) for roi in rois], "csr")


def weighted_means(frames: Frames, weights: sparse.csr_array) -> WeightedMeans:
    """The means of the voxels under each row of `weights` (region, voxel), in one pass.

    Constant voxels are left out. A voxel's missing samples count as its own mean, since dropping a bright
    voxel for one frame would put a step in the trace.
    """
    masker = Masker(weights.sum(axis=0).reshape(frames.shape[1:]) > 0)
    by_voxel = weights.tocsc()[:, masker.indices]
    total, seen = np.zeros((2, weights.shape[0], frames.shape[0]))
    weight_sums = np.zeros(weights.shape[0])
    for voxels, series in masker.voxel_blocks(frames):
        finite = np.isfinite(series)
        if not (complete := finite.all()):
            series = np.where(finite, series, np.nan)
        varies = np.fmax.reduce(series, axis=0) > np.fmin.reduce(series, axis=0)
        part = by_voxel[:, voxels][:, varies]
        if not varies.all():
            series, finite = series[:, varies], finite[:, varies]
        if not complete:
            series = np.where(finite, series, np.nanmean(series, axis=0, dtype=float))
        total += part @ series.T
        seen += part.sum(axis=1)[:, None] if complete else part @ finite.T
        weight_sums += part.sum(axis=1)
    means = np.divide(total, weight_sums[:, None], out=np.full_like(total, np.nan), where=seen > 0)
    return WeightedMeans(np.ascontiguousarray(means.T), weight_sums)
