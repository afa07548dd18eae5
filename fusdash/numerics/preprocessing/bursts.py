"""Outlier frames: brief departures from their neighbours, and bursts of tissue signal from movement.

Blood and moving tissue change a power Doppler image in different ways:

    power[t, voxel] = blood[voxel] * (1 + response[t, voxel]) + clutter[t, voxel] + noise

A response scales the vessels, takes a second or more, and does not double the whole image. Clutter adds power
between the vessels too, and starts and stops at once. A frame's score is the rise that blood cannot explain.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from fusdash.model.frames import Frames
from fusdash.numerics.spatial.images import pixel_moments, swings_about_zero, varying
from fusdash.numerics.spatial.masker import Masker

OUTLIER_THRESHOLD = 5.0
_SAMPLED_VOXELS = (250, 1000)  # fewer in a long recording, to keep to about _SAMPLED_VALUES
_SAMPLED_VALUES = 2**22
_FEWEST_FOR_PATTERN = 100
# A departure stands out if it is briefer than half the window. The level's is short, since it may respond.
_PATTERN_WINDOW_S, _LEVEL_WINDOW_S = 5.0, 1.25
_PEAK_SHARE = 0.3  # of its height, the most by which a response's peak stands out from that short window
_BASELINE_WINDOW_S = 60.0
_LONGEST_BURST_S = 20.0
# Limits of a response of the whole image: its size, its size between vessels over that in them, and its
# speed, as a rise and as a share of its own size.
_LARGEST_RISE, _LARGEST_CONTRAST = 1.0, 2.0
_FASTEST_RISE_PER_S, _FASTEST_SHARE_PER_S = 0.25, 0.75
# A run that stands out needs less evidence that it is abrupt: at the usual threshold, 2 standard deviations.
_EDGE_WEIGHT = 2.5
_LEAST_DEVIATION = 0.005  # of the quiet level, for data without noise


@dataclass(frozen=True, eq=False)
class Samples:
    values: np.ndarray  # (time, voxel); NaN where missing
    mean: np.ndarray  # (voxel,)
    deviation: np.ndarray  # (voxel,)

    def z_scores(self) -> np.ndarray:
        scores = self.values - self.mean.astype(self.values.dtype)
        scores /= self.deviation
        return scores.astype(np.float32, copy=False)


def find_bursts(frames: Frames, rate_hz: float, threshold: float = OUTLIER_THRESHOLD) -> np.ndarray:
    """Which frames (time,) are empty, brief outliers, or part of a burst."""
    samples = sample_voxels(frames, *pixel_moments(frames))
    return outlier_scores(samples, rate_hz, is_image=len(frames.shape) > 2) > threshold


def sample_voxels(frames: Frames, mean: np.ndarray, deviation: np.ndarray) -> Samples:
    """The time courses of evenly spread voxels that vary."""
    varies = np.flatnonzero(varying(mean, deviation))
    count = min(len(varies), int(np.clip(_SAMPLED_VALUES // frames.shape[0], *_SAMPLED_VOXELS)))
    mask = np.zeros(mean.shape, bool)
    mask.flat[varies[np.linspace(0, len(varies) - 1, count).astype(int)]] = True
    values = np.empty((frames.shape[0], count), np.result_type(frames.dtype, np.float32))
    for start, block in Masker(mask).time_blocks(frames):
        values[start : start + len(block)] = np.where(np.isfinite(block), block, np.nan)
    return Samples(values, mean[mask], deviation[mask])


def outlier_scores(samples: Samples, rate_hz: float, *, is_image: bool) -> np.ndarray:
    """Each frame's score (time,) in robust standard deviations; infinite in an empty frame.

    Levels are medians over voxels: motion touches most of them, and a local response only some.
    """
    if not samples.values.size:
        return np.zeros(len(samples.values))
    known = ~np.isnan(samples.values).all(axis=1)
    z = samples.z_scores()[known]
    level = _median(z)
    peaks = _PEAK_SHARE * np.abs(level - np.median(level)) * is_image
    found = _excursions(level, rate_hz * _LEVEL_WINDOW_S, peaks)
    if z.shape[1] >= _FEWEST_FOR_PATTERN:
        # Each voxel's share of the level is taken out, or a wide response would count as a new pattern.
        z = np.nan_to_num(z, copy=False)
        z -= np.outer(level, level @ z / max(level @ level, 1e-12))
        spread = _median(np.abs(z, out=z))
        found = np.maximum(found, _excursions(spread, rate_hz * _PATTERN_WINDOW_S, rises_only=True))
        del z
        if is_image and not swings_about_zero(samples.values):
            found = np.maximum(found, _clutter_scores(samples.values[known], rate_hz))
    scores = np.full(len(known), np.inf)
    scores[known] = found
    return scores


def _clutter_scores(power: np.ndarray, rate_hz: float) -> np.ndarray:
    """The rise of the darker voxels that blood cannot explain. `power` (time, voxel) is overwritten."""
    total = np.nanmean(power, axis=1)
    with warnings.catch_warnings(action="ignore"):
        quiet = np.nanmean(power[total <= np.median(total)], axis=0)
    if (quiet > 0).sum() < _FEWEST_FOR_PATTERN:
        return np.zeros(len(power))
    power /= np.where(quiet > 0, quiet, np.nan)
    half, top = np.quantile(quiet[quiet > 0], [0.5, 0.85])
    dark, vessels = (
        _rise(np.nan_to_num(_median(power[:, group]), nan=1.0), rate_hz)
        for group in ((quiet > 0) & (quiet <= half), quiet >= top)
    )
    # From the lower tail, which bursts do not reach.
    deviation = max(np.ptp(np.quantile(dark, [0.1, 0.3])) / (ndtri(0.3) - ndtri(0.1)), _LEAST_DEVIATION)
    scores = (dark - np.clip(_LARGEST_CONTRAST * vessels, 0, _LARGEST_RISE)) / deviation
    # Strong bursts raise the estimate of the noise and hide mild ones beside them, so they are taken out.
    for _ in range(2):
        if (left := scores <= OUTLIER_THRESHOLD).sum() > 1:
            plateaus = (_plateau_scores(rise[left], rate_hz) for rise in (dark, vessels))
            scores[left] = np.max([scores[left], *plateaus], axis=0)
    return scores


def _plateau_scores(rise: np.ndarray, rate_hz: float) -> np.ndarray:
    """How far runs of frames stand above their neighbours, if both ends are more abrupt than a response's."""
    noise = max(np.quantile(np.abs(np.diff(rise)), 0.25) / ndtri(0.625) / np.sqrt(2), _LEAST_DEVIATION)
    scores, lowest, total, padded = np.zeros(len(rise)), rise, rise, np.pad(rise, 1)
    for length in range(1, min(round(_LONGEST_BURST_S * rate_hz), len(rise) - 1) + 1):
        before, after = padded[: -length - 1], padded[length + 1 :]
        edge = np.minimum(rise[: len(before)] - before, rise[length - 1 :] - after)
        excess = edge - np.clip(_FASTEST_SHARE_PER_S * total / length, 0, _FASTEST_RISE_PER_S) / rate_hz
        own = np.minimum(lowest - np.maximum(before, after), _EDGE_WEIGHT * excess) / noise
        for start in np.flatnonzero(own > 1):
            scores[start : start + length] = np.maximum(scores[start : start + length], own[start])
        lowest, total = np.minimum(lowest[:-1], rise[length:]), total[:-1] + rise[length:]
    return scores


