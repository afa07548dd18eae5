"""Pixel masks found from the data: the brain, a region grown from a pixel, the blobs of a map."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from fusdash.model import Frames, InputError, frame_blocks

# Diagonal neighbours touch, since vessels are often one pixel wide.
_NEIGHBOURS = np.ones((3, 3), bool)
# Enough samples to know a correlation to about 0.02. Longer recordings are thinned, to keep a click quick.
_MOST_SAMPLES = 2000


def brain_mask(power: np.ndarray) -> np.ndarray:
    """The brain (depth, lateral) in a mean image: the convex hull of its large bright areas.

    The hull keeps the dim tissue between vessels. Pixels without positive power are never inside.
    """
    from skimage.filters import threshold_otsu
    from skimage.morphology import convex_hull_image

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


def blobs(values: np.ndarray, threshold: float, min_pixels: int = 5) -> list[np.ndarray]:
    """Masks of the connected areas of `values` (depth, lateral) from `threshold` up, highest peak first."""
    labels, count = ndimage.label(values >= threshold, _NEIGHBOURS)
    large = 1 + np.flatnonzero(np.bincount(labels.ravel(), minlength=count + 1)[1:] >= min_pixels)
    masks = [labels == label for label in large]
    return sorted(masks, key=lambda mask: -values[mask].max())


def grow_roi(
    frames: Frames, row: int, column: int, *, similarity: float = 0.5, radius: int = 16
) -> np.ndarray:
    """The connected pixels (depth, lateral) whose time courses resemble that at (`row`, `column`).

    A pixel joins if its correlation with the area's mean reaches `similarity` times that of the clicked
    pixel's best neighbours, so the rule suits noisy and clean data alike. None lies beyond `radius` pixels.
    """
    depth, lateral = frames.shape[1:]
    if not (0 <= row < depth and 0 <= column < lateral):
        raise InputError("That point lies outside the image. Click on the brain.")
    top, left = max(row - radius, 0), max(column - radius, 0)
    window = np.s_[top : row + radius + 1, left : column + radius + 1]
    series = _unit_series(frames, window)
    seed = (row - top, column - left)
    if not series[:, seed[0], seed[1]].any():
        raise InputError("That pixel is constant or missing, so no region grows from it. Click on the brain.")
    offsets = np.indices(series.shape[1:]) - np.reshape(seed, (2, 1, 1))
    core = np.abs(offsets).max(axis=0) <= 1
    # The clicked pixel alone is too noisy a reference; neighbours count by their likeness to it.
    likeness = np.maximum(series[:, seed[0], seed[1]] @ series[:, core], 0)
    area = np.zeros_like(core)
    area[core] = likeness >= 0.5 * np.sort(likeness)[-2:][0]
    for _ in range(2):
        r = _correlation_with_others(series, area)
        level = max(similarity * np.sort(r[core])[-3:].mean(), 3 / np.sqrt(len(series)))
        joined = (r >= level) & (np.hypot(*offsets) <= radius)
        joined[seed] = True
        labels = ndimage.label(joined, _NEIGHBOURS)[0]
        area = labels == labels[seed]
    mask = np.zeros((depth, lateral), bool)
    mask[window] = area
    return mask


def _unit_series(frames: Frames, window: tuple[slice, slice]) -> np.ndarray:
    """The window's time courses with zero mean and unit norm; zero where constant or missing."""
    step = -(-frames.shape[0] // _MOST_SAMPLES)
    if isinstance(frames, np.ndarray):
        series = np.array(frames[::step, *window], dtype=float)
    else:
        parts = [np.array(block[-start % step :: step, *window]) for start, block in frame_blocks(frames)]
        series = np.concatenate(parts, dtype=float)
    missing = ~np.isfinite(series)
    series[missing] = 0
    series -= series.sum(axis=0) / np.maximum(len(series) - missing.sum(axis=0), 1)
    series[missing] = 0
    norm = np.sqrt(np.einsum("tij,tij->ij", series, series))
    series /= np.where(np.ptp(series, axis=0) > 0, norm, np.inf)
    return series


def _correlation_with_others(series: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Each pixel's r with the mean of `area`, its own share of that mean left out."""
    total = series.reshape(len(series), -1) @ area.ravel()
    products = np.tensordot(total, series, 1)
    squared_norm = total @ total - area * (2 * products - 1)
    return (products - area) / np.sqrt(np.maximum(squared_norm, 1e-9))
