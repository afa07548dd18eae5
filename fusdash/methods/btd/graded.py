"""Graded sources: Wiener estimates under the spectral model, averaged over the restarts that fit alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

from fusdash.methods.blind import standardise
from fusdash.methods.btd.gammas import GAIN, PEAK
from fusdash.methods.btd.newton import Minima
from fusdash.methods.btd.problem import DRAWS, Problem, Solution, gaussian_draws, widened, with_prior_delay
from fusdash.methods.btd.selection import Restarts, cluster
from fusdash.methods.btd.spectral_model import SpectralModel

# Restarts within this many nats of the best fit the data about as well.
_KEPT_NATS = 4.0
_BACKGROUND_NATS, _BACKGROUND_CONTRAST, _LEAST_TASK_SHARE = 3.0, 4.0, 0.03
_LEAST_LIKENESS = 0.7
_CLUSTER_DIAMETER = 0.25  # of the typical latency


@dataclass(frozen=True, eq=False)
class GradedFit:
    """Restarts of `model`. Where that has a background term, the summary leaves it out."""

    problem: Problem
    model: SpectralModel
    minima: Minima

    @property
    def best_point(self) -> np.ndarray:
        return self.minima.points[self.minima.costs.argmin()]

    def shows_background(self, plain: GradedFit) -> bool:
        """Whether this fit beats the `plain` one by a large term that favours only some of the regions."""
        variances = slow_variance(self.model, self.best_point)
        background, task = variances[np.argsort(variances.min(axis=1))]
        ratios = background / task
        return bool(
            self.minima.costs.min() < plain.minima.costs.min() - _BACKGROUND_NATS
            and ratios.max() > max(_BACKGROUND_CONTRAST * ratios.min(), 0.5)
            and task.min() > _LEAST_TASK_SHARE * (task + background).max()
        )

    def summarise(self, rng: np.random.Generator) -> tuple[Solution, Restarts]:
        costs, points = self.minima.costs, self.minima.points
        close = np.flatnonzero(costs <= costs.min() + _KEPT_NATS)
        orders = np.array([self._by_weakest_region(point) for point in points])
        reference = standardise(self._courses(self.best_point)[:, orders[costs.argmin()]])
        kept, courses, draws = np.zeros(len(costs), bool), [], []
        for index in close:
            own = self._courses(points[index])[:, orders[index]]
            likeness = reference.T @ standardise(own) / len(own)
            pairs = linear_sum_assignment(likeness, maximize=True)
            orders[index] = orders[index][pairs[1]]
            if likeness[pairs].min() >= _LEAST_LIKENESS or index == costs.argmin():
                kept[index] = True
                courses.append(own[:, pairs[1]])
            drawn = gaussian_draws(points[index], self.minima.curvatures[index], DRAWS // len(close) + 1, rng)
            draws.append(self.model.terms(drawn).theta[:, orders[index]])
        thetas = np.take_along_axis(self.model.terms(points).theta, orders[..., None, None], axis=1)
        weights = np.exp(costs.min() - costs[kept])
        theta = np.average(thetas[kept], axis=0, weights=weights)
        pooled = with_prior_delay(widened(np.concatenate(draws), theta, "graded"), self.model.gammas, rng)
        solution = _at_unit_variance(np.average(courses, axis=0, weights=weights), theta, pooled)
        return solution, self._restarts(np.exp(thetas[..., PEAK]), kept)

    def _courses(self, point: np.ndarray) -> np.ndarray:
        courses = self.model.wiener(self.model.terms(point), self.problem.values)
        if not self.model.background:
            return courses
        # The data cannot tell which of two terms, or a region's own noise, a fast fluctuation belongs to.
        return gaussian_filter1d(courses, self.model.gammas.latency_frames / 2, axis=0)

    def _by_weakest_region(self, point: np.ndarray) -> np.ndarray:
        """The terms that are tasks. The user chose regions that all respond, so a task is weak in none."""
        return np.argsort(-slow_variance(self.model, point).min(axis=1))[: self.problem.tasks]

    def _restarts(self, latencies_s: np.ndarray, kept: np.ndarray) -> Restarts:
        diameter_s = _CLUSTER_DIAMETER * self.model.gammas.typical_peak_s
        clusters = cluster(latencies_s, np.ones(len(kept), bool), diameter_s)
        rule = (
            f"Restarts within {_KEPT_NATS:g} nats of the best that found the same sources were averaged, "
            "each by its probability. Clusters group restarts with like peak latencies."
        )
        excess = self.minima.costs - self.minima.costs.min()
        return Restarts(excess, "Cost above the best (nats)", latencies_s, clusters, kept, rule)


def slow_variance(model: SpectralModel, point: np.ndarray) -> np.ndarray:
    """The variance (task, region) that each task term gives each region at haemodynamic frequencies."""
    terms, frequencies_hz = model.terms(point), model.bands.frequencies_hz
    fourier = np.exp(-2j * np.pi * np.outer(model.gammas.lags_s, frequencies_hz))
    power = model.power(terms, frequencies_hz).T[: model.tasks, None]
    slow = model.bands.counts * (frequencies_hz * model.gammas.typical_peak_s < 0.3)
    return (np.abs(model.gammas.sampled(terms.theta) @ fourier) ** 2 * power) @ slow


def _at_unit_variance(courses: np.ndarray, theta: np.ndarray, draws: np.ndarray) -> Solution:
    """A source and its gains can trade a common factor. Fix it, in the estimate and in every draw."""
    theta[..., GAIN] += np.log(courses.std(axis=0) + 1e-12)[:, None]
    total, drawn = (np.exp(own[..., GAIN]).sum(axis=-1, keepdims=True) for own in (theta, draws))
    draws[..., GAIN] += np.log(total / drawn)
    return Solution("graded", standardise(courses), theta, draws)
