"""Pixel masks found from the data: the brain, a region grown from a pixel, the blobs of a map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fusdash.model.frames import Frames
from fusdash.numerics.spatial.masker import Masker

# Enough samples to know a correlation to about 0.02. Longer recordings are thinned, to keep a click quick.
_MOST_SAMPLES = 2000


def brain_mask(power: np.ndarray) -> np.ndarray:
    """The brain (depth, lateral) in a mean image: the convex hull of its large bright areas.

    The hull keeps the dim tissue between vessels. Pixels without positive power are never inside.
    In a volume (plane, depth, lateral), each plane gets a hull of its own.
    """
    from skimage.filters import threshold_otsu
    from skimage.morphology import convex_hull_image

    if power.ndim == 3:
        return np.array([brain_mask(plane) for plane in power])
    measured = np.isfinite(power) & (power > 0)
    if not measured.any():
        return measured
    level = np.log(np.where(measured, power, power[measured].min()).astype(float))
    level = ndimage.gaussian_filter(level, min(power.shape) / 50)
    areas = blobs(level, threshold_otsu(level.ravel()), 1) if np.ptp(level) > 1e-6 else []
    if not areas or min(power.shape) < 3:
        return measured
    largest = max(area.sum() for area in areas)
    bright = np.any([area for area in areas if area.sum() >= 0.05 * largest], axis=0)
    return convex_hull_image(bright) & measured


def blobs(
    values: np.ndarray, threshold: float, min_pixels: int = 5, most: int | None = None
) -> list[np.ndarray]:
    """Masks of the connected areas of an image or volume from `threshold` up, highest peak first."""
    labels = _connected(values >= threshold)
    peaks = np.full(labels.max() + 1, -np.inf)
    np.maximum.at(peaks, labels[labels > 0], values[labels > 0])
    large = 1 + np.flatnonzero(np.bincount(labels.ravel())[1:] >= min_pixels)
    return [labels == label for label in large[np.argsort(-peaks[large], kind="stable")][:most]]


def grow_roi(
    frames: Frames, *voxel: int, similarity: float = 0.5, radius: float | Sequence[float] = 16
) -> np.ndarray:
    """The connected voxels ([plane,] depth, lateral) whose time courses resemble that at `voxel`.

    A voxel joins if its correlation with the area's mean reaches `similarity` times that of the first voxel's
    best neighbours, so the rule suits noisy and clean data alike. None lies beyond `radius` voxels, which may
    differ by axis. The mask is empty if `voxel` is constant or lies outside.
    """
    mask = np.zeros(frames.shape[1:], bool)
    if not all(0 <= index < length for index, length in zip(voxel, mask.shape, strict=True)):
        return mask
    radii = np.broadcast_to(radius, mask.ndim)
    window = tuple(slice(max(i - int(r), 0), i + int(r) + 1) for i, r in zip(voxel, radii, strict=True))
    seed = tuple(index - part.start for index, part in zip(voxel, window, strict=True))
    series = _unit_series(frames, window)
    own = series.reshape(len(series), -1)[:, np.ravel_multi_index(seed, series.shape[1:])]
    if not own.any():
        return mask
    offsets = np.moveaxis(np.indices(series.shape[1:]), 0, -1) - seed
    core, near = np.abs(offsets).max(axis=-1) <= 1, np.linalg.norm(offsets / radii, axis=-1) <= 1 + 1e-9
    # The first voxel alone is too noisy a reference; neighbours count by their likeness to it.
    likeness = np.maximum(own @ series[:, core], 0)
    area = np.zeros_like(core)
    area[core] = likeness >= 0.5 * np.sort(likeness)[-2:][0]
    for _ in range(2):
        r = _correlation_with_others(series, area)
        level = max(similarity * np.sort(r[core])[-3:].mean(), 3 / np.sqrt(len(series)))
        joined = (r >= level) & near
        joined[seed] = True
        labels = _connected(joined)
        area = labels == labels[seed]
    mask[window] = area
    return mask


def _connected(mask: np.ndarray) -> np.ndarray:
    """Labels of the connected areas. Diagonal neighbours touch, since vessels are often one pixel wide."""
    return ndimage.label(mask, np.ones((3,) * mask.ndim))[0]


def _unit_series(frames: Frames, window: tuple[slice, ...]) -> np.ndarray:
    """The window's time courses with zero mean and unit norm; zero where constant or missing."""
    inside, step = np.zeros(frames.shape[1:], bool), -(-frames.shape[0] // _MOST_SAMPLES)
    inside[window] = True
    if isinstance(frames, np.ndarray):
        series = np.array(frames[::step, *window], dtype=float)
    else:
        parts = [block[::step].copy() for _, block in Masker(inside).voxel_blocks(frames)]
        series = np.concatenate(parts, axis=1, dtype=float).reshape(-1, *inside[window].shape)
    missing = ~np.isfinite(series)
    series[missing] = 0
    series -= series.sum(axis=0) / np.maximum(len(series) - missing.sum(axis=0), 1)
    series[missing] = 0
    norm = np.sqrt(np.einsum("t...,t...->...", series, series))
    series /= np.where(np.ptp(series, axis=0) > 0, norm, np.inf)
    return series


def _correlation_with_others(series: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Each pixel's r with the mean of `area`, its own share of that mean left out."""
    total = series.reshape(len(series), -1) @ area.ravel()
    products = np.tensordot(total, series, 1)
    squared_norm = total @ total - area * (2 * products - 1)
    return (products - area) / np.sqrt(np.maximum(squared_norm, 1e-9))
