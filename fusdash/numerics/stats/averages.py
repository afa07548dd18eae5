"""Trial averages.

    change[trial, lag] = y(onset[trial] + lag) - baseline[trial]

The baseline is the mean of y over lags before the onset; percent change divides by it. Intervals and tests
are Student's, over trials.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import stdtr, stdtrit

from fusdash.numerics.stats.trials import epochs, finite_mean

_ON_FRAME = 0.02  # in frames: onsets are often written with few decimals


@dataclass(frozen=True, eq=False)
class Mean:
    """Over the finite values along the first axis."""

    value: np.ndarray
    error: np.ndarray  # its standard error; NaN for fewer than two values
    count: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Mean:
        count, mean = np.isfinite(values).sum(axis=0), finite_mean(values)
        variance = np.nansum((values - mean) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan)
        return cls(mean, np.sqrt(variance / np.maximum(count, 1)), count)

    @property
    def margin(self) -> np.ndarray:
        """Half the width of the 95% interval."""
        return (
            self.error
            * stdtrit(np.maximum(np.arange(self.count.max(initial=0) + 1) - 1, 1), 0.975)[self.count]
        )

    @property
    def with_interval(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.value, self.value - self.margin, self.value + self.margin

    @property
    def p(self) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            return 2 * stdtr(self.count - 1, -np.abs(self.value / self.error))


def cut_trials(series: np.ndarray, onsets: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """`series` (time, n) as (trial, lag, n), interpolated linearly; NaN past either end. Units are frames."""
    first = np.floor(onsets + _ON_FRAME).astype(int)
    share = np.where(onsets - first > _ON_FRAME, onsets - first, 0)
    cut = epochs(series, 1, first, np.append(lags, lags[-1] + 1))
    between = share > 0
    cut[between, :-1] += share[between, None, None] * np.diff(cut[between], axis=1)
    return cut[:, :-1]


def change_from_baseline(trials: np.ndarray, is_baseline: np.ndarray, percent: bool) -> np.ndarray:
    """Of `trials` (trial, lag, n). A percent change is NaN where the baseline is not positive."""
    baseline = finite_mean(trials[:, is_baseline], axis=1)[:, None]
    return (trials - baseline) * (100 / np.where(baseline > 0, baseline, np.nan) if percent else 1)


class NuisanceFit:
    """Removes `nuisance` (time, k), fitted on the `good` frames together with a response of free shape.

        y = mean + sum over conditions of (onsets * response) + nuisance b

    Only the last term is subtracted. Fitting it alone would also remove whatever part of the response it
    resembles, such as running that the stimulus evokes.
    """

    def __init__(
        self, nuisance: np.ndarray, good: np.ndarray, onsets: Sequence[np.ndarray], lags: np.ndarray
    ) -> None:
        count = len(good)
        responses = sparse.hstack(
            [np.ones((count, 1)), *(_lag_indicators(each, lags, count) for each in onsets)]
        )
        design = sparse.csr_array(responses.multiply(good[:, None]))
        self._centred = nuisance - nuisance[good].mean(axis=0)
        seen = self._centred * good[:, None]
        apart = (
            seen - design @ np.linalg.lstsq((design.T @ design).toarray(), design.T @ seen, rcond=1e-10)[0]
        )
        # For each column, the share of its variance that the responses do not explain.
        self.independent_share = (apart**2).sum(axis=0) / np.maximum((seen**2).sum(axis=0), 1e-300)
        self._solver = np.linalg.pinv(apart * (self.independent_share > 1e-6), 1e-6)

    def remove(self, series: np.ndarray) -> np.ndarray:
        """`series` (time, n) as floats, without the nuisance. NaN stays NaN."""
        mean = finite_mean(series)
        return series - self._centred @ (self._solver @ np.nan_to_num(series - mean))


def _lag_indicators(onsets: np.ndarray, lags: np.ndarray, count: int) -> sparse.coo_array:
    frames = np.rint(onsets).astype(int)[:, None] + lags
    within = (frames >= 0) & (frames < count)
    return sparse.coo_array(
        (np.ones(within.sum()), (frames[within], np.nonzero(within)[1])), (count, len(lags))
    )
