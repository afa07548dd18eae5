"""A grid of plausible gamma HRFs, and which of them suits a series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusdash.numerics.hrf.design import Input, convolve
from fusdash.numerics.hrf.gamma import PRIORS, Gamma
from fusdash.numerics.stats.linear import project_out

_NEARLY_AS_GOOD = 0.7  # of the explained energy
_LONGEST_HRF_S = 32.0
_LEAST_EXPLAINED = 0.05  # of a series' variance, for its response to have a say in the HRF's length
_TAIL_DEVIATIONS = 3.5  # past its mean, where a gamma HRF has died away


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


def best_gammas_jointly(
    responses: Sequence[np.ndarray], series: np.ndarray, means_s: np.ndarray
) -> np.ndarray:
    """The grid point (source,) of each source's `responses` (time, n), found in turn given the others."""
    # All sources start from the shape that suits their sum, which overlap cannot mislead.
    chosen = np.full(len(responses), best_gammas(np.sum(responses, axis=0), series[:, None], means_s)[0])
    for _ in range(3):
        for i, candidates in enumerate(responses):
            others = np.column_stack([each[:, k] for each, k in zip(responses, chosen, strict=True)])
            others[:, i] = 0
            both = np.column_stack([candidates, series])
            both -= others @ np.linalg.lstsq(others, both)[0]
            chosen[i] = best_gammas(both[:, :-1], both[:, -1:], means_s)[0][0]
    return chosen


def needed_length_s(source: Input, times_s: np.ndarray, nuisance: np.ndarray, series: np.ndarray) -> float:
    """An HRF length that holds the clearest responses in `series` (time, n), which are free of `nuisance`."""
    grid, lags = gamma_grid(0.5, 12.0), np.arange(0, _LONGEST_HRF_S, 0.25)
    responses = convolve(source, times_s, lags, grid.binned(lags))
    chosen, explained = best_gammas(project_out(nuisance, responses), series, grid.mean_s)
    best = explained / np.maximum(np.einsum("tn,tn->n", series, series), np.finfo(float).tiny)
    clear = best > max(0.5 * best.max(), _LEAST_EXPLAINED)
    if not clear.any():
        return PRIORS["rodent"].length_s
    ends = (grid.mean_s + _TAIL_DEVIATIONS * grid.deviation_s)[chosen[clear]]
    needed = np.quantile(ends, 0.9, method="higher")
    return float(np.clip(2 * np.ceil(needed / 2), PRIORS["rodent"].length_s, _LONGEST_HRF_S))
