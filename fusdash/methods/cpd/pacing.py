"""Progress in proportion to time, so that the time left can be told from it.

Costs are rough seconds on one core. Only their ratios matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from fusdash.methods.base import Progress
from fusdash.model import Recording


class Pacer:
    """Turns each stage's own share done into the share of the whole run."""

    def __init__(self, progress: Progress, expected: float) -> None:
        self._progress, self._expected, self._begun = progress, expected, 0.0

    def expect(self, cost: float) -> None:
        """Add work to the whole. Call it before the first stage, or the share would fall."""
        self._expected += cost

    def stage(self, name: str, cost: float) -> Callable[[float], None]:
        """Begin a stage. The function returned takes the share of it that is done."""
        before = self._begun
        self._begun += cost
        return lambda share: self._progress(name, min(1.0, (before + share * cost) / self._expected))


def filter_cost(recording: Recording, ensembles: int) -> float:
    frames, pixels = recording.ensemble or 1, math.prod(recording.image_shape)
    return ensembles * (pixels * frames * (2e-10 * frames + 1e-8) + 1.5e-9 * frames**3)


def compression_cost(entries: int) -> float:
    return 4e-8 * entries


def fit_cost(rank: int, restarts: int, iterations: int) -> float:
    return restarts * min(iterations, 150) * (2e-5 + 3.5e-7 * rank**2)
