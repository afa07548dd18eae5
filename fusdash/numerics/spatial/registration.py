"""Rigid and affine registration of vessel images: plane to plane, volume to volume, or plane to volume.

With f the target, g the source and x in mm, it finds the transform

    A = A0 exp(sum_k p_k G_k)   that maximises   corr(f(x), g(A x))   over the voxels that overlap,

where the G_k generate shifts and rotations, and for the freer kinds scales and shears. Both images are ranked
and band-passed, so that gain, attenuation and a decibel scale do not count. The starts A0 come from a search
over all shifts and some angles; L-BFGS refines them from coarse detail to fine.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import minimize
from scipy.signal import fftconvolve
from scipy.stats import rankdata

from fusdash.model.space import Space
from fusdash.numerics.spatial.pose import Kind, Pose, centred
from fusdash.numerics.spatial.resampling import mapped, volume_shape

# Below either, a registration is not to be trusted. benchmarks/registration.py shows how they separate.
POOR_MATCH = 0.6
POOR_OVERLAP = 0.5
_SEARCH_ANGLES_DEG = range(-24, 25, 6)
_STARTS = 4
_COARSEST, _FINEST = 1 / 40, 1 / 160  # the blur, as shares of the image's size
# What is this many times wider than the blur is removed. Broad shapes help a fit, but all brains share them.
_FIT_BAND, _MATCH_BAND = 8, 4
_MOST_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Registration:
    to_source: np.ndarray  # 4 x 4, from the target's (plane, depth, lateral, 1) indices to the source's
    match: float  # the correlation of the fine detail of both images
    overlap: float  # the share of the smaller image that the other covers

    @property
    def is_poor(self) -> bool:
        return not (self.match >= POOR_MATCH and self.overlap >= POOR_OVERLAP)


def register(
    source: np.ndarray,
    target: np.ndarray,
    source_space: Space,
    target_space: Space,
    kind: Kind = "rigid",
    start: np.ndarray | None = None,
) -> Registration:
    """Align two images ([plane,] depth, lateral). `start` is a `to_source` to try besides the search."""
    pair = _Pair(source, target, source_space, target_space)
    coarsest, *finer = (_Level(pair, blur) for blur in pair.blurs_mm)
    starts = coarsest.search() + ([] if start is None else [pair.to_mm(start)])
    candidates = [coarsest.refine(matrix, "rigid" if kind == "rigid" else "similarity") for matrix in starts]
    for level in finer or [coarsest]:
        candidates = sorted((level.refine(matrix, kind) for matrix in candidates), key=level.merit)[-1:]
    return level.judge(_Level(pair, pair.blurs_mm[-1], _FIT_BAND).refine(candidates[0], kind))


def assess(
    source: np.ndarray, target: np.ndarray, source_space: Space, target_space: Space, to_source: np.ndarray
) -> Registration:
    """The match under a transform that was made by hand or from landmarks."""
    pair = _Pair(source, target, source_space, target_space)
    return _Level(pair, pair.blurs_mm[-1]).judge(pair.to_mm(to_source))


def centred_pair(source: Space, target: Space) -> tuple[np.ndarray, np.ndarray]:
    """`centred` for each. A space of unknown size takes the other's; opposite sides are mirrored."""
    known = [space.voxel_mm for space in (source, target) if space.voxel_mm is not None] or [np.ones(3)]
    opposite = {source.first_column, target.first_column} == {"left", "right"}
    return centred(source.shape, known[0] * (1, 1, -1 if opposite else 1)), centred(target.shape, known[-1])


class _Image:
    def __init__(self, values: np.ndarray, to_mm: np.ndarray) -> None:
        values = values.reshape(volume_shape(values.shape))
        self.known = np.isfinite(values)
        self.ranks = np.zeros(values.shape)
        self.ranks[self.known] = rankdata(values[self.known]) / values.size
        self.to_mm, self.to_index = to_mm, np.linalg.inv(to_mm)
        self.shape, self.voxel_mm = np.array(values.shape), np.abs(np.diag(to_mm)[:3])

    def detail(self, blur_mm: float, band: float) -> np.ndarray:
        """The band-passed ranks, and 0 where the image has no value."""
        blur = blur_mm / self.voxel_mm * (self.shape > 1)
        narrow, wide = (
            gaussian_filter(self.ranks, width, mode="constant")
            / np.maximum(gaussian_filter(self.known, width, output=float, mode="constant"), 1e-9)
            for width in (blur, blur * (1, band, band))
        )
        return np.where(self.known & (np.abs(narrow - wide) > 1e-9), narrow - wide, 0)


