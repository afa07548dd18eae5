"""Each pixel's moments over time, and the picture of the vessels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model.frames import Frames, frame_blocks

SIGNED_LABEL = "Standard deviation"
_SAMPLED_FRAMES = 32
_NEGATIVE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class VesselImage:
    values: np.ndarray  # (depth, lateral); NaN where a pixel holds no data
    label: str


def pixel_moments(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation over time of each pixel's finite samples; NaN where it has none."""
    count, mean, squares = np.zeros((3, *frames.shape[1:]))
    for _, block in frame_blocks(frames, max(2**21, 16 * mean.size * frames.dtype.itemsize)):
        added, block_mean, block_squares = _block_moments(block)
        # Chan's update for merging two samples' moments.
        share = added / np.maximum(count + added, 1)
        squares += block_squares + (block_mean - mean) ** 2 * count * share
        mean += (block_mean - mean) * share
        count += added
    count[count == 0] = np.nan
    return mean + 0 * count, np.sqrt(squares / count)


def _block_moments(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and sum of squared deviations of the finite samples."""
    with np.errstate(invalid="ignore"):
        mean = block.mean(axis=0, dtype=float)
        centred = block - mean
    gappy, count = ~np.isfinite(mean), np.full(mean.shape, len(block))
    if gappy.any():
        finite = np.isfinite(block[:, gappy])
        values = np.where(finite, block[:, gappy], 0).astype(float)
        count[gappy] = finite.sum(axis=0)
        mean[gappy] = values.sum(axis=0) / np.maximum(count[gappy], 1)
        centred[:, gappy] = (values - mean[gappy]) * finite
    return count, mean, np.einsum("t...,t...->...", centred, centred)


def varying(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Which pixels vary by more than rounding."""
    return deviation > 1e-12 * np.abs(mean)


def swings_about_zero(frames: Frames) -> bool:
    """Whether the values are no power, so that their mean shows no vessels and has no percent change."""
    starts = range(0, frames.shape[0], max(1, frames.shape[0] // _SAMPLED_FRAMES))
    counts = np.sum([[(v < 0).sum(), (v > 0).sum()] for v in (frames[i : i + 1] for i in starts)], axis=0)
    return bool(counts[0] > _NEGATIVE_SHARE * counts.sum())


def vessel_image(frames: Frames) -> VesselImage:
    """The mean in dB below its maximum; for a signed stack, the standard deviation."""
    mean, deviation = pixel_moments(frames)
    if swings_about_zero(frames):
        return VesselImage(deviation.astype(np.float32), SIGNED_LABEL)
    return VesselImage(decibels(mean), "Mean power (dB)")


def decibels(power: np.ndarray) -> np.ndarray:
    """Power in dB below its maximum; NaN where it is not positive."""
    positive = np.where(power > 0, power, np.nan)
    return (10 * np.log10(positive / np.nanmax(positive, initial=np.finfo(float).tiny))).astype(np.float32)
