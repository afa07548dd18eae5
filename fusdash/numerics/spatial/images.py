"""Each pixel's moments over time, and the picture of the vessels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model.frames import Frames, frame_blocks

SIGNED_LABEL = "Standard deviation"


@dataclass(frozen=True, eq=False)
class VesselImage:
    values: np.ndarray  # (depth, lateral); NaN where a pixel holds no data
    label: str


def pixel_moments(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation over time of each pixel's finite samples; NaN where it has none."""
    count, mean, squares = np.zeros((3, *frames.shape[1:]))
    for _, block in frame_blocks(frames, 8 * 2**20):
        finite = np.isfinite(block)
        added = finite.sum(axis=0)
        values = np.where(finite, block, 0).astype(float)
        block_mean = values.sum(axis=0) / np.maximum(added, 1)
        values -= block_mean
        values *= finite
        # Chan's update for merging two samples' moments.
        share = added / np.maximum(count + added, 1)
        squares += np.einsum("t...,t...->...", values, values) + (block_mean - mean) ** 2 * count * share
        mean += (block_mean - mean) * share
        count += added
    count[count == 0] = np.nan
    return mean + 0 * count, np.sqrt(squares / count)


def varying(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Which pixels vary by more than rounding."""
    return deviation > 1e-12 * np.abs(mean)


def is_signed(mean: np.ndarray, deviation: np.ndarray) -> bool:
    """Whether a stack with these pixel moments swings about zero, so that its mean shows no vessels."""
    varies = deviation > 0
    return bool(varies.any() and np.median(mean[varies] / deviation[varies]) < 0.5)


def vessel_image(frames: Frames) -> VesselImage:
    """The mean in dB below its maximum; for a signed stack, the standard deviation."""
    mean, deviation = pixel_moments(frames)
    if is_signed(mean, deviation):
        return VesselImage(deviation.astype(np.float32), SIGNED_LABEL)
    return VesselImage(decibels(mean), "Mean power (dB)")


def decibels(power: np.ndarray) -> np.ndarray:
    """Power in dB below its maximum; NaN where it is not positive."""
    positive = np.where(power > 0, power, np.nan)
    return (10 * np.log10(positive / np.nanmax(positive, initial=np.finfo(float).tiny))).astype(np.float32)
