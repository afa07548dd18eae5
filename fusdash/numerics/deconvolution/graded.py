"""A graded source as a Gaussian autoregression, and draws from its posterior.

s(t) = a_1 s(t - 1) + a_2 s(t - 2) + u(t),    u(t) ~ N(0, variance)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from fusdash.numerics.deconvolution.series import lagged, refine

_ORDER = 2
# White noise of this share of the source's variance keeps a smooth start from fixing its spectrum for good.
_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class GradedDraws:
    drive: np.ndarray  # (draw, time, 1)
    divergence: float = 0.0  # Kullback-Leibler, of the posterior that they were drawn from, from the prior

    @property
    def courses(self) -> np.ndarray:
        return self.drive.mean(axis=0)

    def resampled(self, factor: float, count: int) -> GradedDraws:
        """On a grid of `count` samples that is `factor` times as fine."""
        return GradedDraws(refine(self.drive[..., 0].T, factor, count).T[..., None])

    def fitted_prior(self, latency: float, event_length: int | None) -> GradedPrior:
        rows = lagged(self.drive, _ORDER + 1).reshape(-1, _ORDER + 1)
        covariance = rows.T @ rows / len(rows)
        covariance += (_FLOOR * covariance[0, 0] + 1e-12) * np.eye(_ORDER + 1)
        first = np.linalg.inv(covariance)[0]
        return GradedPrior(first / np.sqrt(first[0]), -_ORDER / 2 * np.log(self.drive.shape[1]))


@dataclass(frozen=True, eq=False)
class GradedPrior:
    whitener: np.ndarray  # (1, -a_1, -a_2) over the standard deviation of u
    log_evidence: float  # what learning it costs

    def posterior_draws(
        self, filters: np.ndarray, data: np.ndarray, weights: np.ndarray, draws: int, rng: np.random.Generator
    ) -> GradedDraws:
        """For whitened `filters` (1, tap, channel), and `data` (time, channel) with `weights` (time,).

        The posterior is Gaussian with a banded precision, and its mean is the Wiener estimate.
        """
        taps, count = filters.shape[1], len(data)
        band = _banded_gram(filters[0], weights)
        band[: _ORDER + 1] += _banded_gram(self.whitener[:, None], np.ones(count))
        matched = np.tensordot(lagged((data * weights[:, None])[::-1], taps), filters[0], ([1, 2], [1, 0]))[
            ::-1
        ]
        root = cholesky_banded(band, lower=True)
        upper = np.array([np.roll(row, lag) for lag, row in enumerate(root)])[::-1]
        normal = rng.standard_normal((count, draws))
        drawn = cho_solve_banded((root, True), matched)[:, None] + solve_banded((0, taps - 1), upper, normal)
        squares = np.sum((lagged(drawn, _ORDER + 1) @ self.whitener) ** 2) - np.sum(normal**2)
        divergence = np.log(root[0] / self.whitener[0]).sum() + squares / draws / 2
        return GradedDraws(drawn.T[..., None], float(divergence))


def _banded_gram(taps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The lower band (lag, time) of F' diag(weights) F, where F convolves with `taps` (tap, channel)."""
    products = taps @ taps.T
    by_lag = np.array([np.pad(np.diagonal(products, lag), (lag, 0)) for lag in range(len(taps))])
    return by_lag @ lagged(weights[::-1, None], len(taps))[::-1, 0].T
