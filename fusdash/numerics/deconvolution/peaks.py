"""Events under the peaks of a time course, and the waveform put there (Tao 2022, section 4.3.1)."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from fusdash.model.events import Events
from fusdash.numerics.deconvolution.series import standardise

_TIME_CONSTANTS_PER_EVENT = 6
# In standard deviations of the smoothed source.
_LEAST_PROMINENCE, _LEAST_HEIGHT = 1.2, 0.3


def peak_events(course: np.ndarray, rate_hz: float, latency_s: float) -> Events:
    """An event around each clear peak of a graded source (time,), as wide as it is at half height.

    Responses vary in size, so one threshold for all would miss the weak ones (Erol et al. 2022).
    """
    smooth = standardise(gaussian_filter1d(course, 0.5 * latency_s * rate_hz))
    rest = np.quantile(smooth, 0.3)
    padded = np.pad(smooth, 1, constant_values=rest)
    peaks, _ = find_peaks(padded, height=_LEAST_HEIGHT, prominence=_LEAST_PROMINENCE)
    raised = np.maximum(padded, rest)
    _, _, starts, ends = peak_widths(raised, peaks[padded[peaks] > rest])
    on = np.zeros(len(padded), bool)
    for start, end in zip(starts, ends, strict=True):
        on[int(np.ceil(start)) : int(end) + 1] = True
    return Events.from_indicator(on[1:-1], rate_hz)


def _prominent_peaks(course: np.ndarray) -> np.ndarray:
    return find_peaks(course, height=np.median(course) + 0.5 * course.std(), prominence=course.std())[0]


def pick_peaks(course: np.ndarray, count: int | None, length: int | None) -> tuple[np.ndarray, int]:
    """The `count` highest peaks an event apart, or all prominent ones; and the events' length in samples.

    Without a `length`, it is the prominent peaks' median width at half height.
    """
    prominent = _prominent_peaks(course)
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
