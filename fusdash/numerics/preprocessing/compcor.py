"""CompCor (Behzadi et al. 2007): the leading time courses of voxels that hold mostly noise.

With Z (time, voxel) the detrended and z-scored noise voxels and Z = U S V', they are U's first columns.
"""

from __future__ import annotations

import numpy as np

from fusdash.model.frames import Frames
from fusdash.numerics.preprocessing.cleaning import bridge_gaps, regress_out, z_score
from fusdash.numerics.spatial.masker import Masker

VARIABLE_SHARE = 0.02
_FEWEST_VARIABLE = 20
_MOST_VALUES = 2**22  # a large mask is thinned evenly to this many samples
_FEWEST_THINNED = 250


def most_variable(frames: Frames, good: np.ndarray) -> np.ndarray:
    """The mask of the voxels whose `good` frames (time,) vary most about their linear trend."""
    masker = Masker.whole(frames.shape[1:])
    variance = np.concatenate(
        [_detrended(block, good)[good].var(axis=0) for _, block in masker.voxel_blocks(frames, 2**23)]
    )
    count = max(round(VARIABLE_SHARE * (variance > 0).sum()), _FEWEST_VARIABLE)
    return masker.images((variance >= np.sort(variance)[-count:][0]) & (variance > 0), False)


def compcor(frames: Frames, mask: np.ndarray, count: int, good: np.ndarray) -> np.ndarray:
    """Up to `count` time courses (time, component) of unit variance, found in the `good` frames (time,)."""
    inside = np.flatnonzero(mask)
    most = max(_MOST_VALUES // frames.shape[0], _FEWEST_THINNED)
    thinned = np.zeros(mask.shape, bool)
    thinned.flat[inside[:: max(1, -(-len(inside) // most))]] = True
    blocks = [z_score(_detrended(block, good)) for _, block in Masker(thinned).voxel_blocks(frames)]
    z = np.hstack([np.empty((len(good), 0)), *blocks])
    left, strengths, _ = np.linalg.svd(z, full_matrices=False)
    return z_score(left[:, :count][:, strengths[:count] > 1e-6 * np.sqrt(len(z))])


def _detrended(block: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Bad frames are bridged, or they would be the leading components. Constant voxels become zeros."""
    series = np.where(good[:, None], block, np.nan).astype(float)
    bridge_gaps(series)
    varies = np.ptp(series, axis=0) > 0
    return regress_out(series, np.arange(len(series), dtype=float)[:, None]) * varies