def _rise(level: np.ndarray, rate_hz: float) -> np.ndarray:
    """The relative rise over the quiet level around each frame, which follows drift."""
    window = min(len(level), round(_BASELINE_WINDOW_S * rate_hz)) | 1
    baseline = ndimage.percentile_filter(level, 25, window, mode="reflect")
    return level / np.maximum(baseline, 1e-6) - 1


def _excursions(
    series: np.ndarray, window: float, allowance: np.ndarray | float = 0.0, *, rises_only: bool = False
) -> np.ndarray:
    excursions = series - ndimage.median_filter(series, 2 * max(2, round(window / 2)) + 1, mode="mirror")
    # The series' own spread is a floor, or every smooth peak of noise-free data would stand out.
    deviation = max(_robust_deviation(excursions), 0.75 * _robust_deviation(series), 0.01)
    return ((excursions if rises_only else np.abs(excursions)) - allowance) / deviation


def _median(values: np.ndarray) -> np.ndarray:
    """Over voxels. NumPy's median that skips NaN is many times slower."""
    with warnings.catch_warnings(action="ignore"):
        return (np.nanmedian if np.isnan(values).any() else np.median)(values, axis=1)


def _robust_deviation(values: np.ndarray) -> float:
    """The median absolute deviation, scaled for a normal. scipy.stats has it, but is slow to import."""
    return float(np.median(np.abs(values - np.median(values))) / ndtri(0.75))
