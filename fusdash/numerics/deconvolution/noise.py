"""All that the task sources leave: a vector autoregression with heavy-tailed innovations.

    n(t) = A_1 n(t - 1) + ... + A_p n(t - p) + trends(t) c + e(t),    e(t) ~ Student(0, Sigma)

Its full matrices hold shared artifacts, spontaneous activity and each region's own noise alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fusdash.numerics.deconvolution.series import Series, lagged

_MEMORY = 2.0  # how far A reaches back, in latencies
# Further ridge penalties on A, in samples. The evidence chooses one; the last makes the noise nearly white.
_RIDGES = np.array([3, 15, 60, 250, 1000, 1e6])
_DEGREES_OF_FREEDOM = 8.0
# The prior on A and Sigma is worth this many samples of white noise for each region.
_PRIOR_SAMPLES = 0.1


@dataclass(frozen=True, eq=False)
class Noise:
    whitener: np.ndarray  # (lag, region, channel): e(t) = sum over lags of n(t - lag) @ whitener[lag] - trend
    trend: np.ndarray  # (time, channel)
    weights: np.ndarray  # (time,): each innovation's expected precision; 0 where it is not observed
    log_evidence: float  # of the residuals that it was fitted to

    @property
    def coloured(self) -> bool:
        """Whether its past says anything about its present."""
        return bool(np.linalg.norm(self.whitener[1:]) > 0.05 * np.linalg.norm(self.whitener[0]))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """(..., time, channel) from (..., time, region), with the trend left in."""
        white = values @ self.whitener[0]
        for lag in range(1, len(self.whitener)):
            white[..., lag:, :] += values[..., :-lag, :] @ self.whitener[lag]
        return white

    def whiten_response(self, taps: np.ndarray) -> np.ndarray:
        """The whitened impulse response (source, longer tap, channel) of `taps` (source, region, tap)."""
        tail = np.zeros((*taps.shape[:2], len(self.whitener) - 1))
        return self.whiten(np.concatenate([taps, tail], axis=2).swapaxes(1, 2))

    def whiten_filters(self, taps: np.ndarray) -> np.ndarray:
        """Each region's part (..., region, n, longer tap, channel) of `taps` (..., region, n, tap)."""
        count, order = taps.shape[-1], len(self.whitener) - 1
        white = np.zeros((*taps.shape[:-1], count + order, self.whitener.shape[2]))
        for lag, matrix in enumerate(self.whitener):
            white[..., lag : lag + count, :] += taps[..., None] * matrix[:, None, None]
        return white


def fit_noise(series: Series, residuals: np.ndarray, weights: np.ndarray, white: bool = False) -> Noise:
    """One EM step from the last `weights`, for `residuals` (draw, time, region). `white` leaves A at 0."""
    draws, count, regions = residuals.shape
    pooling = _lag_groups(series.hrfs.latency)
    counted = weights > 0
    past = np.tensordot(pooling, lagged(residuals, len(pooling)), (0, 3))
    stacked = np.moveaxis(past, 0, 2).reshape(draws, count, -1)
    trend = series.trend_coefficients(stacked.mean(axis=0), weights)
    stacked = stacked - series.trends @ trend
    weighted = (stacked * np.sqrt(weights / draws)[:, None]).reshape(draws * count, -1)
    prior = _PRIOR_SAMPLES * regions
    scatter, samples = weighted.T @ weighted + prior * np.eye(stacked.shape[2]), counted.sum() + prior

    powers, axes = np.linalg.eigh(scatter[regions:, regions:])
    cross, shrunk = axes.T @ scatter[regions:, :regions], powers + _RIDGES[:, None]
    covariances = (scatter[:regions, :regions] - (cross.T / shrunk[:, None]) @ cross) / samples
    occam = regions / 2 * np.log((prior + _RIDGES[:, None]) / shrunk).sum(axis=1)
    best = -1 if white else np.argmax(occam - samples / 2 * np.linalg.slogdet(covariances)[1])
    root = np.linalg.inv(np.linalg.cholesky(covariances[best])).T
    whitener = np.vstack([np.eye(regions), -axes @ (cross / shrunk[best, :, None])]) @ root

    innovations = stacked @ whitener
    squares = np.einsum("dtc,dtc->t", innovations, innovations) / draws
    log_evidence = (
        occam[best]
        + samples * np.log(np.diag(root)).sum()
        - (_DEGREES_OF_FREEDOM + regions) / 2 * np.log1p(squares[counted] / _DEGREES_OF_FREEDOM).sum()
        - (prior * np.sum(whitener**2) + _RIDGES[best] * np.sum(whitener[regions:] ** 2)) / 2
    )
    return Noise(
        np.tensordot(pooling, whitener.reshape(-1, regions, regions), 1),
        series.trends @ trend @ whitener,
        counted * (_DEGREES_OF_FREEDOM + regions) / (_DEGREES_OF_FREEDOM + squares),
        float(log_evidence),
    )


def noise_alone(series: Series) -> Noise:
    """The model without any source."""
    within_runs = np.asarray(series.trends.any(axis=1))[:, None]
    with_past = lagged(within_runs, len(_lag_groups(series.hrfs.latency))).all(axis=(1, 2))
    weights = 1.0 * (series.observed & with_past)
    for _ in range(4):
        noise = fit_noise(series, series.values[None], weights)
        weights = noise.weights
    return noise


@lru_cache(maxsize=8)
def _lag_groups(latency: float) -> np.ndarray:
    """(lag, group): the present, then ever longer stretches of the past, whose lags share one matrix."""
    reach = max(round(_MEMORY * latency), 2)
    groups = np.minimum(np.ceil(np.log2(np.arange(reach + 1) + 1)), max(round(np.log2(reach)), 2))
    members = groups[:, None] == np.unique(groups)
    return members / np.sqrt(members.sum(axis=0))
