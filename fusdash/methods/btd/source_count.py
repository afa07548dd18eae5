"""How many task sources the data support."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from fusdash.methods.btd.graded import slow_variance
from fusdash.methods.btd.newton import Minima
from fusdash.methods.btd.problem import Problem

_STARTS, _MOST_TASKS = 4, 6
_LEAST_EVIDENCE = 3.0
# With little noise, a further term gains much by mending trifles. It counts only above this share of the rest.
_LEAST_SHARE = 0.05


def suggest_task_sources(
    problem: Problem, fitted: Mapping[int, Minima], rng: np.random.Generator, done: Callable[[float], None]
) -> int:
    """Add task terms to the spectral model while its evidence grows. `fitted` holds fits by number of terms."""
    most = min(max(_MOST_TASKS, problem.tasks), max(problem.values.shape[1] - 1, 1))
    previous = np.inf
    for tasks in range(most + 1):
        done(tasks / (most + 1))
        model = problem.model(tasks)
        minima = fitted.get(tasks) or model.fit(
            problem.spectra, model.random_starts(problem.spectra, _STARTS, rng)
        )
        cost = model.marginal_cost(minima)
        variances = slow_variance(model, minima.points[minima.costs.argmin()]).sum(axis=1)
        if cost > previous - _LEAST_EVIDENCE or (variances < _LEAST_SHARE * variances.sum()).any():
            return tasks - 1
        previous = cost
    return most
