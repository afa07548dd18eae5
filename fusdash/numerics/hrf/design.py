"""Regressors for a known input, in continuous time, and for slow drift.

The response to an input u is y(t) = integral of h(s) u(t - s) ds. So an HRF h is the response to one second
of stimulus delivered at once, and its size does not depend on the frame rate. An event without duration
counts as such an impulse. Events are scaled by their weights, and add up where they overlap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.model.events import Events

_ON_FRAME = 0.02  # in frames: onsets are often written with few decimals
_EDGE_S = 2.0
_PIECE_FRAMES = 1500


@dataclass(frozen=True, eq=False)
class Signal:
    """A continuous input, on its own clock. Each value holds until halfway to the next."""

    times_s: np.ndarray  # (sample,)
    values: np.ndarray  # (sample,), finite

    def shifted(self, seconds: float) -> Signal:
        return replace(self, times_s=self.times_s + seconds)


Input = Events | Signal


def lag_design(source: Input, times_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """The matrix (time, lag) that turns an HRF sampled at evenly spaced `lags_s` into the response.

    Each entry is the integral of the input within half a step of that lag before that time. A signal is
    therefore averaged, not sampled, and cannot alias.
    """
    step = lags_s[1] - lags_s[0]
    edges_s = np.append(lags_s, lags_s[-1] + step) - step / 2
    design = np.empty((len(times_s), len(lags_s)))
    for start in range(0, len(times_s), _PIECE_FRAMES):
        ends_s = times_s[start : start + _PIECE_FRAMES, None] - edges_s
        if isinstance(source, Signal):
            total = _signal_integral(source, ends_s)
        else:
            total = _events_integral(source, ends_s, step)
        design[start : start + _PIECE_FRAMES] = total[:, :-1] - total[:, 1:]
    return design


def convolve(source: Input, times_s: np.ndarray, lags_s: np.ndarray, hrfs: np.ndarray) -> np.ndarray:
    """The responses (time, ...) through `hrfs` (lag, ...), without holding the whole `lag_design`."""
    pieces = np.split(times_s, range(_PIECE_FRAMES, len(times_s), _PIECE_FRAMES))
    return np.concatenate([lag_design(source, piece, lags_s) @ hrfs for piece in pieces])


def transients(events: Events) -> tuple[Events, Events]:
    """An impulse at the onset of each event that lasts, and one at its offset."""
    blocks = events.take(np.flatnonzero(events.durations_s).tolist())
    ends_s = np.add(blocks.onsets_s, blocks.durations_s)
    return Events(blocks.onsets_s, weights=blocks.weights), Events(ends_s, weights=blocks.weights)


def lies_on_frames(events: Events, rate_hz: float) -> bool:
    """Whether the onsets are, bar a few, the times of frames, as when the stimulus came from a 0/1 array."""
    frames = np.multiply(events.onsets_s, rate_hz)
    return bool((np.abs(frames - np.rint(frames)) < _ON_FRAME).sum() >= 0.8 * len(frames))


def centred_on_frames(events: Events, rate_hz: float) -> Events:
    """Blocks half a frame earlier: one first seen in a frame began, on average, halfway from the last.

    The response is then the discrete convolution of the 0/1 stimulus, which is what blind methods assume.
    """
    lead = np.where(np.greater(events.durations_s, 0), 0.5 / rate_hz, 0.0)
    return Events(np.subtract(events.onsets_s, lead), events.durations_s, events.labels, events.weights)


def cosine_drift(count: int, rate_hz: float, cutoff_hz: float) -> np.ndarray:
    """The cosines (time, n) slower than `cutoff_hz`, each of unit length, without the constant."""
    orders = np.arange(1, min(count - 1, int(2 * count * cutoff_hz / rate_hz)) + 1)
    return np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, orders))


def polynomial_drift(count: int, order: int) -> np.ndarray:
    """Legendre polynomials (time, order + 1) over the recording, the constant first."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), order)


def _events_integral(events: Events, times_s: np.ndarray, impulse_width_s: float) -> np.ndarray:
    """The seconds of stimulus delivered up to each time."""
    if not len(events):
        return np.zeros(times_s.shape)
    onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
    impulse = durations == 0
    starts = np.where(impulse, onsets - impulse_width_s / 2, onsets)
    widths = np.where(impulse, impulse_width_s, durations)
    heights = np.where(impulse, 1 / impulse_width_s, 1.0) * events.weights
    corners = np.concatenate([starts, starts + widths])
    order = np.argsort(corners)
    level = np.cumsum(np.concatenate([heights, -heights])[order])
    total = np.concatenate([[0.0], np.cumsum(level[:-1] * np.diff(corners[order]))])
    return np.interp(times_s, corners[order], total)


def _signal_integral(signal: Signal, times_s: np.ndarray) -> np.ndarray:
    """The signal's integral up to each time. Beyond its ends it stays at the mean of its last seconds."""
    times, values = signal.times_s, signal.values
    corners = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    total = np.concatenate([[0.0], np.cumsum(values * np.diff(corners))])
    before, after = values[times <= times[0] + _EDGE_S].mean(), values[times >= times[-1] - _EDGE_S].mean()
    beyond = times_s - np.clip(times_s, times[0], times[-1])
    return np.interp(times_s, corners, total) + beyond * np.where(beyond < 0, before, after)
