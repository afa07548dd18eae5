"""Cleaning steps on frames and on time courses."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from fusdash.model.frames import frame_blocks
from fusdash.numerics.spatial.masker import Masker

# Takes and returns time courses (time, pixel), all finite.
SeriesStep = Callable[[np.ndarray], np.ndarray]

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_CHUNK_SAMPLES = 2**20


def bridge_gaps(series: np.ndarray) -> np.ndarray:
    """Interpolate what is not finite in `series` (time, n), in place, and return where that was.

    A series without any sample becomes zeros.
    """
    missing = ~np.isfinite(series)
    series[missing] = 0
    for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        gaps, known = np.flatnonzero(missing[:, column]), np.flatnonzero(~missing[:, column])
        series[gaps, column] = np.interp(gaps, known, series[known, column])
    return missing


def interpolate_frames(stack: np.ndarray, outliers: np.ndarray) -> None:
    """Replace the `outliers` (indices) of `stack` (time, ...) by a line between their nearest good frames."""
    good = np.setdiff1d(np.arange(len(stack)), outliers)
    for start, block in frame_blocks(stack):
        for frame in outliers[(outliers >= start) & (outliers < start + len(block))]:
            place = int(np.searchsorted(good, frame))
            before, after = good[max(place - 1, 0)], good[min(place, len(good) - 1)]
            share = (frame - before) / (after - before) if after > before else 0.0
            stack[frame] = (1 - share) * stack[before] + share * stack[after]


def smooth_frame(frame: np.ndarray, fwhm_pixels: np.ndarray) -> np.ndarray:
    """A Gaussian blur, with a width for each axis, in which missing pixels neither count nor fill."""
    known, sigma = np.isfinite(frame), fwhm_pixels / _FWHM_PER_SIGMA
    if known.all():
        return gaussian_filter(frame, sigma)
    weights = gaussian_filter(known.astype(float), sigma)
    return gaussian_filter(np.where(known, frame, 0), sigma) / np.where(known, weights, np.nan)


def smooth_series(series: np.ndarray, fwhm_samples: float) -> np.ndarray:
    return gaussian_filter(series, fwhm_samples / _FWHM_PER_SIGMA, axes=0)


def regress_out(series: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """`series` (time, pixel) without what `regressors` (time, k) explain. Each pixel keeps its mean."""
    centred = regressors - regressors.mean(axis=0)
    return series - centred @ (np.linalg.pinv(centred) @ (series - series.mean(axis=0)))


def percent_change(series: np.ndarray) -> np.ndarray:
    """From each pixel's mean; NaN where that is not positive."""
    mean = series.mean(axis=0)
    return 100 * (series / np.where(mean > 0, mean, np.nan) - 1)


def z_score(series: np.ndarray) -> np.ndarray:
    """A constant pixel becomes zeros."""
    centred = series - series.mean(axis=0)
    return centred / np.where(np.ptp(series, axis=0) > 0, centred.std(axis=0), np.inf)


def apply_to_series(stack: np.ndarray, steps: Sequence[SeriesStep]) -> Iterator[float]:
    """Apply `steps` in place to every time course of `stack` (time, ...), yielding the share done.

    Gaps are bridged for the steps and then reopened. Constant pixels stay exactly constant.
    """
    pixels, width = stack.reshape(len(stack), -1), max(1, _CHUNK_SAMPLES // len(stack))
    for voxels, values in Masker.whole(stack.shape[1:]).voxel_blocks(stack):
        for start in range(0, values.shape[1], width):
            yield (voxels.start + start) / pixels.shape[1]
            series = np.array(values[:, start : start + width], dtype=float)
            missing = bridge_gaps(series)
            constant = np.ptp(series, axis=0) == 0
            for step in steps:
                series = step(series)
                series[:, constant] = series[0, constant]
            series[missing] = np.nan
            values[:, start : start + width] = series
        for first, block in frame_blocks(pixels):
            block[:, voxels] = values[first : first + len(block)]
