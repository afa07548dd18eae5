"""Measures of a recording's quality: global signal, carpet, temporal SNR and outlier frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model.frames import Frames, frame_blocks
from fusdash.numerics.preprocessing.bursts import OUTLIER_THRESHOLD, outlier_scores, sample_voxels
from fusdash.numerics.spatial.images import pixel_moments, swings_about_zero, varying


@dataclass(frozen=True, eq=False)
class Quality:
    """Of a stack; for region series, read "region" for "pixel"."""

    mean: np.ndarray  # ([plane,] depth, lateral)
    deviation: np.ndarray  # ([plane,] depth, lateral)
    global_signal: np.ndarray  # (time,): the mean over pixels; NaN in an empty frame
    carpet: np.ndarray  # (time, pixel): z-scores of evenly spread pixels that vary, from shallow to deep
    outlier_scores: np.ndarray  # (time,), in robust standard deviations; infinite in an empty frame
    is_signed: bool

    @property
    def varies(self) -> np.ndarray:
        return varying(self.mean, self.deviation)

    @property
    def temporal_snr(self) -> np.ndarray | None:
        """Mean over standard deviation; NaN where a pixel is constant. None if the data swing about zero."""
        if self.is_signed or not self.varies.any():
            return None
        return self.mean / np.where(self.varies, self.deviation, np.nan)

    def outliers(self, threshold: float = OUTLIER_THRESHOLD) -> np.ndarray:
        return np.flatnonzero(self.outlier_scores > threshold)


def assess(frames: Frames, rate_hz: float) -> Quality:
    """Reads `frames` (time, ...) three times, a block at a time."""
    mean, deviation = pixel_moments(frames)
    samples = sample_voxels(frames, mean, deviation)
    scores = outlier_scores(samples, rate_hz, is_image=len(frames.shape) > 2)
    carpet = samples.z_scores()
    return Quality(mean, deviation, global_signal(frames, mean), carpet, scores, swings_about_zero(frames))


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
