"""Sources that take turns, as the states of a hidden Markov model.

A state is a pattern of mean levels over the regions. Unlike a fit of the HRFs, it tolerates responses whose
time course varies from trial to trial, and it parts sources whose spectra are alike.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_ITERATIONS, _GENERATIONS = 20, 3
# The chance, at each step of about one and a half HRF latencies, that a state ends.
_LEAVING = 0.2
# Keeps a mixture of regions that is free of noise from ruling the fit.
_RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class States:
    active: np.ndarray  # (time, source): the probability of each state but rest
    gain: float  # in log likelihood, over one Gaussian


def find_states(
    values: np.ndarray, sources: int, starts: int, rng: np.random.Generator, done: Callable[[float], None]
) -> States:
    """The best fit to `values` (time, region). Each new generation varies one state of the best starts."""
    lively = values[values.max(axis=1) >= np.quantile(values.max(axis=1), 0.6)]
    means = lively[rng.integers(len(lively), size=(starts, sources + 1))]
    means[:, 0] = np.median(values, axis=0)
    covariances = np.tile(np.eye(values.shape[1]) / 2, (starts, 1, 1))
    for generation in range(_GENERATIONS):
        done(generation / _GENERATIONS)
        posterior, likelihood, means, covariances = _climb(values, means, covariances)
        best = likelihood.argmax()
        rest = means[best].sum(axis=1).argmin()
        parents = np.argsort(-likelihood)[np.arange(starts) % max(1, starts // 10)]
        means, covariances = means[parents], covariances[parents]
        varied = np.arange(1, starts), rng.integers(1, sources + 1, starts - 1)
        means[varied] = lively[rng.integers(len(lively), size=starts - 1)]
    spread = np.atleast_2d(np.cov(values.T)) + _RIDGE * np.eye(values.shape[1])
    plain = _log_density(values, values.mean(axis=0)[None, None], spread[None]).sum()
    return States(np.delete(posterior[:, best], rest, axis=1), float(likelihood[best] - plain))


def _climb(
    values: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Expectation-maximisation of the means (start, state, region) and of one covariance for all states."""
    count = means.shape[1]
    transitions = np.eye(count) * (1 - _LEAVING) + 2e-3
    transitions[0, 1:] += _LEAVING / (count - 1)
    transitions[1:, 0] += _LEAVING
    transitions /= transitions.sum(axis=1, keepdims=True)
    for _ in range(_ITERATIONS):
        posterior, likelihood = _forward_backward(_log_density(values, means, covariances), transitions)
        totals = posterior.sum(axis=0)[..., None] + 1e-9
        means = np.tensordot(posterior, values, (0, 0)) / totals
        scatter = values.T @ values - (means * totals).swapaxes(1, 2) @ means
        covariances = scatter / len(values) + _RIDGE * np.eye(values.shape[1])
    return posterior, likelihood, means, covariances


def _log_density(values: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(time, start, state), up to a constant."""
    precisions = np.linalg.inv(covariances)
    matched = means @ precisions
    common = ((values @ precisions) * values).sum(axis=2).T + np.linalg.slogdet(covariances)[1]
    return np.tensordot(values, matched, (1, 2)) - 0.5 * (common[..., None] + (matched * means).sum(axis=2))


def _forward_backward(log_density: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior (time, start, state) and each start's log likelihood."""
    peak = log_density.max(axis=2, keepdims=True)
    density = np.exp(log_density - peak)
    forward, scales = np.empty_like(density), np.empty_like(peak)
    belief = np.full(density.shape[1:], 1 / len(transitions))
    for time, now in enumerate(density):
        belief = (belief @ transitions) * now
        scales[time] = belief.sum(axis=1, keepdims=True)
        belief = forward[time] = belief / scales[time]
    backward = np.ones_like(belief)
    for time in range(len(density) - 1, 0, -1):
        backward = (backward * density[time] / scales[time]) @ transitions.T
        forward[time - 1] *= backward
    return forward, (np.log(scales) + peak).sum(axis=(0, 2))
