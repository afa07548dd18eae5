"""Regressors for a known stimulus, in continuous time, and for slow drift.

An HRF is the response to one second of stimulus delivered at once, so its size does not depend on the frame
rate. An event without duration counts as such an impulse. Events that overlap add up.
"""

from __future__ import annotations

import numpy as np

from fusdash.model.events import Events

_ON_FRAME = 0.02  # in frames: onsets are often written with few decimals


def lag_design(events: Events, times_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """The matrix (time, lag) that turns an HRF sampled at evenly spaced `lags_s` into the response.

    Each entry is the stimulus, in seconds, that fell within half a step of that lag before that time.
    """
    step = lags_s[1] - lags_s[0]
    edges = np.append(lags_s, lags_s[-1] + step) - step / 2
    return -np.diff(_delivered(events, times_s[:, None] - edges, step), axis=1)


def convolve_events(events: Events, times_s: np.ndarray, lags_s: np.ndarray, hrf: np.ndarray) -> np.ndarray:
    """The response (time,) of an HRF (lag,) to the events; for several HRFs (lag, n), it is (time, n)."""
    return lag_design(events, times_s, lags_s) @ hrf


def lies_on_frames(events: Events, rate_hz: float) -> bool:
    """Whether the onsets are, bar a few, the times of frames, as when the stimulus came from a 0/1 array."""
    frames = np.multiply(events.onsets_s, rate_hz)
    return bool((np.abs(frames - np.rint(frames)) < _ON_FRAME).sum() >= 0.8 * len(frames))


def centred_on_frames(events: Events, rate_hz: float) -> Events:
    """Blocks half a frame earlier: one first seen in a frame began, on average, halfway from the last.

    The response is then the discrete convolution of the 0/1 stimulus, which is what blind methods assume.
    """
    lead = np.where(np.greater(events.durations_s, 0), 0.5 / rate_hz, 0.0)
    return Events(np.subtract(events.onsets_s, lead), events.durations_s, events.labels)


def cosine_drift(count: int, rate_hz: float, cutoff_hz: float) -> np.ndarray:
    """The cosines (time, n) slower than `cutoff_hz`, each of unit length, without the constant."""
    orders = np.arange(1, min(count - 1, int(2 * count * cutoff_hz / rate_hz)) + 1)
    return np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, orders))


def polynomial_drift(count: int, order: int) -> np.ndarray:
    """Legendre polynomials (time, order + 1) over the recording, the constant first."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), order)


def _delivered(events: Events, times_s: np.ndarray, impulse_width_s: float) -> np.ndarray:
    """The seconds of stimulus delivered up to each time."""
    if not len(events):
        return np.zeros(times_s.shape)
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    impulse = durations == 0
    starts = np.where(impulse, onsets - impulse_width_s / 2, onsets)
    widths = np.where(impulse, impulse_width_s, durations)
    heights = np.where(impulse, 1 / impulse_width_s, 1.0)
    corners = np.concatenate([starts, starts + widths])
    order = np.argsort(corners)
    level = np.cumsum(np.concatenate([heights, -heights])[order])
    total = np.concatenate([[0.0], np.cumsum(level[:-1] * np.diff(corners[order]))])
    return np.interp(times_s, corners[order], total)
