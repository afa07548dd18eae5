"""Pearson correlation of series, and the correlation and weighted mean of every voxel over time."""

from __future__ import annotations

import math

import numpy as np

from fusdash.model.frames import Frames, frame_blocks

_BLOCK_BYTES = 32 * 2**20


def pearson(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r of two arrays of one size; 0 where either is constant."""
    a, b = np.ravel(first).astype(float), np.ravel(second).astype(float)
    a, b = a - a.mean(), b - b.mean()
    norm = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / norm) if norm > 0 else 0.0


def correlation_maps(frames: Frames, regressors: np.ndarray) -> np.ndarray:
    """r (regressor, [plane,] depth, lateral) of each voxel with `regressors`, in one pass.

    They are (regressor, time), or (plane, regressor, time) for planes that were imaged at different times.
    Samples that are not finite are left out of their voxel. A constant voxel or regressor gives NaN.
    """
    x = regressors - regressors.mean(axis=-1, keepdims=True)
    x /= np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), np.finfo(float).tiny)
    sums = _Sums(frames, x)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread_x = sums.xx - sums.x**2 / sums.count
        spread_y = sums.yy - sums.y**2 / sums.count
        r = sums.xy
        r -= sums.x * (sums.y / sums.count)
        r /= np.sqrt(np.where(spread_x > 1e-9, spread_x, np.nan))
        r /= np.sqrt(np.where((spread_y > 0) & (sums.count > 2), spread_y, np.nan))
    return _as_maps(np.clip(r, -1, 1, out=r), frames)


def mean_maps(frames: Frames, weights: np.ndarray) -> np.ndarray:
    """Each voxel's mean over its finite samples under `weights`. Shapes are as in `correlation_maps`."""
    sums = _Sums(frames, weights)
    return _as_maps(sums.first + sums.xy / np.where(sums.x > 1e-9, sums.x, np.nan), frames)


class _Sums:
    """Sums over the times at which a voxel y is finite. They broadcast to (plane, series x, voxel).

    Each y counts from its `first` finite value, so that the sums keep their precision under a large mean.
    """

    def __init__(self, frames: Frames, series: np.ndarray) -> None:
        x = series.reshape(-1, *series.shape[-2:])
        # Where the data allow it, products are in single precision. All sums over blocks are double.
        precision = np.result_type(frames.dtype, np.float32)
        shape = len(x), 1, math.prod(frames.shape[1:]) // len(x)
        self.first = np.full(shape, np.nan, precision)
        self.count = np.full((1, 1, 1), float(frames.shape[0]))
        self.x, self.xx = (np.sum(x**power, axis=-1, keepdims=True) for power in (1, 2))
        self.y, self.yy = np.zeros((2, *shape))
        self.xy = np.zeros((len(x), x.shape[1], shape[-1]))
        with_ones = np.concatenate([x, np.ones_like(x[:, :1])], axis=1).astype(precision)
        buffer = np.empty(0, precision)
        for start, block in frame_blocks(frames, _BLOCK_BYTES * frames.dtype.itemsize // precision.itemsize):
            times = slice(start, start + len(block))
            buffer = buffer if buffer.size else np.empty((len(x), len(block), shape[-1]), precision)
            y = buffer[:, : len(block)]
            self._centre(block.reshape(len(block), len(x), -1).swapaxes(0, 1), x[..., times], y)
            products = with_ones[..., times] @ y
            self.xy += products[:, :-1]
            self.y += products[:, -1:]
            self.yy += _squares(y)

    def _centre(self, block: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        """Fill `y` with the block about `first`, and with 0 where it is not finite."""
        if not np.isfinite(self.first).all():
            found = np.take_along_axis(block, np.isfinite(block).argmax(axis=1, keepdims=True), axis=1)
            np.copyto(self.first, found, where=~np.isfinite(self.first))
        with np.errstate(invalid="ignore"):
            np.subtract(block, self.first, out=y)
        if not (finite := np.isfinite(y)).all():
            y[~finite] = 0
            # A voxel that lacks the whole block is common, outside a mask, and needs no product.
            absent = ~finite.any(axis=1, keepdims=True)
            missing = absent if (finite | absent).all() else ~finite
            self.count = self.count - (~finite).sum(axis=1, keepdims=True)
            self.x, self.xx = self.x - _over(x, missing), self.xx - _over(x**2, missing)


def _over(x: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The sums of x (plane, series, time) where `missing` (plane, time or 1, voxel) holds."""
    return (x.sum(axis=-1, keepdims=True) if missing.shape[1] == 1 else x) @ missing.astype(float)


def _squares(y: np.ndarray) -> np.ndarray:
    """Single precision is several times faster, but cannot hold the squares of extreme values."""
    with np.errstate(over="ignore", under="ignore"):
        squares = np.einsum("ptv,ptv->pv", y, y)
    if not 1e-20 < squares.max() < np.inf:
        squares = np.einsum("ptv,ptv->pv", y, y, dtype=float)
    return squares[:, np.newaxis]


def _as_maps(values: np.ndarray, frames: Frames) -> np.ndarray:
    return values.swapaxes(0, 1).astype(np.float32, order="C").reshape(-1, *frames.shape[1:])
