"""Pearson correlation of series, and of every pixel with series."""

from __future__ import annotations

import numpy as np

from fusdash.model import Frames, frame_blocks

_BLOCK_BYTES = 32 * 2**20


def pearson(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r of two arrays of one size; 0 where either is constant."""
    a, b = np.ravel(first).astype(float), np.ravel(second).astype(float)
    a, b = a - a.mean(), b - b.mean()
    norm = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / norm) if norm > 0 else 0.0


def correlation_maps(frames: Frames, regressors: np.ndarray) -> np.ndarray:
    """r (regressor, depth, lateral) of each pixel with `regressors` (regressor, time), in one pass.

    Samples that are not finite are left out of their pixel. A constant pixel or regressor gives NaN.
    """
    x = regressors - regressors.mean(axis=1, keepdims=True)
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), np.finfo(float).tiny)
    # Where the data allow it, the one large product is in single precision. All sums over blocks are double.
    precision = np.result_type(frames.dtype, np.float32)
    pixel_count = int(np.prod(frames.shape[1:]))
    count = np.full(pixel_count, float(frames.shape[0]))
    sum_y, sum_yy = np.zeros((2, pixel_count))
    sum_x, sum_xx, sum_xy = np.zeros((3, len(x), pixel_count))
    sum_xx += (x**2).sum(axis=1, keepdims=True)
    # Sums about each pixel's first value keep their precision under a large mean.
    offset = np.full(pixel_count, np.nan, precision)
    for start, block in frame_blocks(frames, _BLOCK_BYTES * frames.dtype.itemsize // precision.itemsize):
        y = block.reshape(len(block), -1).astype(precision)
        x_block = x[:, start : start + len(y)]
        finite = np.isfinite(y)
        unset = np.flatnonzero(~np.isfinite(offset))
        offset[unset] = y[finite[:, unset].argmax(axis=0), unset]
        with np.errstate(invalid="ignore"):
            y -= offset
        if (gappy := np.flatnonzero(~finite.all(axis=0))).size:
            y[~finite] = 0.0
            missing = (~finite[:, gappy]).astype(float)
            count[gappy] -= missing.sum(axis=0)
            sum_x[:, gappy] -= x_block @ missing
            sum_xx[:, gappy] -= x_block**2 @ missing
        sum_y += y.sum(axis=0, dtype=float)
        sum_yy += np.einsum("tp,tp->p", y, y, dtype=float)
        sum_xy += x_block.astype(precision) @ y
    with np.errstate(invalid="ignore", divide="ignore"):
        spread_x = sum_xx - sum_x**2 / count
        spread_y = sum_yy - sum_y**2 / count
        r = (sum_xy - sum_x * sum_y / count) / np.sqrt(spread_x * spread_y)
    varies = (spread_y > 0) & (spread_x > 1e-9) & (count > 2)
    return np.where(varies, np.clip(r, -1, 1), np.nan).reshape(len(x), *frames.shape[1:]).astype(np.float32)
