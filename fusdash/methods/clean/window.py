"""Which frames and pixels a cleaned copy keeps, and the record of that."""

from __future__ import annotations

import numpy as np

from fusdash.methods.clean.parameters import CleanParameters
from fusdash.model import Grid, InputError, Recording

_CROPPED_FROM = "The recording was cropped to the period from "
_FEWEST_FRAMES = 8
_IMAGE_SETTINGS = (
    "depth_from", "depth_to", "lateral_from", "lateral_to", "correct_motion", "mask_brain", "smooth_pixels",
)  # fmt: skip


def crop_window(recording: Recording, chosen: CleanParameters) -> tuple[slice, ...]:
    times_s = recording.times_s + 1e-6 / recording.rate_hz
    first, stop = np.searchsorted(times_s, [chosen.start_s or 0, chosen.end_s or np.inf]).tolist()
    if stop - first < _FEWEST_FRAMES:
        raise InputError(
            f"That leaves {max(stop - first, 0)} frames, and cleaning needs {_FEWEST_FRAMES}. "
            f"Keep more of the recording's {recording.duration_s:.6g} s."
        )
    if recording.kind == "regions":
        if given := chosen.model_dump(include=set(_IMAGE_SETTINGS), exclude_defaults=True):
            raise InputError(f"Region series have no images, so leave out {', '.join(given)}.")
        return slice(first, stop), slice(0, recording.data.shape[1])
    rows = _kept_pixels(recording, 0, chosen.depth_from, chosen.depth_to)
    planes = [slice(0, count) for count in recording.space.shape[:-2]]
    return (
        slice(first, stop),
        *planes,
        rows,
        _kept_pixels(recording, 1, chosen.lateral_from, chosen.lateral_to),
    )


def _kept_pixels(recording: Recording, axis: int, low: float | None, high: float | None) -> slice:
    grid = recording.grid or Grid((1.0, 1.0))
    centres = np.round(grid.origin_mm[axis] + grid.pixel_mm[axis] * np.arange(recording.image_shape[axis]), 6)
    kept = np.flatnonzero(
        (centres >= (-np.inf if low is None else low)) & (centres <= (np.inf if high is None else high))
    )
    if not kept.size:
        raise InputError(
            f"Nothing is left: {('depth', 'lateral position')[axis]} runs from {centres.min():.4g} to "
            f"{centres.max():.4g} {'mm' if recording.grid else 'pixels'}. Give a range within it."
        )
    return slice(int(kept[0]), int(kept[-1]) + 1)


def describe_crop(recording: Recording, window: tuple[slice, ...]) -> list[str]:
    """A step for the crop in time and one for that in space, where there is one."""
    whole, steps = tuple(slice(0, size) for size in recording.data.shape), []
    if window[0] != whole[0]:
        start_s, stop_s = window[0].start / recording.rate_hz, window[0].stop / recording.rate_hz
        steps.append(f"{_CROPPED_FROM}{start_s:.8g} to {stop_s:.8g} s.")
    if window[1:] != whole[1:]:
        rows, columns = (f"{part.start} to {part.stop - 1}" for part in window[-2:])
        steps.append(f"The images were cropped to rows {rows} and columns {columns}, counted from 0.")
    return steps


def cropped_from_s(steps: tuple[str, ...]) -> float:
    """Where time 0 lay before these `steps` were taken."""
    crops = [step.removeprefix(_CROPPED_FROM) for step in steps if step.startswith(_CROPPED_FROM)]
    return sum(float(period.split()[0]) for period in crops)
