"""The on/off form of a source."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from fusdash.methods.blind import standardise
from fusdash.model import Events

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
