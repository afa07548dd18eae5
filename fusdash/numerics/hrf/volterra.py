"""Volterra kernels of first and second order in a gamma basis (Kotti et al. 2023).

    y(t) = h0 + sum_a h1(a) u(t - a) dt + sum_a sum_b h2(a, b) u(t - a) u(t - b) dt²

With h1 = B g and h2 = B G B' for a basis B (lag, basis), y (time,) is linear in the weights g and G.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fusdash.numerics.hrf.gamma import Gamma


def gamma_basis(lags_s: np.ndarray, peaks_s: np.ndarray, deviations_s: np.ndarray) -> np.ndarray:
    """Gamma densities (lag, basis) with these peaks and standard deviations."""
    means = (peaks_s + np.sqrt(peaks_s**2 + 4 * deviations_s**2)) / 2
    return Gamma.from_moments(mean_s=means, deviation_s=deviations_s).binned(lags_s)


def with_products(linear: np.ndarray) -> np.ndarray:
    """`linear` (time, basis), followed by each product of two of its columns, once."""
    first, second = np.triu_indices(linear.shape[1])
    return np.hstack([linear, linear[:, first] * linear[:, second]])


def kernels(basis: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """h1 (lag,) and the symmetric h2 (lag, lag), from the weights of the columns of `with_products`."""
    count = basis.shape[1]
    upper = np.zeros((count, count))
    upper[np.triu_indices(count)] = weights[count:]
    return basis @ weights[:count], basis @ ((upper + upper.T) / 2) @ basis.T


def fit_sparse(
    design: np.ndarray, series: np.ndarray, penalty: float, nonnegative: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """The weights g and constant that minimise |X g - y| + penalty |g|_1, with X and y at unit energy.

    `design` is (time, regressor). `nonnegative` (lag, basis), if given, must map the first weights to a
    kernel without negative values. This is the paper's equation 6; the constant is not penalised.
    """
    both = np.column_stack([design, series])
    means = both.mean(axis=0)
    lengths = np.linalg.norm(both - means, axis=0)
    lengths[:-1] = np.maximum(lengths[:-1], 1e-4 * lengths[:-1].max())
    if not lengths.all():
        return np.zeros(design.shape[1]), float(means[-1])
    # The triangular factor has the same misfit in far fewer rows.
    reduced = np.asarray(np.linalg.qr((both - means) / lengths, mode="r"))
    bounds = np.zeros((0, design.shape[1]))
    if nonnegative is not None:
        bounds = np.pad(nonnegative, ((0, 0), (0, design.shape[1] - nonnegative.shape[1]))) / lengths[:-1]
        bounds /= np.abs(bounds).max(axis=1, keepdims=True) + 1e-300
    weights = _solve_cone(reduced[:, :-1], reduced[:, -1], penalty, bounds) * lengths[-1] / lengths[:-1]
    return weights, float(means[-1] - means[:-1] @ weights)


def _solve_cone(design: np.ndarray, series: np.ndarray, penalty: float, bounds: np.ndarray) -> np.ndarray:
    """The cone program over the weights g, their magnitudes and the misfit, with `bounds` @ g >= 0."""
    import clarabel

    count, eye = design.shape[1], np.eye(design.shape[1])
    inequalities = np.block([[eye, -eye], [-eye, -eye], [-bounds, 0 * bounds]])
    matrix = np.zeros((len(inequalities) + 1 + len(design), 2 * count + 1))
    matrix[: len(inequalities), :-1] = inequalities
    matrix[len(inequalities), -1] = -1
    matrix[-len(design) :, :count] = design
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((2 * count + 1, 2 * count + 1)),
        np.concatenate([np.zeros(count), np.full(count, penalty), [1.0]]),
        sparse.csc_matrix(matrix),
        np.concatenate([np.zeros(len(inequalities) + 1), series]),
        [clarabel.NonnegativeConeT(len(inequalities)), clarabel.SecondOrderConeT(len(design) + 1)],
        settings,
    ).solve()
    if "Solved" not in str(solution.status) and not max(solution.r_prim, solution.r_dual) < 1e-4:
        raise np.linalg.LinAlgError(solution.status)
    return np.array(solution.x[:count])
