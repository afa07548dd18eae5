"""Events under the peaks of a time course, and the waveform put there (Tao 2022, section 4.3.1)."""

from __future__ import annotations

import numpy as np
from scipy.signal import find_peaks, peak_widths

_TIME_CONSTANTS_PER_EVENT = 6


def prominent_peaks(course: np.ndarray) -> np.ndarray:
    return find_peaks(course, height=np.median(course) + 0.5 * course.std(), prominence=course.std())[0]


def pick_peaks(course: np.ndarray, count: int | None, length: int | None) -> tuple[np.ndarray, int]:
    """The `count` highest peaks an event apart, or all prominent ones; and the events' length in samples.

    Without a `length`, it is the prominent peaks' median width at half height.
    """
    prominent = prominent_peaks(course)
    if length is None:
        length = max(1, round(np.median(peak_widths(course, prominent)[0]))) if prominent.size else 1
    peaks = find_peaks(course, distance=length)[0]
    if count is None:
        return np.intersect1d(peaks, prominent), length
    return np.sort(peaks[np.argsort(-course[peaks])[:count]]), length


def waveform_train(onsets: np.ndarray, length: int, sample_count: int) -> np.ndarray:
    """At each onset an exponential rise for `length` samples, then a fall: `length` wide at half height."""
    steps, constant = np.arange(3 * length), length / _TIME_CONSTANTS_PER_EVENT
    rise = 1 - np.exp(-np.minimum(steps + 1, length) / constant)
    waveform = rise * np.exp(-np.maximum(steps + 1 - length, 0) / constant) / rise[-1]
    train = np.zeros(sample_count)
    for onset in onsets:
        inside = (onset + steps >= 0) & (onset + steps < sample_count)
        at = onset + steps[inside]
        train[at] = np.maximum(train[at], waveform[inside])
    return train
