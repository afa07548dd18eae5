"""Numbers that describe a component: its spectrum's shape, and its likeness to the stimulus."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import Recording
from fusdash.numerics.hrf.gamma import measure_hrf
from fusdash.numerics.stats.correlation import pearson

# A fitted spectrum can be exactly 0 in places, so ratios stop here.
_LARGEST_RATIO = 100.0
_SHOWN_LAGS_S = (-5.0, 20.0)
_RESPONSE_LAGS_S = (0.0, 8.0)
_FINEST_LAG_STEP_S = 0.1
_MOST_CONDITIONS = 8
POOLED = "Stimulus"


def spectrum_shape(frequency_hz: np.ndarray, spectrum: np.ndarray) -> dict[str, float]:
    """The three measures of Bakker 2025, section 3.4, taken on the side with the higher peak."""
    # Each side runs outward from 0 Hz.
    sides = [np.flatnonzero(frequency_hz > 0), np.flatnonzero(frequency_hz < 0)[::-1]]
    low, high = sorted(sides, key=lambda side: spectrum[side].max())
    peak = float(spectrum[high].max())
    floor = max(peak / _LARGEST_RATIO, np.finfo(float).tiny)
    return {
        "Asymmetry ratio": peak / max(float(spectrum[low].max()), floor),
        "Relative height": peak / max(float(spectrum[high[-1]]), floor),
        "Half bandwidth (Hz)": measure_hrf(np.abs(frequency_hz[high]), spectrum[high]).fwhm_s,
    }


def course_spectra(courses: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and amplitude spectra (..., frequency) of `courses` (..., time), of unit norm."""
    amplitudes = np.abs(np.fft.rfft(courses))
    norms = np.maximum(np.linalg.norm(amplitudes, axis=-1, keepdims=True), np.finfo(np.float32).tiny)
    return np.fft.rfftfreq(courses.shape[-1], 1 / rate_hz), (amplitudes / norms).astype(np.float32)


@dataclass(frozen=True, eq=False)
class LaggedStimulus:
    lags_s: np.ndarray
    series: dict[str, np.ndarray]  # (lag, time): all conditions pooled, then each of several

    @classmethod
    def of(cls, recording: Recording) -> LaggedStimulus | None:
        """None where there is no stimulus that changes within the recording."""
        if recording.stimulus().std() == 0:
            return None
        step_s = np.ceil(_FINEST_LAG_STEP_S * recording.sample_rate_hz) / recording.sample_rate_hz
        first, last = np.clip(_SHOWN_LAGS_S, -recording.duration_s / 4, recording.duration_s / 4) / step_s
        lags_s = step_s * np.arange(np.ceil(first), np.floor(last) + 1) + 0.0
        conditions = recording.events.conditions
        several = conditions if 1 < len(conditions) <= _MOST_CONDITIONS else ()
        named = {POOLED: None, **{f"Condition {name}": name for name in several}}
        series = {
            label: np.array([recording.stimulus(condition, lag) for lag in lags_s], dtype=bool)
            for label, condition in named.items()
        }
        return cls(lags_s, series)

    def correlations(self, course: np.ndarray) -> dict[str, np.ndarray]:
        """Pearson's r (lag,) of a time course with each delayed stimulus."""
        return {name: np.array([pearson(course, on) for on in lags]) for name, lags in self.series.items()}

    def best(self, r: np.ndarray) -> tuple[float, float]:
        """The r of largest magnitude at a lag that a haemodynamic response can have, and that lag."""
        plausible = (self.lags_s >= _RESPONSE_LAGS_S[0]) & (self.lags_s <= _RESPONSE_LAGS_S[1])
        index = np.argmax(np.where(plausible, np.abs(r), -1))
        return float(r[index]), float(self.lags_s[index])
