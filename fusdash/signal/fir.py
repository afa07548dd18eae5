"""HRFs of free shape (finite impulse responses), as smooth as the data call for.

The prior is a Gaussian process that dies away and is smooth in the logarithm of the lag (Matern 3/2), since
HRFs rise quickly and fall slowly. Its weight and rate of decay are those of greatest marginal likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fusdash.signal.design import lag_one_correlation, orthonormal, whiten, without

_DECAYS = (1.5, 3.5, 7.0, 14.0)  # e-foldings over the HRF's length
_PENALTIES = np.logspace(-12, 2, 57)  # relative to the design's largest eigenvalue
_MOST_SHAPES = 40
_CORRELATION_LENGTH = 0.8  # in the logarithm of the lag


@dataclass(frozen=True, eq=False)
class FirBasis:
    """HRF shapes that are independent under the prior and whose responses are orthogonal."""

    shapes: np.ndarray  # (condition * lag, shape)
    responses: np.ndarray  # (time, shape)
    energies: np.ndarray  # (shape,): the responses' squared lengths


@dataclass(frozen=True, eq=False)
class FirFit:
    hrfs: np.ndarray  # (condition * lag, series)
    basis_index: np.ndarray  # (series,)
    penalty: np.ndarray  # (series,)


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
        explained = orthonormal(np.hstack([nuisance, *(design @ coarse for design in designs)]))
        self._rho = lag_one_correlation(without(explained, sample))
        self._nuisance = orthonormal(whiten(nuisance, self._rho))
        self._penalties = _PENALTIES if smooth else _PENALTIES[:1]
        whitened = [self.prepare(design) for design in designs]
        roots = [_prior_root(count, decay) for decay in _DECAYS] if smooth else [np.eye(count)]
        self.bases = [_basis(whitened, root) for root in roots]

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """`values` (time, ...) whitened and freed of the nuisance, as the bases' responses are."""
        return without(self._nuisance, whiten(values, self._rho))

    def fit(self, series: np.ndarray) -> FirFit:
        """Fit `series` (time, series), each with its own decay and penalty."""
        series = self.prepare(series)
        total = np.einsum("tp,tp->p", series, series)
        dof = len(series) - self._nuisance.shape[1]
        fit = FirFit(np.zeros((len(self.bases[0].shapes), len(total))), np.zeros(len(total), int), 0 * total)
        least = np.full(len(total), np.inf)
        for index, basis in enumerate(self.bases):
            penalties = (basis.energies.max() or 1.0) * self._penalties
            scores = basis.responses.T @ series
            spread = basis.energies + penalties[:, None]
            left = np.maximum(total - (1 / spread) @ scores**2, 1e-13 * total + 1e-300)
            costs = dof * np.log(left) + np.log(spread / penalties[:, None]).sum(axis=1, keepdims=True)
            best, better = costs.argmin(axis=0), costs.min(axis=0) < least
            least = np.minimum(least, costs.min(axis=0))
            fit.hrfs[:, better] = basis.shapes @ (scores / spread[best].T)[:, better]
            fit.basis_index[better], fit.penalty[better] = index, penalties[best[better]]
        return fit


def _prior_root(count: int, decay: float) -> np.ndarray:
    """R (lag, shape) such that R R' is the prior's covariance."""
    lags = (np.arange(count) + 0.5) / count
    # Blood flow cannot jump, so the size also rises from zero.
    size = -np.expm1(-10 * lags) * np.exp(-decay * lags)
    warped = np.log(lags + 0.08)
    apart = np.sqrt(3) * np.abs(np.subtract.outer(warped, warped)) / _CORRELATION_LENGTH
    values, vectors = np.linalg.eigh((1 + apart) * np.exp(-apart) * np.outer(size, size))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, -_MOST_SHAPES:]


def _basis(designs: Sequence[np.ndarray], root: np.ndarray) -> FirBasis:
    responses = np.hstack([design @ root for design in designs])
    energies, rotation = np.linalg.eigh(responses.T @ responses)
    shapes = block_diag(*[root] * len(designs)) @ rotation
    return FirBasis(shapes, responses @ rotation, np.maximum(energies, 0))
