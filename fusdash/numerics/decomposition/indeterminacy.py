"""Settles what a CPD leaves open where components share a factor (its Kruskal rank is then 1).

Any rotation of such components' other two factors fits as well, so least squares picks one by chance.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from fusdash.numerics.decomposition.als import Fits, unit_rows

SAME_TIME_COURSE = 0.95
# Independent noise alone gives components of about the weight 1.
_CLEAR_WEIGHT = 1.5
_SIMILAR_FACTOR = 0.9
_ROTATION_SWEEPS = 10
_MOST_PIXELS = 4096


def merge_twins(fits: Fits) -> Fits:
    """Joins the components of a restart that share a time course, by their weighted mean on each axis."""
    factors, weights = tuple(factor.copy() for factor in fits.factors), fits.weights.copy()
    for maps, spectra, courses, own in zip(*factors, weights, strict=True):
        for leader in np.argsort(-own):
            likeness = courses @ courses[leader]
            twins = np.flatnonzero((np.abs(likeness) >= SAME_TIME_COURSE) & (own > 0))
            if own[leader] > 0 and len(twins) > 1:
                signed = own[twins] * np.sign(likeness[twins])
                maps[leader], weight = unit_rows(signed @ maps[twins])
                spectra[leader] = unit_rows(own[twins] @ spectra[twins])[0]
                courses[leader] = unit_rows(signed @ courses[twins])[0]
                own[twins] = 0
                own[leader] = weight
    return replace(fits, factors=factors, weights=weights)


def focus(fits: Fits, pixel_basis: np.ndarray) -> Fits:
    """Rotates components that share a spectrum, until each pixel loads on as few of them as possible.

    Their time courses become uncorrelated. `pixel_basis` (pixel, core length) takes maps to full length.
    """
    factors, weights = tuple(factor.copy() for factor in fits.factors), fits.weights.copy()
    pixels = pixel_basis[:: -(-len(pixel_basis) // _MOST_PIXELS)].astype(np.float32)
    for maps, spectra, courses, own in zip(*factors, weights, strict=True):
        left = own > 0
        while left.sum() > 1:
            alike = (spectra @ spectra.T >= _SIMILAR_FACTOR) & np.outer(left, left)
            leader = np.argmax(alike @ own)
            group = np.flatnonzero(alike[leader])
            left[group] = False
            if len(group) < 2:
                continue
            shared = unit_rows(own[group] ** 2 @ spectra[group])[0]
            matrix = maps[group].T * (own[group] * (spectra[group] @ shared)) @ courses[group]
            times = np.linalg.svd(matrix, full_matrices=False)[2][: len(group)]
            times = _quartimax_rotation(pixels @ (matrix @ times.T).astype(np.float32)).T @ times
            own[group], group = 0, group[: len(times)]
            spectra[group], courses[group] = shared, times
            maps[group], own[group] = unit_rows(times @ matrix.T)
    return replace(fits, factors=factors, weights=weights)


def _quartimax_rotation(loadings: np.ndarray) -> np.ndarray:
    """The rotation (k, k) that gives `loadings` (pixel, k) the largest sum of fourth powers."""
    rotation, reached = np.eye(loadings.shape[1], dtype=loadings.dtype), 0.0
    for _ in range(100):
        rotated = loadings @ rotation
        left, values, right = np.linalg.svd(loadings.T @ (rotated * rotated * rotated))
        rotation = left @ right
        if values.sum() <= reached * (1 + 1e-4):
            break
        reached = values.sum()
    return rotation


def share_factor(rows: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Which components (component, component) stand above the noise, with `rows` that noise could confuse.

    `rows` (component, length) have unit norm, and `strengths` are weights over that of a component of noise.
    """
    congruence, weaker = np.minimum(np.abs(rows @ rows.T), 1), np.minimum.outer(strengths, strengths)
    difference = weaker * np.sqrt(1 - congruence**2)
    return (weaker >= _CLEAR_WEIGHT) & (congruence >= _SIMILAR_FACTOR) & (difference < 1)


def localise(fits: Fits, lateral_basis: np.ndarray, noise_weight: float) -> Fits:
    """Rotates a stack's components that share one profile, until their other profiles overlap least.

    Two areas at one depth then get a component each, in place of their sum and their difference.
    `lateral_basis` (lateral, core length) takes the first factor to full length.
    """
    factors, weights = tuple(factor.copy() for factor in fits.factors), fits.weights / noise_weight
    for laterals, depths, courses, strengths in zip(*factors, weights, strict=True):
        _localise(depths, laterals, lateral_basis, courses, strengths)
        _localise(laterals, depths, np.eye(depths.shape[1]), courses, strengths)
    return replace(fits, factors=factors, weights=weights * noise_weight)


def _localise(
    shared: np.ndarray, free: np.ndarray, basis: np.ndarray, courses: np.ndarray, strengths: np.ndarray
) -> None:
    """Works in place on one restart's factors (component, length). `basis` belongs to `free`."""
    alike, left = share_factor(shared, strengths), np.ones(len(strengths), bool)
    for leader in np.argsort(-strengths):
        group = np.flatnonzero(alike[leader] & left)
        if not left[leader] or len(group) < 2:
            continue
        left[group] = False
        profile = unit_rows(strengths[group] ** 2 * (shared[group] @ shared[leader]) @ shared[group])[0]
        matrix = free[group].T * (strengths[group] * (shared[group] @ profile)) @ courses[group]
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        # A direction weaker than noise holds no source, and rotating into it would split a real one.
        kept = group[: max(1, np.sum(values >= 1))]
        strengths[group] = 0
        shared[kept], free[kept] = profile, _quartimax(vectors[:, : len(kept)].T @ basis.T) @ basis
        courses[kept], strengths[kept] = unit_rows(free[kept] @ matrix)


def _quartimax(rows: np.ndarray) -> np.ndarray:
    """The rotation of orthonormal `rows` with the largest sum of fourth powers, a pair at a time.

    It is slower than `_quartimax_rotation`, but that one stalls at the sum and the difference of two areas.
    """
    rows = rows.copy()
    for _ in range(_ROTATION_SWEEPS):
        for first, second in combinations(range(len(rows)), 2):
            pair = rows[first] + 1j * rows[second]
            pair *= np.exp(-0.25j * np.angle(np.sum(pair**4)))
            rows[first], rows[second] = pair.real, pair.imag
    return rows
