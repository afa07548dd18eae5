"""What Explore can lay over the vessels: correlations at a range of lags, and the maps of a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.model import Frames, Recording, Result
from fusdash.model.parts import Hrfs, Line, Map, TimeCourse
from fusdash.numerics.stats.correlation import correlation_maps

_EARLIEST_S, _LATEST_S = -2.0, 10.0
_MOST_LAGS = 64


@dataclass(frozen=True, eq=False)
class Overlay:
    """A series (time,) to correlate every pixel with, or a finished map."""

    title: str
    content: np.ndarray | Map


def lag_frames(rate_hz: float) -> np.ndarray:
    """The lags on offer, in frames: evenly spaced, with 0 among them, and several even at a slow rate."""
    step = int(np.ceil((_LATEST_S - _EARLIEST_S) * rate_hz / _MOST_LAGS))
    first = min(-1, round(_EARLIEST_S * rate_hz / step))
    last = max(6, round(_LATEST_S * rate_hz / step))
    return np.arange(first, last + 1) * step


def lagged_maps(frames: Frames, series: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
    """r (series, lag, depth, lateral) of each pixel with each series delayed by `lags`, in one pass.

    A series is taken to be 0 outside the recording.
    """
    margin = int(np.abs(lags).max())
    padded = np.pad(np.array(series, dtype=float), ((0, 0), (margin, margin)))
    delayed = padded[:, margin - lags[:, np.newaxis] + np.arange(frames.shape[0])]
    maps = correlation_maps(frames, delayed.reshape(-1, frames.shape[0]))
    return maps.reshape(len(series), len(lags), *frames.shape[1:])


def best_lag_index(maps: np.ndarray) -> int:
    """Which of `maps` (lag, depth, lateral) has the highest r in its best 1% of pixels.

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
        if isinstance(part, Map) and part.scale != "classes" and part.values.shape == recording.image_shape:
            overlays.append(Overlay(f"{owner}: {part.title}" if owner else part.title, part))
        elif isinstance(part, TimeCourse) and owner and owner not in has_course and not part.stacked:
            has_course.add(owner)
            if part.lines[0].y.shape == (recording.sample_count,):
                overlays.append(Overlay(f"{owner}: correlation", np.nan_to_num(part.lines[0].y)))
        elif isinstance(part, Hrfs) and len(recording.events):
            condition = part.component if part.component in recording.events.conditions else None
            overlays.extend(
                Overlay(
                    f"Stimulus ∗ HRF of {line.name}" + (f" ({owner})" if owner else ""),
                    _expected_response(recording, condition, part, line),
                )
                for line in part.lines
                if line.role == "estimate"
            )
    return overlays


def _expected_response(recording: Recording, condition: str | None, part: Hrfs, line: Line) -> np.ndarray:
    lags_s = part.x if line.x is None else line.x
    kernel = np.interp(np.arange(0, lags_s[-1], 1 / recording.sample_rate_hz), lags_s, line.y)
    return np.convolve(recording.stimulus(condition), np.nan_to_num(kernel))[: recording.sample_count]