class _Pair:
    """The image with fewer planes is `fixed`: its voxels are looked up in `moving`."""

    def __init__(self, source: np.ndarray, target: np.ndarray, *spaces: Space) -> None:
        images = [_Image(*both) for both in zip((source, target), centred_pair(*spaces), strict=True)]
        self._swapped = images[0].shape[0] < images[1].shape[0]
        self.moving, self.fixed = images[::-1] if self._swapped else images
        self.size_mm = min(math.sqrt(np.prod((i.shape * i.voxel_mm)[1:])) for i in images)
        finest = max(_FINEST * self.size_mm, *(math.sqrt(np.prod(i.voxel_mm[1:])) for i in images))
        octaves = max(0, round(math.log2(_COARSEST * self.size_mm / finest)))
        self.blurs_mm = [finest * 2**octave for octave in range(octaves, -1, -1)]

    def to_mm(self, to_source: np.ndarray) -> np.ndarray:
        to_moving = np.linalg.inv(to_source) if self._swapped else to_source
        return self.moving.to_mm @ to_moving @ self.fixed.to_index

    def to_source(self, matrix: np.ndarray) -> np.ndarray:
        to_moving = self.moving.to_index @ matrix @ self.fixed.to_mm
        return np.linalg.inv(to_moving) if self._swapped else to_moving

    def generators(self, kind: Kind) -> np.ndarray:
        """(k, 4, 4), scaled so that a unit of each moves the image about as far."""
        axes = (0, 1, 2) if self.moving.shape[0] > 1 else (1, 2)
        spanned = [axis for axis in axes if self.fixed.shape[axis] > 1]
        unit = np.eye(16).reshape(4, 4, 4, 4)
        generators = [unit[i, 3] * self.size_mm / 3 for i in axes]
        generators += [unit[i, j] - unit[j, i] for i, j in itertools.combinations(axes, 2)]
        if kind == "similarity":
            generators.append(sum(unit[i, i] for i in axes))
        if kind == "affine":
            pairs = itertools.combinations_with_replacement(spanned, 2)
            generators += [(unit[i, j] + unit[j, i]) / 2 for i, j in pairs]
        return np.array(generators)


