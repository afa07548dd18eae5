"""Spatial independent component analysis:

    Z = A S

Z (time, voxel) is the standardised stack, the rows of S (component, voxel) are maps that are as independent
as possible, and A (time, component) holds their time courses. FastICA (Hyvarinen 1999) finds S among the
principal components of a randomised SVD (Halko et al. 2011).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fusdash.model.frames import Frames
from fusdash.numerics.spatial.images import pixel_moments, varying
from fusdash.numerics.spatial.masker import Masker

# Power iterations and oversampling of the randomised SVD.
_PASSES, _SPARE_DIRECTIONS = 4, 20
_MOST_ITERATIONS = 200


class StandardisedStack:
    """Frames as rows of z-scored voxels, each row with zero mean, read a block at a time."""

    def __init__(self, frames: Frames) -> None:
        mean, deviation = pixel_moments(frames)
        self.frames, self.masker = frames, Masker(varying(mean, deviation))
        self.mean, self.deviation = (values.ravel()[self.masker.indices] for values in (mean, deviation))

    def blocks(self) -> Iterator[np.ndarray]:
        for _, block in self.masker.time_blocks(self.frames, 8 * 2**20):
            z = ((block - self.mean) / self.deviation).astype(np.float32)
            z[~np.isfinite(z)] = 0
            yield z - z.mean(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Ica:
    """Compact areas, which make good ROIs, come before widespread changes and noise."""

    maps: np.ndarray  # (component, voxel), with unit variance and positive skewness
    courses: np.ndarray  # (component, time)
    shares: np.ndarray  # (component,) of the variance
    skewness: np.ndarray  # (component,), falling


def spatial_ica(
    stack: StandardisedStack, count: int, seed: int, report: Callable[[float], None]
) -> Ica | None:
    """At most `count` components; None if all voxels have one time course. `report` takes the share done."""
    scores, basis, total = _principal_components(stack, count, seed, report)
    if not basis.size:
        return None
    maps = _independent_maps(basis, seed)
    skewness = (maps**3).mean(axis=1)
    maps = (maps * np.where(skewness < 0, -1, 1)[:, None])[np.argsort(-np.abs(skewness))]
    courses = (scores @ (basis.T @ maps.T) / len(basis)).T
    return Ica(maps, courses, (courses**2).sum(axis=1) * len(basis) / total, -np.sort(-np.abs(skewness)))


def _principal_components(
    stack: StandardisedStack, count: int, seed: int, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Scores (time, k), orthonormal maps (voxel, k) and the total sum of squares."""
    width = min(count + _SPARE_DIRECTIONS, stack.mean.size)
    image = np.random.default_rng(seed).standard_normal((stack.mean.size, width))
    for done in range(_PASSES + 1):
        report(done / (_PASSES + 1))
        basis = np.linalg.qr(image)[0].astype(np.float32)
        image, scores, total = np.zeros(basis.shape), [], 0.0
        for block in stack.blocks():
            scores.append(block @ basis)
            image += block.T @ scores[-1]
            total += float(np.square(block).sum(dtype=float))
    left, values, right = np.linalg.svd(np.concatenate(scores, dtype=float), full_matrices=False)
    kept = min(count, int((values > max(1e-4 * values[0], 1e-3)).sum()))
    return left[:, :kept] * values[:kept], basis @ right[:kept].T, total


def _independent_maps(basis: np.ndarray, seed: int) -> np.ndarray:
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    # Components of pure noise have no best rotation and never settle. The others do, early on.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ica = FastICA(whiten=False, max_iter=_MOST_ITERATIONS, random_state=seed % 2**32)
        return ica.fit_transform(basis * np.sqrt(len(basis))).T
