"""ROI geometry, and the time courses of regions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import Frames, InputError, Recording, Roi, frame_blocks
from fusdash.signal.cleaning import bridge_gaps


@dataclass(frozen=True, eq=False)
class RegionSeries:
    names: tuple[str, ...]
    values: np.ndarray  # (time, region), all finite
    rate_hz: float
    warnings: tuple[str, ...] = ()


def roi_weights(roi: Roi, shape: tuple[int, int]) -> np.ndarray:
    """Each pixel's weight (depth, lateral) in `roi`: 0 where its centre lies outside."""
    points = np.array(roi.points)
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


def pixel_series(frames: Frames, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The time courses (time, pixel) of the given pixels."""
    if isinstance(frames, np.ndarray):
        return np.array(frames[:, rows, columns])
    return np.concatenate([block[:, rows, columns] for _, block in frame_blocks(frames)])


def roi_trace(frames: Frames, roi: Roi) -> np.ndarray:
    """The weighted mean (time,) of the ROI's pixels; NaN in frames where none of them is finite.

    Constant pixels are left out. A pixel's missing samples count as its own mean, since dropping a bright
    pixel for one frame would put a step in the trace.
    """
    weights = roi_weights(roi, (frames.shape[1], frames.shape[2]))
    rows, columns = np.nonzero(weights)
    if not rows.size:
        raise InputError(f"ROI '{roi.name}' holds no pixel of the image. Make it larger, or move it.")
    total, seen, weight_sum = np.zeros(frames.shape[0]), np.zeros(frames.shape[0], bool), 0.0
    step = max(1, 2**25 // frames.shape[0])
    for start in range(0, rows.size, step):
        at = rows[start : start + step], columns[start : start + step]
        series = pixel_series(frames, *at)
        finite = np.isfinite(series)
        if not finite.all():
            series[~finite] = np.nan
        varies = np.fmax.reduce(series, axis=0) > np.fmin.reduce(series, axis=0)
        if not varies.all():
            series, finite = series[:, varies], finite[:, varies]
        if not finite.all():
            series = np.where(finite, series, np.nanmean(series, axis=0, dtype=float))
        total += np.einsum("tp,p->t", series, weights[at][varies])
        seen |= finite.any(axis=1)
        weight_sum += weights[at][varies].sum()
    if weight_sum == 0:
        raise InputError(f"Every pixel of ROI '{roi.name}' is constant or missing. Move it onto the brain.")
    return np.where(seen, total / weight_sum, np.nan)


def region_series(recording: Recording) -> RegionSeries:
    """The series of a region recording, or the ROI means of a power Doppler stack, with gaps interpolated."""
    names = tuple(recording.region_colors)
    if recording.kind == "regions":
        values = np.array(recording.data[:], dtype=float, order="C")
    else:
        values = np.column_stack([roi_trace(recording.data, roi) for roi in recording.rois])
    warnings = []
    for name, column in zip(names, values.T, strict=True):
        known = np.isfinite(column)
        if known.sum() < 2 or np.ptp(column[known]) == 0:
            raise InputError(
                f"Region '{name}' is constant or empty, so it holds no signal. Leave it out under Regions."
            )
        if not known.all():
            warnings.append(f"Region '{name}' lacks {(~known).sum()} samples, which were interpolated.")
    bridge_gaps(values)
    return RegionSeries(names, values, recording.sample_rate_hz, tuple(warnings))