class _Level:
    """The two images at one blur. Matrices lead from the fixed image's mm to the moving one's."""

    def __init__(self, pair: _Pair, blur_mm: float, band: float = _MATCH_BAND) -> None:
        self._pair, self._blur_mm = pair, blur_mm
        fixed, moving = pair.fixed, pair.moving
        self._strides = np.maximum(blur_mm // fixed.voxel_mm, 1).astype(int)
        every = tuple(slice(None, None, stride) for stride in self._strides)
        self._fixed = fixed.detail(blur_mm, band)[every]
        indices = np.argwhere(fixed.known[every])
        if len(indices) > _MOST_POINTS:
            indices = indices[np.sort(np.random.default_rng(0).choice(len(indices), _MOST_POINTS, False))]
        self._values = self._fixed[tuple(indices.T)]
        self._points = np.vstack([mapped(fixed.to_mm, (indices * self._strides).T), np.ones(len(indices))])
        self._moving = moving.detail(blur_mm, band)
        self._slopes = {a: np.gradient(self._moving, axis=a) for a in range(3) if moving.shape[a] > 1}

    def search(self) -> list[np.ndarray]:
        """The best few transforms, from a cross-correlation over all shifts at each angle."""
        fixed, moving = self._pair.fixed, self._pair.moving
        steps = fixed.voxel_mm * self._strides
        if fixed.shape[0] == 1 < moving.shape[0]:
            steps[0] = max(moving.voxel_mm[0], self._blur_mm)
        shape = np.ceil((moving.shape - 1) * moving.voxel_mm / steps).astype(int) + 1
        grid = centred(shape, steps)
        turned_over = self._fixed[::-1, ::-1, ::-1]
        found = []
        for angle in _SEARCH_ANGLES_DEG:
            turn = Pose(angles_deg=(angle, 0, 0)).matrix
            indices = mapped(moving.to_index @ turn @ grid, np.indices(shape))
            seen = _sample(self._moving, indices) * self._coverage(indices)
            energy = fftconvolve(seen**2, np.ones(turned_over.shape))
            scores = fftconvolve(seen, turned_over) / np.sqrt(energy + 0.01 * energy.max() + 1e-12)
            lag = np.unravel_index(scores.argmax(), scores.shape) - (np.array(turned_over.shape) - 1)
            shift = mapped(grid, lag) - fixed.to_mm[:3, 3]
            found.append((scores.max(), turn @ Pose(tuple(shift)).matrix))
        return [matrix for _, matrix in sorted(found, key=lambda each: -each[0])[:_STARTS]]

    def refine(self, start: np.ndarray, kind: Kind) -> np.ndarray:
        # A unit step moves the image by about the blur, so the first step of L-BFGS stays within reach.
        generators = self._pair.generators(kind) * 3 * self._blur_mm / self._pair.size_mm
        to_index = self._pair.moving.to_index @ start

        def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            exponent = np.tensordot(parameters, generators, 1)
            indices = (to_index @ expm(exponent))[:3] @ self._points
            match, by_value, _ = self._correlation(indices)
            by_matrix = np.zeros((4, 4))
            for axis, slope in self._slopes.items():
                inside = (indices[axis] >= 0) & (indices[axis] <= slope.shape[axis] - 1)
                by_matrix[axis] = self._points @ (by_value * inside * _sample(slope, indices))
            by_exponent = expm_frechet(exponent.T, to_index.T @ by_matrix, compute_expm=False)
            return -match, -np.tensordot(generators, by_exponent)

        options = {"maxfun": 60, "maxls": 4, "ftol": 1e-6, "gtol": 1e-4}
        bounds = [(-5, 5)] * len(generators)
        fit = minimize(
            cost, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start @ expm(np.tensordot(fit.x, generators, 1))

    def merit(self, matrix: np.ndarray) -> float:
        """A small overlap matches well by chance, so it counts for less."""
        judged = self.judge(matrix)
        return judged.match * math.sqrt(judged.overlap)

    def judge(self, matrix: np.ndarray) -> Registration:
        fixed, moving = self._pair.fixed, self._pair.moving
        match, _, weights = self._correlation((moving.to_index @ matrix)[:3] @ self._points)
        areas = [
            image.known.sum() / image.shape[0] * np.prod(image.voxel_mm[1:]) for image in (fixed, moving)
        ]
        overlap = weights.sum() / max(len(weights), 1) * max(1, areas[0] / max(areas[1], 1e-12))
        return Registration(self._pair.to_source(matrix), match, min(float(overlap), 1.0))

    def _coverage(self, indices: np.ndarray) -> np.ndarray:
        """1 within the moving image, falling to 0 over the voxel beyond it, so that the cost has no steps."""
        moving = self._pair.moving
        edges = zip(indices, moving.shape, strict=True)
        weights = np.prod([np.clip(np.minimum(at + 1, size - at), 0, 1) for at, size in edges], axis=0)
        return weights if moving.known.all() else weights * _sample(moving.known, indices)

    def _correlation(self, indices: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The weighted correlation, its derivative by each value of the moving image, and the weights."""
        weights = self._coverage(indices)
        fixed, moving = (
            values - weights @ values / max(weights.sum(), 1e-12)
            for values in (self._values, _sample(self._moving, indices))
        )
        energy, product = weights @ moving**2, weights @ (fixed * moving)
        norm = math.sqrt(energy * (weights @ fixed**2))
        if norm < 1e-12:
            return 0.0, 0 * weights, weights
        return float(product / norm), weights * (fixed - product / energy * moving) / norm, weights


def _sample(volume: np.ndarray, indices: np.ndarray) -> np.ndarray:
    if len(volume) == 1:
        volume, indices = volume[0], indices[1:]
    return map_coordinates(volume, indices, float, order=1, mode="nearest")
