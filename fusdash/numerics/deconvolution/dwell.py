"""How long events and rests last: a log-normal distribution that is learnt from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The prior on the spread of log dwell times, which is worth one event.
_PRIOR_SPREAD = 0.3
# The prior on the median dwell time, in latencies, and the spread of its logarithm.
_TYPICAL, _RANGE = 5.0, 1.0
_IRREGULAR_SHARE = 0.02  # of dwell times, which may have any length
_LONGEST = 150  # latencies


@dataclass(frozen=True, eq=False)
class Dwell:
    """A distribution of lengths from 1 sample up."""

    probabilities: np.ndarray
    median: float
    log_evidence: float = 0.0  # what learning its two parameters costs

    @classmethod
    def fitted(
        cls, lengths: np.ndarray, draws: int, latency: float, count: int, shortest: float = 1
    ) -> Dwell:
        """The posterior mode, given the `lengths` in so many `draws` of a train of `count` samples."""
        logs, typical = np.log(lengths), np.log(_TYPICAL * latency)
        centre, spread = (np.median(logs), _PRIOR_SPREAD) if len(logs) else (typical, _RANGE)
        seen = 0.0
        for _ in range(3 * bool(len(logs))):
            regular = (1 - _IRREGULAR_SHARE) * np.exp(-0.5 * ((logs - centre) / spread) ** 2) / spread
            shares = regular / (regular + _IRREGULAR_SHARE) / draws
            seen = shares.sum()
            precision = seen / spread**2 + _RANGE**-2
            centre = (shares @ logs / spread**2 + typical / _RANGE**2) / precision
            spread = np.sqrt((shares @ (logs - centre) ** 2 + _PRIOR_SPREAD**2) / max(seen, 1))
        longest = min(np.exp(centre + max(2.5 * spread, 0.7)), _LONGEST * latency, count / 2)
        grid = np.log(np.arange(1, max(round(longest), 2) + 1))
        density = -0.5 * ((grid - centre) / spread) ** 2 - grid
        density = np.exp(density - density.max())
        cost = (
            ((centre - typical) / _RANGE) ** 2
            + np.log1p(seen * (_RANGE / spread) ** 2)
            + (_PRIOR_SPREAD / spread) ** 2
            + np.log((1 + seen) * (spread / _PRIOR_SPREAD) ** 2)
        )
        probabilities = (1 - _IRREGULAR_SHARE) * density / density.sum() + _IRREGULAR_SHARE / len(grid)
        probabilities[: min(round(shortest), len(grid)) - 1] = 0
        return cls(probabilities / probabilities.sum(), float(min(np.exp(centre), len(grid))), -cost / 2)

    @classmethod
    def known(cls, length: int) -> Dwell:
        return cls(np.eye(length)[-1], length)

    @property
    def survival(self) -> np.ndarray:
        """The chance of a length of at least 1, 2, ..."""
        return np.cumsum(self.probabilities[::-1])[::-1]
