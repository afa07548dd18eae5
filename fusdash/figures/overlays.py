"""What Explore can lay over the vessels: maps at a range of lags, and the maps of a result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fusdash.model import Frames, Recording, Result
from fusdash.model.parts import Hrfs, Line, Map, TimeCourse
from fusdash.numerics.stats.correlation import correlation_maps, mean_maps

_EARLIEST_S, _LATEST_S = -2.0, 10.0
_FEWEST_LAGS, _MOST_LAGS = 12, 64


@dataclass(frozen=True, eq=False)
class Overlay:
    """A finished map, or a series (time,) to compare with a plane imaged so many seconds into each frame."""

    title: str
    content: Map | Callable[[float], np.ndarray]


def lag_frames(rate_hz: float, most: int = _MOST_LAGS) -> np.ndarray:
    """The lags on offer, in frames: evenly spaced, with 0 among them, and several even at a slow rate."""
    step = int(np.ceil((_LATEST_S - _EARLIEST_S) * rate_hz / np.clip(most, _FEWEST_LAGS, _MOST_LAGS)))
    first = min(-1, round(_EARLIEST_S * rate_hz / step))
    last = max(6, round(_LATEST_S * rate_hz / step))
    return np.arange(first, last + 1) * step


def lagged_maps(frames: Frames, series: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
    """r (series, lag, [plane,] depth, lateral) of each voxel with each series delayed by `lags`, in one pass.

    A series is (time,) or (plane, time), and is taken to be 0 outside the recording.
    """
    return correlation_maps(frames, _delayed(series, lags)).reshape(len(series), len(lags), *frames.shape[1:])


def change_maps(
    frames: Frames, stimuli: Sequence[np.ndarray], lags: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """Like `lagged_maps`: the mean during each delayed stimulus, in percent above the mean at `rest`."""
    weights = _delayed(stimuli, lags)
    at_rest = np.broadcast_to(rest, (len(weights), 1, len(rest)))
    means = mean_maps(frames, np.concatenate([weights, at_rest], axis=1))
    change = 100 * (means[:-1] / np.where(means[-1] > 0, means[-1], np.nan) - 1)
    return change.reshape(len(stimuli), len(lags), *frames.shape[1:])


def _delayed(series: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
    """(plane, series x lag, time)."""
    values, margin = np.stack([np.atleast_2d(one) for one in series], axis=1), int(np.abs(lags).max())
    padded = np.pad(values.astype(float), ((0, 0), (0, 0), (margin, margin)))
    times = margin - lags[:, np.newaxis] + np.arange(values.shape[-1])
    return padded[..., times.ravel()].reshape(len(values), -1, values.shape[-1])


def sampled_later(series: np.ndarray, rate_hz: float, offset_s: float) -> np.ndarray:
    """`series` about its mean, `offset_s` after each of its samples. Missing samples count as the mean."""
    known, frames = np.isfinite(series), np.arange(len(series))
    centred = np.where(known, series - (series[known].mean() if known.any() else 0), 0)
    return np.interp(frames + offset_s * rate_hz, frames, centred)


def best_lag_index(maps: np.ndarray) -> int:
    """Which of `maps` (lag, ...) has the highest values in its best 1% of pixels.

    The single best pixel would let one noisy pixel choose.
    """
    r = np.nan_to_num(maps.reshape(len(maps), -1), nan=-1.0)
    count = max(1, r.shape[1] // 100)
    return int(np.argmax(np.partition(r, -count, axis=1)[:, -count:].mean(axis=1)))


def result_overlays(result: Result, recording: Recording) -> list[Overlay]:
    """The result's maps, its components' time courses, and the stimulus convolved with each of its HRFs."""
    titles = {component.name: component.title for component in result.components}
    overlays, has_course = [], set()
    for part in result.parts:
        owner = titles.get(part.component or "")
        if isinstance(part, Map) and part.scale != "classes" and part.values.shape == recording.space.shape:
            overlays.append(Overlay(f"{owner}: {part.title}" if owner else part.title, part))
        elif isinstance(part, TimeCourse) and owner and owner not in has_course and not part.stacked:
            has_course.add(owner)
            if part.lines[0].y.shape == (recording.sample_count,):
                course = partial(sampled_later, part.lines[0].y, recording.sample_rate_hz)
                overlays.append(Overlay(f"{owner}: correlation", course))
        elif isinstance(part, Hrfs) and len(recording.events):
            condition = part.component if part.component in recording.events.conditions else None
            overlays.extend(
                Overlay(
                    f"Response predicted by the HRF of {line.name}" + (f" ({owner})" if owner else ""),
                    partial(_expected_response, recording, condition, part, line),
                )
                for line in part.lines
                if line.role == "estimate"
            )
    return overlays


def _expected_response(
    recording: Recording, condition: str | None, part: Hrfs, line: Line, offset_s: float
) -> np.ndarray:
    lags_s = part.x if line.x is None else line.x
    kernel = np.interp(np.arange(0, lags_s[-1], 1 / recording.sample_rate_hz) + offset_s, lags_s, line.y)
    return np.convolve(recording.stimulus(condition), np.nan_to_num(kernel))[: recording.sample_count]
