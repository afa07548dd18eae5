"""Zero-phase filters, which keep latencies true."""

from __future__ import annotations

from typing import Literal

import numpy as np


def zero_phase_butterworth(
    values: np.ndarray, rate_hz: float, cutoff_hz: float, kind: Literal["low", "high"] = "low", order: int = 4
) -> np.ndarray:
    """`values` filtered forward and back along axis 0; unchanged for a cut-off at or above Nyquist."""
    from scipy.signal import butter, sosfiltfilt

    if cutoff_hz >= rate_hz / 2:
        return values
    sections = butter(order, cutoff_hz, btype=kind, fs=rate_hz, output="sos")
    # SciPy pads by a few samples, too few for a slow filter to settle, and refuses more than the series has.
    padding = min(len(values) - 1, int(3 * rate_hz / cutoff_hz))
    return sosfiltfilt(sections, values, axis=0, padtype="even", padlen=padding)
