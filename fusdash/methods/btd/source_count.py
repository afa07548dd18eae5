"""How many task sources the data support."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fusdash.methods.blind.spectral.choice import LEAST_EVIDENCE_NATS
from fusdash.methods.blind.spectral.graded import GradedFit

_STARTS, _STEPS, _MOST_TASKS = 3, 35, 6
# With little noise, a further term gains much by mending trifles. It counts only above this share.
_LEAST_SHARE = 0.05


def suggest_task_sources(fit: GradedFit, rng: np.random.Generator, done: Callable[[float], None]) -> int:
    """Add task terms to the spectral model, from none, for as long as its evidence grows."""
    problem, previous = fit.problem, np.inf
    most = min(max(_MOST_TASKS, problem.tasks), problem.values.shape[1] - 1)
    for tasks in range(most + 1):
        done(tasks / (most + 1))
        model, minima = problem.model(tasks), fit.minima
        if tasks != problem.tasks:
            minima = model.fit(problem.spectra, model.random_starts(problem.spectra, _STARTS, rng), _STEPS)
        cost = model.marginal_cost(minima)
        variances = model.slow_variances(minima.points[minima.costs.argmin()]).sum(axis=1)
        if cost > previous - LEAST_EVIDENCE_NATS or (variances < _LEAST_SHARE * variances.sum()).any():
            return tasks - 1
        previous = cost
    return most
