"""Graded sources: Wiener estimates under the spectral model, averaged over the restarts that fit alike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

from fusdash.methods.blind.estimate import standardise
from fusdash.methods.blind.gammas import GAIN, PEAK
from fusdash.methods.blind.spectral.model import SpectralModel
from fusdash.methods.blind.spectral.newton import Minima
from fusdash.methods.blind.spectral.problem import (
    DRAWS,
    Problem,
    Solution,
    gaussian_draws,
    widened,
    with_prior_delay,
)

# Restarts within this many nats of the best fit the data about as well.
KEPT_NATS = 4.0
# Restarts whose sources correlate less with the best one's have found other sources.
_LEAST_LIKENESS = 0.7
# With this share of the task's variance in their weakest regions, the background could be the task.
_RIVAL_SHARE = 0.4
RUNNER_UP_WARNING = (
    "A second slow signal is also strong in every region, and was set aside as background. It could be the "
    "one that you are after: ask for two sources to see both."
)


@dataclass(frozen=True, eq=False)
class GradedSummary:
    solution: Solution
    latencies_s: np.ndarray  # (restart, task, region)
    kept: np.ndarray  # (restart,) bool: those that were averaged


@dataclass(frozen=True, eq=False)
class GradedFit:
    """Restarts of `model`. Where that has a background term, the summary leaves it out."""

    problem: Problem
    model: SpectralModel
    minima: Minima

    @classmethod
    def of(
        cls,
        problem: Problem,
        model: SpectralModel,
        restarts: int,
        rng: np.random.Generator,
        done: Callable[[float], None] | None = None,
    ) -> GradedFit:
        starts = model.random_starts(problem.spectra, restarts, rng)
        return cls(problem, model, model.fit(problem.spectra, starts, done=done))

    @property
    def cost(self) -> float:
        return float(self.minima.costs.min())

    @property
    def marginal_cost(self) -> float:
        return self.model.marginal_cost(self.minima)

    @property
    def best_point(self) -> np.ndarray:
        return self.minima.points[self.minima.costs.argmin()]

    @property
    def task_variances(self) -> np.ndarray:
        """What the task sources give each region (region,) at haemodynamic frequencies."""
        point = self.best_point
        return self.model.slow_variances(point)[self.task_terms(point)].sum(axis=0)

    def summarise(self, rng: np.random.Generator) -> GradedSummary:
        costs, points = self.minima.costs, self.minima.points
        close = np.flatnonzero(costs <= costs.min() + KEPT_NATS)
        orders = np.array([self.task_terms(point) for point in points])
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
        return GradedSummary(solution, np.exp(thetas[..., PEAK]), kept)

    def runner_up(self) -> Solution | None:
        """The background beside a lone task source, if it too is strong in every region. It has one draw."""
        if not self.model.background or self.problem.tasks > 1:
            return None
        point = self.best_point
        other = 1 - self.task_terms(point)
        if self.model.slow_variances(point)[other].min() < _RIVAL_SHARE * self.task_variances.min():
            return None
        theta = self.model.terms(point).theta[other]
        return _at_unit_variance(self._courses(point)[:, other], theta, theta[None].copy())

    def _courses(self, point: np.ndarray) -> np.ndarray:
        courses = self.model.wiener(self.model.terms(point), self.problem.values)
        if not self.model.background:
            return courses
        # The data cannot tell which of two terms, or a region's own noise, a fast fluctuation belongs to.
        return gaussian_filter1d(courses, self.model.gammas.latency_frames / 2, axis=0)

    def task_terms(self, point: np.ndarray) -> np.ndarray:
        """The terms that are tasks. The user chose regions that all respond, so a task is weak in none."""
        if self.model.patterns is not None:
            return np.arange(self.problem.tasks)
        return np.argsort(-self.model.slow_variances(point).min(axis=1))[: self.problem.tasks]


def _at_unit_variance(courses: np.ndarray, theta: np.ndarray, draws: np.ndarray) -> Solution:
    """A source and its gains can trade a common factor. Fix it, in the estimate and in every draw."""
    theta[..., GAIN] += np.log(courses.std(axis=0) + 1e-12)[:, None]
    total, drawn = (np.exp(own[..., GAIN]).sum(axis=-1, keepdims=True) for own in (theta, draws))
    draws[..., GAIN] += np.log(total / drawn)
    return Solution("graded", standardise(courses), theta, draws)
