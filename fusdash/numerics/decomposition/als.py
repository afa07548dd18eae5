"""CPD of a compressed tensor by alternating least squares, many restarts at once (Bakker 2025, algorithm 3).

    X[i, j, k] = sum over r of w[r] a[r, i] b[r, j] c[r, k]

Factors are (restart, component, length) with rows of unit norm. The first and third stay in the core's
coordinates; the second is full length, since a spectrum must be non-negative at every frequency.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# A restart has settled when an iteration explains less than this share more of the core's energy.
_TOLERANCE = 1e-6
# Keeps the normal equations solvable when two components coincide.
_RIDGE = 1e-9
# Iterations without shrinkage, and again as many in which it grows: components must first find their source.
_WARM_UP = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class CompressedCpd:
    core: np.ndarray
    row_basis: np.ndarray  # (length of the second factor, core length)
    rank: int
    iterations: int
    non_negative: bool  # the second factor
    shrinkage: float = 0.0  # in units of weight; components much weaker than twice this drop out
    start: tuple[np.ndarray, ...] | None = None  # factors (component, length) to begin every restart with


@dataclass(frozen=True, eq=False)
class Fits:
    factors: tuple[np.ndarray, ...]
    weights: np.ndarray  # (restart, component), with the shrinkage undone; 0 for a component that dropped out
    explained: np.ndarray  # (restart,): the core's energy less the squared error
    settled: np.ndarray  # (restart,)

    @staticmethod
    def joined(parts: Sequence[Fits]) -> Fits:
        return Fits(
            tuple(np.concatenate([part.factors[axis] for part in parts]) for axis in range(3)),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.explained for part in parts]),
            np.concatenate([part.settled for part in parts]),
        )


def fit_restarts(problem: CompressedCpd, seeds: Sequence[Sequence[int]]) -> Fits:
    """One decomposition for each seed."""
    starts = [_start(problem, np.random.default_rng(seed)) for seed in seeds]
    factors = [np.array(factor) for factor in zip(*starts, strict=True)]
    weights, explained = np.zeros(factors[0].shape[:2]), np.full(len(seeds), -np.inf)
    active, least_gain = np.arange(len(seeds)), _TOLERANCE * np.sum(problem.core**2)
    for iteration in range(problem.iterations):
        shrinkage = problem.shrinkage * np.clip(iteration / _WARM_UP - 1, 0, 1)
        damping = _damping(weights[active], shrinkage)
        updated, weights[active], now = _iterate(problem, factors[1][active], factors[2][active], damping)
        for factor, new in zip(factors, updated, strict=True):
            factor[active] = new
        gain, explained[active] = now - explained[active], now
        if shrinkage == problem.shrinkage:
            active = active[np.abs(gain) > least_gain]
        if not active.size:
            break
    weights = np.where(weights > 0.1 * shrinkage, weights * (1 + _damping(weights, shrinkage)), 0)
    return Fits(tuple(factors), weights, explained, ~np.isin(np.arange(len(seeds)), active))


def refit_spectra(problem: CompressedCpd, fits: Fits) -> Fits:
    """Non-negative second factors and weights by least squares, for the first and third as they are."""
    present = (fits.weights > 0)[..., np.newaxis]
    first, second, third = (factor * present for factor in fits.factors)
    target = np.einsum("nri,ijk,nrk->nrj", first, problem.core, third, optimize=True) @ problem.row_basis.T
    gram = _gram(first) * _gram(third) + _RIDGE * np.eye(problem.rank)
    second, weights = unit_rows(_solve_non_negative(gram, target, second * fits.weights[..., np.newaxis], 5))
    return replace(fits, factors=(first, second, third), weights=weights)


def _damping(weights: np.ndarray, shrinkage: float) -> np.ndarray:
    """The ridge on one factor that stands for an equal ridge on all three.

    That penalty grows as the weight to the power 2/3, so one component costs less than its two halves, and
    far less than two large ones that cancel.
    """
    if shrinkage == 0:
        return np.zeros_like(weights)
    return np.maximum(weights / shrinkage, 1e-6) ** (-4 / 3)


def _start(problem: CompressedCpd, rng: np.random.Generator) -> list[np.ndarray]:
    lengths = (problem.core.shape[0], len(problem.row_basis), problem.core.shape[2])
    factors = [rng.standard_normal((problem.rank, length)) for length in lengths]
    if problem.non_negative:
        factors[1] = np.abs(factors[1])
    for factor, given in zip(factors, problem.start or (), strict=False):
        factor[: len(given)] = given
    return [unit_rows(factor)[0] for factor in factors]


def _iterate(
    problem: CompressedCpd, second: np.ndarray, third: np.ndarray, damping: np.ndarray
) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Updates each factor in turn. Returns the factors, their weights and the energy that they explain."""
    core, basis = problem.core, problem.row_basis
    i, j, k = core.shape
    ridge = (damping + _RIDGE)[..., np.newaxis] * np.eye(problem.rank)
    # The core times the third factor serves both the first and the second update.
    slices = _times(third, core.reshape(i * j, k).T).reshape(*third.shape[:2], i, j)
    third_gram = _gram(third)
    target = (slices @ _times(second, basis)[..., np.newaxis])[..., 0]
    first, weights = unit_rows(np.linalg.solve(_gram(second) * third_gram + ridge, target))

    first_gram = _gram(first)
    gram = first_gram * third_gram + ridge
    target = _times((first[:, :, np.newaxis] @ slices)[:, :, 0], basis.T)
    if problem.non_negative:
        # A short run must solve each step closely; a long one gets there over its iterations.
        sweeps = max(1, 200 // problem.iterations)
        scaled = _solve_non_negative(gram, target, second * weights[..., None], sweeps)
    else:
        scaled = np.linalg.solve(gram, target)
    second = unit_rows(scaled)[0]

    slices = _times(first, core.reshape(i, j * k)).reshape(*first.shape[:2], j, k)
    target = (_times(second, basis)[:, :, np.newaxis] @ slices)[:, :, 0]
    scaled = np.linalg.solve(first_gram * _gram(second) + ridge, target)
    third, weights = unit_rows(scaled)
    explained = np.einsum("nrk,nrk->n", scaled, target) + np.sum(damping * weights**2, axis=1)
    return (first, second, third), weights, explained


def unit_rows(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor with rows of unit norm, and the norms. A row of zeros stays so."""
    norms = np.sqrt(np.einsum("...i,...i->...", factor, factor))
    return factor / np.where(norms > 0, norms, 1)[..., np.newaxis], norms


def _times(factor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`factor @ matrix` as one matrix product for all restarts."""
    return (factor.reshape(-1, factor.shape[2]) @ matrix).reshape(*factor.shape[:2], -1)


def _gram(factor: np.ndarray) -> np.ndarray:
    return factor @ factor.mT


def _solve_non_negative(gram: np.ndarray, target: np.ndarray, rows: np.ndarray, sweeps: int) -> np.ndarray:
    """Coordinate descent from `rows` (hierarchical ALS), for all frequencies and restarts at once."""
    for _ in range(sweeps):
        for r in range(rows.shape[1]):
            step = (target[:, r] - (gram[:, r, np.newaxis] @ rows)[:, 0]) / gram[:, r, r, np.newaxis]
            np.maximum(rows[:, r] + step, 0, out=rows[:, r])
    return rows
