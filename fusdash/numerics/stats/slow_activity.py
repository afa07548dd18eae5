"""Which of many series hold slow activity, where no stimulus is known. The quietest fifth stand for noise."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from fusdash.model.frames import frame_blocks
from fusdash.numerics.spatial.masker import Masker

_QUIET_SHARE = 0.2
_NARROWEST_BAND = 12  # coefficients: fewer would measure the noise's level too poorly
_SURE_P = 0.01  # for the whole image, by Bonferroni
_MOST_SHARED = 3  # time courses


def slow_activity_log_p(slow: np.ndarray, first: int, fast_count: int) -> np.ndarray:
    """log p (series,) of so much slow power, or of so close a likeness to the series that surely have it.

    `slow` (frequency, series) holds cosine coefficients from number `first` on, each series in units of the
    root mean square of its `fast_count` faster ones. It may lie on disk.
    """
    starts = _octave_starts(first, first + len(slow)) - first
    counts = np.diff(starts, append=len(slow))
    blocks = Masker.whole(slow.shape[1:]).voxel_blocks(slow)
    power = np.hstack([np.add.reduceat(block**2, starts, dtype=float) for _, block in blocks])
    power /= counts[:, None]
    # Where the noise's spectrum is steep, a band's power rests on fewer coefficients (Satterthwaite).
    # The running median keeps its slope, but not the peaks of activity that most series share.
    shape = np.concatenate([np.quantile(block**2, _QUIET_SHARE, axis=1) for _, block in frame_blocks(slow)])
    shape = ndimage.median_filter(shape.astype(float) + 1e-30, _NARROWEST_BAND + 1, mode="nearest")
    dofs = np.add.reduceat(shape, starts) ** 2 / np.add.reduceat(shape**2, starts)
    quiet = np.quantile(power, _QUIET_SHARE, axis=1) / special.fdtri(dofs, fast_count, _QUIET_SHARE)
    colour = np.maximum(quiet, 1)
    # Long blocks have power in the slowest bands only, so the bands up to each one are tested together.
    pooled = np.cumsum(dofs)[:, None]
    f = np.cumsum(power * (dofs / colour)[:, None], axis=0) / pooled
    p = len(counts) * special.fdtrc(pooled, fast_count, f).min(axis=0)
    if (sure := p < _SURE_P / len(p)).any():
        whitening = 1 / np.sqrt(np.repeat(colour, counts), dtype=np.float32)
        shared = _likeness_p(slow, whitening, sure, p >= np.quantile(p, 1 - _QUIET_SHARE), fast_count)
        p = np.where(sure, p, 2 * np.minimum(p, shared))
    return np.log(np.clip(p, 1e-300, 1))


def _octave_starts(first: int, stop: int) -> np.ndarray:
    starts = [stop]
    while starts[0] // 2 - first >= _NARROWEST_BAND:
        starts.insert(0, starts[0] // 2)
    return np.array([first, *starts[:-1]])


def _likeness_p(
    slow: np.ndarray, whitening: np.ndarray, sure: np.ndarray, quiet: np.ndarray, fast_count: int
) -> np.ndarray:
    """p (series,) of so much of the time courses that `sure` series share; valid for the others only."""
    gram = sum(block @ block.T for _, block in Masker(sure).voxel_blocks(slow))
    energies, courses = np.linalg.eigh(gram * np.outer(whitening, whitening))
    count = min(_MOST_SHARED, int((energies >= 0.25 * energies[-1]).sum()))
    weights = courses[:, -count:].T * whitening
    parts = [weights[:, start : start + len(block)] @ block for start, block in frame_blocks(slow)]
    power = np.sum(parts, axis=0) ** 2
    # What even the quietest series share is a global swing, and counts as noise.
    level = np.maximum(power[:, quiet].mean(axis=1, keepdims=True), 1)
    return special.fdtrc(count, fast_count, (power / level).mean(axis=0, dtype=float))
