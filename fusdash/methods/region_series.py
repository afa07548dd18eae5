"""The time courses that methods on regions work on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from fusdash.model import Frames, InputError, Recording, Roi
from fusdash.model.wording import counted, listed
from fusdash.numerics.preprocessing.cleaning import bridge_gaps
from fusdash.numerics.spatial.regions import weight_matrix, weighted_means


@dataclass(frozen=True, eq=False)
class RegionSeries:
    names: tuple[str, ...]
    values: np.ndarray  # (time, region), all finite
    rate_hz: float
    warnings: tuple[str, ...] = ()
    offsets_s: tuple[float, ...] = ()  # how long after a frame's time each region was sampled


def roi_trace(frames: Frames, roi: Roi) -> np.ndarray:
    """The weighted mean (time,) of the ROI's voxels; NaN in frames where none of them is finite."""
    weights = weight_matrix([roi], frames.shape[1:])
    means = weighted_means(frames, weights)
    _require_signal([roi], weights, means.weight_sums)
    return means.values[:, 0]


def region_series(
    recording: Recording, *, at_frame_times: bool = True, bad: np.ndarray | None = None
) -> RegionSeries:
    """The series of a region recording, or the ROI means of a stack, with gaps interpolated.

    Planes that were imaged in turn are interpolated to the frames' times. A model that can take each region
    at a time of its own loses nothing to that with `at_frame_times` off, and must then use `offsets_s`.
    Frames that the caller will censor, `bad` (time,), are bridged first, or they would spread to the others.
    """
    names = recording.regions
    if recording.kind == "regions":
        values, owners = np.array(recording.data[:], dtype=float, order="C"), np.arange(len(names))
        shares, offsets_s = np.ones(len(names)), np.zeros(len(names))
    else:
        values, owners, shares, offsets_s = _pieces(recording)
    lacking: dict[int, list[str]] = {}
    for region, name in enumerate(names):
        pieces = values[:, owners == region]
        known = np.isfinite(pieces)
        if known.sum(axis=0).min() < 2 or not (np.nanmax(pieces, axis=0) > np.nanmin(pieces, axis=0)).any():
            raise InputError(
                f"Region '{name}' is constant or empty, so it holds no signal. Leave it out under Regions."
            )
        if count := int((~known.all(axis=1)).sum()):
            lacking.setdefault(count, []).append(f"'{name}'")
    warnings = [
        f"{f'Region {which[0]} lacks' if len(which) == 1 else f'Regions {listed(which)} lack'} "
        f"{counted(count, 'sample')}, which {'was' if count == 1 else 'were'} interpolated."
        for count, which in lacking.items()
    ]
    if bad is not None:
        values[bad] = np.nan
    bridge_gaps(values)
    wanted_s = np.bincount(owners, shares * offsets_s) * (not at_frame_times)
    series = np.zeros((len(values), len(names)))
    for piece, owner, share, offset_s in zip(values.T, owners, shares, offsets_s, strict=True):
        delay = (offset_s - wanted_s[owner]) * recording.sample_rate_hz
        series[:, owner] += share * (ndimage.shift(piece, delay, order=5, mode="nearest") if delay else piece)
    return RegionSeries(names, series, recording.sample_rate_hz, tuple(warnings), tuple(wanted_s.tolist()))


def _pieces(recording: Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """ROIs cut into pieces imaged at one time: their means (time, piece), ROIs, shares and offsets."""
    space, count = recording.space, len(recording.rois)
    weights = weight_matrix(recording.rois, space.shape)
    times_s, time_of_plane = np.unique(space.offsets_s, return_inverse=True)
    cells = weights.tocoo()
    keys = cells.row * len(times_s) + time_of_plane[cells.col // np.prod(recording.image_shape)]
    keys, rows = np.unique(keys, return_inverse=True)
    cut = sparse.csr_array((cells.data, (rows, cells.col)), (len(keys), weights.shape[1]))
    means = weighted_means(recording.data, cut)
    kept = means.weight_sums > 0
    owners, times = np.divmod(keys[kept], len(times_s))
    totals = np.bincount(owners, means.weight_sums[kept], count)
    _require_signal(recording.rois, weights, totals)
    return means.values[:, kept], owners, means.weight_sums[kept] / totals[owners], times_s[times]


def _require_signal(rois: Sequence[Roi], weights: sparse.csr_array, varying_weights: np.ndarray) -> None:
    for roi, weight, varying in zip(rois, weights.sum(axis=1), varying_weights, strict=True):
        if not weight:
            raise InputError(f"ROI '{roi.name}' holds no pixel of the image. Make it larger, or move it.")
        if not varying:
            raise InputError(
                f"Every pixel of ROI '{roi.name}' is constant or missing. Move it onto the brain."
            )
