"""HRFs of free shape (finite impulse responses), as smooth as the data call for.

    y = X h + N b + e,    h ~ N(0, K / penalty),    h = (X' V^-1 X + penalty K^-1)^-1 X' V^-1 y

y is (time,), X (time, lag), N the nuisance and V the covariance of AR(1) noise (Goutte et al. 2000).

The prior K is a Gaussian process that dies away and is smooth in the logarithm of the lag (Matern 3/2), as
HRFs rise quickly and fall slowly. Its weight and rate of decay are those of greatest marginal likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fusdash.numerics.stats.linear import lag_one_correlation, orthonormal_basis, project_out, whiten
from fusdash.numerics.stats.trials import leave_out_shifts

_DECAYS = (1.5, 3.5, 7.0, 14.0)  # e-foldings over the HRF's length
_PENALTIES = np.logspace(-12, 2, 57)  # relative to the design's largest eigenvalue
_MOST_SHAPES = 40
_CORRELATION_LENGTH = 0.8  # in the logarithm of the lag


@dataclass(frozen=True, eq=False)
class _Basis:
    """HRF shapes that are independent under the prior and whose responses are orthogonal."""

    shapes: np.ndarray  # (condition * lag, shape)
    responses: np.ndarray  # (time, shape)
    energies: np.ndarray  # (shape,): the responses' squared lengths
    penalties: np.ndarray  # the weights of the prior to choose from


class WhitenedFir:
    """Fits each condition's design (time, lag) beside an orthonormal `nuisance` (time, n), under AR(1) noise.

    The noise's coefficient comes from `sample` (time, series). Without `smooth` there is no prior.
    """

    def __init__(
        self, designs: Sequence[np.ndarray], nuisance: np.ndarray, sample: np.ndarray, smooth: bool = True
    ) -> None:
        count = designs[0].shape[1]
        # A dozen shapes take up the response, and little of the noise whose colour is wanted.
        coarse = _prior_root(count, _DECAYS[1])[:, -min(12, max(2, len(sample) // (8 * len(designs)))) :]
        explained = orthonormal_basis(np.hstack([nuisance, *(design @ coarse for design in designs)]))
        self._rho = lag_one_correlation(project_out(explained, sample))
        self._nuisance = orthonormal_basis(whiten(nuisance, self._rho))
        penalties = _PENALTIES if smooth else _PENALTIES[:1]
        whitened = [self._prepare(design) for design in designs]
        roots = [_prior_root(count, decay) for decay in _DECAYS] if smooth else [np.eye(count)]
        self._bases = [_basis(whitened, root, penalties) for root in roots]

    def fit(self, series: np.ndarray) -> np.ndarray:
        """The HRFs (condition * lag, series) of `series` (time, series), each with its likeliest prior."""
        series = self._prepare(series)
        hrfs, least = (
            np.zeros((len(self._bases[0].shapes), series.shape[1])),
            np.full(series.shape[1], np.inf),
        )
        for basis in self._bases:
            scores, costs = self._evidence(basis, series)
            better = costs.min(axis=0) < least
            least = np.minimum(least, costs.min(axis=0))
            penalties = basis.penalties[costs.argmin(axis=0)]
            hrfs[:, better] = basis.shapes @ (scores / np.add.outer(basis.energies, penalties))[:, better]
        return hrfs

    def errors(
        self, series: np.ndarray, blocks: Sequence[slice], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """What noise and prior may have done to the HRFs of one `series` (time,).

        First, their shifts (block, condition * lag) when each block is left out. Then `count` draws of what
        that cannot show: detail that the prior smoothed away, under priors drawn by their likelihood.
        """
        series = self._prepare(series)
        scores, costs = zip(*(self._evidence(basis, series[:, None]) for basis in self._bases), strict=True)
        likelihood = np.exp((np.min(costs) - np.array(costs)[..., 0]) / 2)  # (basis, penalty)
        index, place = np.unravel_index(likelihood.argmax(), likelihood.shape)
        best = self._bases[index]
        weights = scores[index][:, 0] / (best.energies + best.penalties[place])
        residual = series - best.responses @ weights
        shifts = leave_out_shifts(best.responses, residual, blocks, best.penalties[place]) @ best.shapes.T

        drawn = rng.multinomial(count, likelihood.ravel() / likelihood.sum()).reshape(likelihood.shape)
        draws = []
        for basis, score, times in zip(self._bases, scores, drawn, strict=True):
            penalties = np.repeat(basis.penalties, times)
            hidden = residual.std() * np.sqrt(penalties) * rng.standard_normal((len(score), len(penalties)))
            draws.append(basis.shapes @ ((score + hidden) / np.add.outer(basis.energies, penalties)))
        return shifts, np.hstack(draws).T - best.shapes @ weights

    def _prepare(self, values: np.ndarray) -> np.ndarray:
        """`values` (time, ...) whitened and freed of the nuisance, as the bases' responses are."""
        return project_out(self._nuisance, whiten(values, self._rho))

    def _evidence(self, basis: _Basis, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores (shape, series), and -2 log marginal likelihood (penalty, series) up to a constant."""
        scores, total = basis.responses.T @ series, np.einsum("tp,tp->p", series, series)
        spread = basis.energies + basis.penalties[:, None]
        left = np.maximum(total - (1 / spread) @ scores**2, 1e-13 * total + 1e-300)
        complexity = np.log(spread / basis.penalties[:, None]).sum(axis=1, keepdims=True)
        return scores, (len(series) - self._nuisance.shape[1]) * np.log(left) + complexity


def _prior_root(count: int, decay: float) -> np.ndarray:
    """R (lag, shape) such that R R' is the prior's covariance."""
    lags = (np.arange(count) + 0.5) / count
    # Blood flow cannot jump, so the size also rises from zero.
    size = -np.expm1(-10 * lags) * np.exp(-decay * lags)
    # The offset keeps the logarithm from allowing any detail at all near zero.
    warped = np.log(lags + 0.08)
    apart = np.sqrt(3) * np.abs(np.subtract.outer(warped, warped)) / _CORRELATION_LENGTH
    values, vectors = np.linalg.eigh((1 + apart) * np.exp(-apart) * np.outer(size, size))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, -_MOST_SHAPES:]


def _basis(designs: Sequence[np.ndarray], root: np.ndarray, penalties: np.ndarray) -> _Basis:
    responses = np.hstack([design @ root for design in designs])
    energies, rotation = np.linalg.eigh(responses.T @ responses)
    energies = np.maximum(energies, 0)
    shapes = block_diag(*[root] * len(designs)) @ rotation
    return _Basis(shapes, responses @ rotation, energies, (energies.max() or 1.0) * penalties)
