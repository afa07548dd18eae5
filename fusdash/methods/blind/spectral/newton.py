"""Damped Newton descent of many starts at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Maps points (start, parameter) to costs (start,), gradients and positive semi-definite curvatures.
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# Parameters are logarithms or of order one, so a longer step leaves the region that the curvature describes.
_LONGEST_STEP = 1.5
_MOST_DAMPING = 1e7
# Costs are negative log probabilities, which vary more over the posterior the more parameters there are.
_TOLERANCE, _TOLERANCE_PER_PARAMETER = 0.05, 8e-4


@dataclass(frozen=True, eq=False)
class Minima:
    points: np.ndarray  # (start, parameter)
    costs: np.ndarray  # (start,)
    curvatures: np.ndarray  # (start, parameter, parameter)

    @classmethod
    def joined(cls, parts: list[Minima]) -> Minima:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, starts: np.ndarray) -> Minima:
        return Minima(self.points[starts], self.costs[starts], self.curvatures[starts])


def minimise(objective: Objective, starts: np.ndarray, steps: int = 60, care: float = 1.0) -> Minima:
    """Levenberg-Marquardt from each start, until a step gains less than the tolerance over `care`."""
    points = np.array(starts, dtype=float)
    costs, gradients, curvatures = objective(points)
    damping = np.full(len(points), 1e-2)
    active = np.arange(len(points))
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_PARAMETER * points.shape[1]) / care
    for _ in range(steps):
        system = curvatures[active]
        diagonal = np.einsum("bii->bi", system)
        diagonal += damping[active, None] * (diagonal.mean(axis=1, keepdims=True) * 1e-3 + diagonal) + 1e-12
        step = np.linalg.solve(system, -gradients[active, :, None])[..., 0]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
        cost, gradient, curvature = objective(points[active] + step)
        gain = costs[active] - cost
        better = gain > 0
        moved = active[better]
        points[moved] += step[better]
        costs[moved], gradients[moved], curvatures[moved] = cost[better], gradient[better], curvature[better]
        settled = (np.abs(gain) < tolerance) & ((damping[active] < 1e-2) | ~better)
        damping[active] = np.where(better, damping[active] / 5, np.maximum(damping[active] * 8, 1e-4))
        active = active[~settled & (damping[active] < _MOST_DAMPING)]
        if not active.size:
            break
    return Minima(points, costs, curvatures)
