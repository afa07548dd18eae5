"""Numbers that describe a component's spectrum."""

from __future__ import annotations

import numpy as np

from fusdash.numerics.hrf.gamma import measure_hrf

# A fitted spectrum can be exactly 0 in places, so ratios stop here.
_LARGEST_RATIO = 100.0


def spectrum_shape(frequency_hz: np.ndarray, spectrum: np.ndarray) -> tuple[float, float, float]:
    """Asymmetry ratio, relative height and half bandwidth of the higher peak (Bakker 2025, section 3.4)."""
    # Each side runs outward from 0 Hz.
    sides = [np.flatnonzero(frequency_hz > 0), np.flatnonzero(frequency_hz < 0)[::-1]]
    low, high = sorted(sides, key=lambda side: spectrum[side].max())
    peak = float(spectrum[high].max())
    floor = max(peak / _LARGEST_RATIO, np.finfo(float).tiny)
    width_hz = measure_hrf(np.abs(frequency_hz[high]), spectrum[high]).fwhm_s
    return (
        peak / max(float(spectrum[low].max()), floor),
        peak / max(float(spectrum[high[-1]]), floor),
        width_hz,
    )


def course_spectra(courses: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and amplitude spectra (..., frequency) of `courses` (..., time), of unit norm."""
    amplitudes = np.abs(np.fft.rfft(courses))
    norms = np.maximum(np.linalg.norm(amplitudes, axis=-1, keepdims=True), np.finfo(np.float32).tiny)
    return np.fft.rfftfreq(courses.shape[-1], 1 / rate_hz), (amplitudes / norms).astype(np.float32)
