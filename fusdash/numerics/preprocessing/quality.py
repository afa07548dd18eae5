"""Measures of a recording's quality: global signal, carpet, temporal SNR and outlier frames."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from fusdash.model import Frames, frame_blocks
from fusdash.numerics.spatial.images import is_signed, pixel_moments, varying

OUTLIER_THRESHOLD = 5.0
_SAMPLED_PIXELS = 1000
_FEWEST_FOR_SPREAD = 100
# Only what is briefer than half of this stands out. Regions all respond at once, so theirs must be shorter.
_IMAGE_WINDOW_S, _REGION_WINDOW_S = 5.0, 1.25


@dataclass(frozen=True, eq=False)
class Quality:
    """Of a stack; for region series, read "region" for "pixel"."""

    mean: np.ndarray  # (depth, lateral)
    deviation: np.ndarray  # (depth, lateral)
    global_signal: np.ndarray  # (time,): the mean over pixels; NaN in an empty frame
    carpet: np.ndarray  # (time, pixel): z-scores of evenly spread pixels that vary, from shallow to deep
    outlier_scores: np.ndarray  # (time,), in robust standard deviations; infinite in an empty frame

    @property
    def varies(self) -> np.ndarray:
        return varying(self.mean, self.deviation)

    @property
    def temporal_snr(self) -> np.ndarray | None:
        """Mean over standard deviation; NaN where a pixel is constant. None if the data swing about zero."""
        if is_signed(self.mean, self.deviation) or not self.varies.any():
            return None
        return self.mean / np.where(self.varies, self.deviation, np.nan)

    def outliers(self, threshold: float = OUTLIER_THRESHOLD) -> np.ndarray:
        return np.flatnonzero(self.outlier_scores > threshold)


def assess(frames: Frames, rate_hz: float) -> Quality:
    """Reads `frames` (time, ...) twice, a block at a time."""
    mean, deviation = pixel_moments(frames)
    varies = np.flatnonzero(varying(mean, deviation))
    sampled = varies[np.linspace(0, len(varies) - 1, min(len(varies), _SAMPLED_PIXELS)).astype(int)]
    carpet = np.empty((frames.shape[0], len(sampled)), np.float32)
    for start, block in frame_blocks(frames):
        values = block.reshape(len(block), -1)[:, sampled]
        carpet[start : start + len(block)] = (values - mean.ravel()[sampled]) / deviation.ravel()[sampled]
    carpet[~np.isfinite(carpet)] = np.nan
    window_s = _IMAGE_WINDOW_S if len(frames.shape) == 3 else _REGION_WINDOW_S
    scores = _outlier_scores(carpet, max(2, round(window_s * rate_hz / 2)))
    return Quality(mean, deviation, global_signal(frames, mean), carpet, scores)


def global_signal(frames: Frames, mean: np.ndarray) -> np.ndarray:
    """Each frame's mean (time,). A missing sample counts as its pixel's `mean`, so that it leaves no step."""
    known = np.isfinite(mean).ravel()
    signal = np.full(frames.shape[0], np.nan)
    for start, block in frame_blocks(frames) if known.any() else ():
        values = block.reshape(len(block), -1)
        own = signal[start : start + len(block)]
        with np.errstate(invalid="ignore"):
            own[:] = (values if known.all() else values[:, known]).mean(axis=1, dtype=float)
        for i in np.flatnonzero(~np.isfinite(own)):
            finite = np.isfinite(values[i])
            own[i] = np.where(finite, values[i], mean.ravel())[known].mean() if finite.any() else np.nan
    return signal


def _outlier_scores(carpet: np.ndarray, reach: int) -> np.ndarray:
    """How far a frame's level, or its unlikeness to the mean image, departs from the frames within `reach`.

    Both are medians over pixels: motion touches most of them, and a response only some.
    """
    if not carpet.size:
        return np.zeros(len(carpet))
    median = np.nanmedian if np.isnan(carpet).any() else np.median
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        level = median(carpet, axis=1)
        spread = median(np.abs(carpet - level[:, None]), axis=1)
    known = np.isfinite(level)
    scores = np.full(len(carpet), np.inf)
    scores[known] = np.abs(_excursions(level[known], reach))
    if carpet.shape[1] >= _FEWEST_FOR_SPREAD:
        scores[known] = np.maximum(scores[known], _excursions(spread[known], reach))
    return scores


def _excursions(series: np.ndarray, reach: int) -> np.ndarray:
    excursions = series - median_filter(series, 2 * reach + 1, mode="mirror")
    # The series' own spread is a floor, or every smooth peak of noise-free data would stand out.
    return excursions / max(_robust_deviation(excursions), 0.75 * _robust_deviation(series), 0.01)


def _robust_deviation(values: np.ndarray) -> float:
    """The median absolute deviation, scaled for a normal. scipy.stats has it, but is slow to import."""
    return float(np.median(np.abs(values - np.median(values))) / ndtri(0.75))
