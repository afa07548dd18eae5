"""Cuts a recording down in time and space, with its events, regressors, ROIs, space and truth."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusdash.model import Events, Frames, Recording, Roi, Truth, frame_blocks
from fusdash.model.frames import scratch_array
from fusdash.numerics.spatial.regions import roi_weights

_MOST_BYTES_IN_MEMORY = 256 * 2**20


def crop(recording: Recording, window: tuple[slice, ...], scratch: Path | None = None) -> Recording:
    """A writable floating-point copy of `window`: one slice, with start and stop, for each axis of the data.

    Time starts again at 0. A large copy lives in a temporary file in `scratch`.
    """
    frames, image = window[0], window[1:]
    start_s, stop_s = frames.start / recording.rate_hz, frames.stop / recording.rate_hz
    cropped = replace(
        recording,
        data=_copy(recording.data, window, scratch),
        events=_crop_events(recording.events, start_s, stop_s),
        regressors=tuple(replace(each, times_s=each.times_s - start_s) for each in recording.regressors),
        bad_frames=tuple(i - frames.start for i in recording.bad_frames if frames.start <= i < frames.stop),
        truth=None if recording.truth is None else _crop_truth(recording.truth, frames, image),
    )
    if recording.kind == "regions" or cropped.image_shape == recording.image_shape:
        return cropped
    corner = np.array([part.start for part in image])
    rois = [_crop_roi(roi, corner, cropped.space.shape) for roi in recording.rois]
    return replace(
        cropped, rois=tuple(roi for roi in rois if roi is not None), space=recording.space.cropped(image)
    )


def _copy(data: Frames, window: tuple[slice, ...], scratch: Path | None) -> np.ndarray:
    shape, dtype = tuple(part.stop - part.start for part in window), np.result_type(data.dtype, np.float32)
    copy = scratch_array(shape, dtype, scratch, _MOST_BYTES_IN_MEMORY)
    for start, block in frame_blocks(copy, 2**25 * copy[0].size // math.prod(data.shape[1:])):
        first = window[0].start + start
        block[:] = data[first : first + len(block)][:, *window[1:]]
    return copy


def _crop_events(events: Events, start_s: float, stop_s: float) -> Events:
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    kept = ((onsets + durations > start_s + 1e-9) | (onsets >= start_s)) & (onsets < stop_s)
    cut_off = np.maximum(start_s - onsets, 0) + np.maximum(onsets + durations - stop_s, 0)
    moved = Events(
        np.maximum(onsets - start_s, 0),
        np.maximum(durations - cut_off, 0),
        events.labels,
        events.weights,
        events.from_frames,
    )
    return moved.take(np.flatnonzero(kept).tolist())


def _crop_roi(roi: Roi, corner: np.ndarray, shape: tuple[int, ...]) -> Roi | None:
    """None if nothing of it is left."""
    axes = len(roi.points[0])
    points = np.array(roi.points) - (0, *corner)[-axes:]
    kept = ((points >= 0) & (points < (1, *shape)[-axes:])).all(axis=1) | (roi.shape != "pixels")
    if not kept.any():
        return None
    weights = None if roi.weights is None else tuple(np.array(roi.weights)[kept])
    moved = replace(roi, points=tuple(map(tuple, points[kept])), weights=weights)
    return moved if roi_weights(moved, shape).any() else None


def _crop_truth(truth: Truth, frames: slice, image: tuple[slice, ...]) -> Truth:
    return replace(
        truth,
        sources={name: series[frames] for name, series in truth.sources.items()},
        responses={name: series[frames] for name, series in truth.responses.items()},
        maps={name: values[image] for name, values in truth.maps.items() if values[image].any()},
    )
