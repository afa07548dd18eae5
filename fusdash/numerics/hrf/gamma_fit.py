"""Gamma HRFs fitted to the response to a known stimulus.

An HRF is (area, mean delay in s, spread), where spread is its standard deviation over its mean. Responses to
blocks are nearly linear in these three, unlike in height, shape and rate.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from fusdash.numerics.hrf.gamma import Gamma

_SPREAD_RANGE = (0.1, 0.97)  # a spread of 1 would put the peak at time 0
_NEARLY_AS_GOOD = 0.7  # of the explained energy


def fitted_gamma(lags_s: np.ndarray, parameters: np.ndarray) -> Gamma:
    """The HRFs (n,) of the optimiser's `parameters` (n, 3), which are first brought within their bounds."""
    area, mean_s, spread = np.clip(parameters, *_bounds(lags_s)).T
    return Gamma.from_moments(mean_s=mean_s, deviation_s=spread * mean_s, area=area)


def gamma_grid(shortest_s: float, longest_s: float) -> Gamma:
    """A grid (n,) of plausible HRFs, with mean delays between these two."""
    means, spreads = np.meshgrid(np.geomspace(shortest_s, longest_s, 20), (0.2, 0.35, 0.5, 0.7))
    return Gamma.from_moments(mean_s=means.ravel(), deviation_s=(spreads * means).ravel())


def best_gammas(
    responses: np.ndarray, series: np.ndarray, means_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which of a grid's `responses` (time, n) suits each of `series` (time, m), and the energy it explains.

    Under a periodic stimulus, a rise looks like a fall half a period later. So a late response gives way
    to an earlier one of the other sign, unless that fits clearly worse.
    """
    energy = (responses**2).sum(axis=0)
    match = responses.T @ series / np.sqrt(energy + 1e-6 * energy.max() + 1e-300)[:, None]
    best, columns = np.abs(match).argmax(axis=0), np.arange(series.shape[1])
    opposite = np.maximum(-np.sign(match[best, columns]) * match, 0)
    is_rival = opposite.max(axis=0) ** 2 > _NEARLY_AS_GOOD * match[best, columns] ** 2
    rival = opposite.argmax(axis=0)
    is_late = means_s[best] > np.maximum(means_s[rival], means_s.max() / 2)
    chosen = np.where(is_rival & is_late, rival, best)
    return chosen, match[chosen, columns] ** 2


def fit_gammas(designs: Sequence[np.ndarray], series: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """Least-squares parameters (condition, 3) for `series` (time,), given each condition's (time, lag)."""
    scale = np.linalg.norm(series) or 1.0
    target = series / scale

    def residual(flat: np.ndarray) -> np.ndarray:
        curves = fitted_gamma(lags_s, flat.reshape(-1, 3)).binned(lags_s)
        return sum(design @ curve for design, curve in zip(designs, curves.T, strict=True)) - target

    found = least_squares(
        residual,
        _grid_start(designs, target, lags_s).ravel(),
        jac=lambda flat: gamma_jacobian(designs, flat.reshape(-1, 3), lags_s),
        bounds=[np.tile(bound, len(designs)) for bound in _bounds(lags_s)],
        x_scale="jac",
        ftol=1e-7,
        max_nfev=80,
    )
    return found.x.reshape(-1, 3) * (scale, 1, 1)


def gamma_jacobian(designs: Sequence[np.ndarray], parameters: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """The response's derivatives (time, condition * 3) by `parameters` (condition, 3)."""
    step, columns = 1e-6, []
    for design, (area, mean_s, spread) in zip(designs, parameters, strict=True):
        means_s, spreads = np.add(mean_s, (0, step, 0)), np.add(spread, (0, 0, step))
        curves = Gamma.from_moments(mean_s=means_s, deviation_s=spreads * means_s).binned(lags_s)
        curves[:, 1:] = area * (curves[:, 1:] - curves[:, :1]) / step
        columns.append(design @ curves)
    return np.hstack(columns)


def _bounds(lags_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.array([-np.inf, lags_s[2], _SPREAD_RANGE[0]]), np.array([np.inf, lags_s[-1], _SPREAD_RANGE[1]])


def _grid_start(designs: Sequence[np.ndarray], series: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """The best grid point for each condition in turn, given the others."""
    grid = gamma_grid(lags_s[-1] / 30, 0.7 * lags_s[-1])
    means, spreads, curves = grid.mean_s, grid.deviation_s / grid.mean_s, grid.binned(lags_s)
    candidates = [design @ curves for design in designs]
    # All conditions start from the shape that suits their sum, which overlap cannot mislead.
    chosen = np.full(len(designs), best_gammas(np.sum(candidates, axis=0), series[:, None], means)[0])
    for _ in range(3):
        for i, own in enumerate(candidates):
            others = np.column_stack([each[:, k] for each, k in zip(candidates, chosen, strict=True)])
            others[:, i] = 0
            both = np.column_stack([own, series])
            both -= others @ np.linalg.lstsq(others, both)[0]
            chosen[i] = best_gammas(both[:, :-1], both[:, -1:], means)[0][0]
    responses = np.column_stack([each[:, k] for each, k in zip(candidates, chosen, strict=True)])
    return np.column_stack([np.linalg.lstsq(responses, series)[0], means[chosen], spreads[chosen]])
