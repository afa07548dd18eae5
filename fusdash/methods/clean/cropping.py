"""Cuts a recording down in time and space, with its events, ROIs, grid and truth."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusdash.model import Events, Frames, Recording, Roi, Truth
from fusdash.numerics.spatial.regions import roi_weights

_MOST_BYTES_IN_MEMORY = 256 * 2**20
_BLOCK_BYTES = 16 * 2**20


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
        truth=None if recording.truth is None else _crop_truth(recording.truth, frames, image),
    )
    if recording.kind == "regions" or cropped.image_shape == recording.image_shape:
        return cropped
    corner = np.array([image[0].start, image[1].start])
    rois = [_crop_roi(roi, corner, cropped.image_shape) for roi in recording.rois]
    return replace(
        cropped, rois=tuple(roi for roi in rois if roi is not None), space=recording.space.cropped(image)
    )


def _copy(data: Frames, window: tuple[slice, ...], scratch: Path | None) -> np.ndarray:
    shape, dtype = tuple(part.stop - part.start for part in window), np.result_type(data.dtype, np.float32)
    if np.prod(shape) * dtype.itemsize <= _MOST_BYTES_IN_MEMORY:
        copy = np.empty(shape, dtype)
    else:
        if scratch is not None:
            scratch.mkdir(parents=True, exist_ok=True)
        # The mapping keeps the nameless file alive, and the system deletes it afterwards.
        with tempfile.TemporaryFile(dir=scratch) as file:
            copy = np.memmap(file, dtype, "w+", shape=shape)
    step = max(1, _BLOCK_BYTES // int(np.prod(data.shape[1:]) * dtype.itemsize))
    for start in range(0, shape[0], step):
        first = window[0].start + start
        copy[start : start + step] = data[first : min(first + step, window[0].stop)][:, *window[1:]]
    return copy


def _crop_events(events: Events, start_s: float, stop_s: float) -> Events:
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    kept = ((onsets + durations > start_s + 1e-9) | (onsets >= start_s)) & (onsets < stop_s)
    cut_off = np.maximum(start_s - onsets, 0) + np.maximum(onsets + durations - stop_s, 0)
    labels = [label for label, keep in zip(events.labels, kept, strict=True) if keep]
    return Events(np.maximum(onsets - start_s, 0)[kept], np.maximum(durations - cut_off, 0)[kept], labels)


def _crop_roi(roi: Roi, corner: np.ndarray, shape: tuple[int, int]) -> Roi | None:
    """None if nothing of it is left."""
    points = np.array(roi.points) - corner
    kept = ((points >= 0) & (points < shape)).all(axis=1) | (roi.shape != "pixels")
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
