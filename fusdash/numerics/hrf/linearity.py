"""Is a response nonlinear? The verdict sets the best linear model of any shape against second-order terms.

    y = L g + P q + N c + e,    null hypothesis: q = 0

y is (time,). L holds the responses of a piecewise linear HRF, P the products of three gamma responses, and N
the nuisance. The p value is from a wild bootstrap over trials (Wu 1986).

The kernels cannot answer this. Their first order is confined to a few positive gamma shapes, so the second
order also wins by mending the shape of a linear HRF, such as one with an undershoot.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusdash.model.events import Events
from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.hrf.volterra import gamma_basis, with_products
from fusdash.numerics.stats.linear import lag_one_correlation, orthonormal_basis, project_out, whiten
from fusdash.numerics.stats.trials import duration_groups, held_out_errors

Answer = Literal[
    "nonlinear", "nearly linear", "linear", "no response", "too few trials", "uninformative design"
]
FEWEST_TRIALS = 8
LEVEL = 0.01
# Of the response's variance. Timing errors of a fraction of a frame explain less than this.
LEAST_EFFECT = 0.005
_RESPONSE_LEVEL = 0.05
_FLIPS = 4999
_LONGEST_MEMORY_S = 64.0


@dataclass(frozen=True)
class Verdict:
    answer: Answer
    p: float = np.nan
    error_drop: float = np.nan  # the share of the whitened held-out squared error that second order removes
    effect: float = np.nan  # the share of the response's variance that only second order explains
    saturates: bool = False
    falls: bool = False


class LinearityTest:
    """The test for one source, beside the nuisance and any linear response to the other sources."""

    def __init__(self, experiment: Experiment, source: Source) -> None:
        self._nuisance = nuisance = experiment.background(source)
        self._simple = experiment.plausible_responses(source)
        peaks = experiment.hrf_length_s * np.array([0.08, 0.2, 0.5])
        lags = 2 * experiment.fine_lags_s
        coarse = experiment.response(source, lags, gamma_basis(lags, peaks, 0.55 * peaks))
        self._typical = coarse[:, 1]
        self._linear = _linear_design(experiment, source)
        self._products = with_products(coarse)[:, len(peaks) :]
        continuous = source in experiment.inputs
        events = experiment.events.take([]) if continuous else experiment.seen_events(source)
        # Trials that share responses or noise are flipped together, as far as their number allows.
        spacing = experiment.hrf_length_s * (2.0 if len(events) > 60 else 0.5)
        self._blocks = experiment.blocks(events, spacing, continuous=continuous)
        self._span = orthonormal_basis(np.hstack([nuisance, self._linear]))
        self._testable = continuous or _varies_enough(experiment, events)

    def nuisance_in(self, series: np.ndarray) -> np.ndarray:
        """The drift and other conditions in `series` (time,), fitted beside a response of either order."""
        responses = np.hstack([self._simple, self._products])
        if len(self._blocks) >= FEWEST_TRIALS:
            responses = np.hstack([responses, self._linear[:, : self._linear.shape[1] * 3 // 4]])
        weights = np.linalg.lstsq(project_out(self._nuisance, responses), series, rcond=1e-3)[0]
        rest = series - responses @ weights
        return rest - project_out(self._nuisance, rest)

    def judge(self, series: np.ndarray, rng: np.random.Generator) -> Verdict:
        series = project_out(self._nuisance, series)
        series /= series.std() or 1.0
        falls = bool(series @ self._typical < 0)
        if len(self._blocks) < FEWEST_TRIALS or self._span.shape[1] > len(series) / 2:
            return Verdict("too few trials", falls=falls)
        both = orthonormal_basis(np.hstack([self._span, self._products]))
        rho = lag_one_correlation(project_out(both, series))
        drift = orthonormal_basis(whiten(self._nuisance, rho))
        target, simple, linear, products = (
            project_out(drift, whiten(each, rho))
            for each in (series, self._simple, self._linear, self._products)
        )
        if self._p(target, target, orthonormal_basis(simple), rng) > _RESPONSE_LEVEL:
            return Verdict("no response")
        if not self._testable:
            return Verdict("uninformative design", falls=falls)

        known = orthonormal_basis(linear)
        added = orthonormal_basis(project_out(known, products))
        errors = held_out_errors(known, project_out(known, target), self._blocks)
        p = self._p(target, errors, added, rng)
        full = np.hstack([known, added])
        remaining = held_out_errors(full, project_out(full, target), self._blocks)
        drop = float(1 - (remaining @ remaining) / max(errors @ errors, 1e-12 * (target @ target)))
        explained = ((both.T @ series) ** 2).sum()
        effect = float(1 - ((self._span.T @ series) ** 2).sum() / explained)
        is_better = p < LEVEL and drop > 0
        if not is_better or effect < LEAST_EFFECT:
            answer: Answer = "nearly linear" if is_better else "linear"
            return Verdict(answer, p, drop, effect, falls=falls)
        square = (self._linear @ np.linalg.lstsq(linear, target, rcond=1e-3)[0]) ** 2
        bends_down = project_out(known, project_out(drift, whiten(square, rho))) @ target < 0
        return Verdict("nonlinear", p, drop, effect, saturates=bool(bends_down) != falls, falls=falls)

    def _p(
        self, series: np.ndarray, errors: np.ndarray, added: np.ndarray, rng: np.random.Generator
    ) -> float:
        """How often `added` would explain as much of `errors`, each block's sign drawn, as of `series`.

        This wild bootstrap holds under coloured noise and trials of varying size, where an F test would not.
        `errors` are those of held-out blocks: residuals are too small to stand for noise when trials are few.
        """
        scores = np.array([added[block].T @ errors[block] for block in self._blocks])
        flipped = rng.choice([-1.0, 1.0], (_FLIPS, len(scores))) @ scores
        observed = ((added.T @ series) ** 2).sum()
        return float((1 + ((flipped**2).sum(axis=1) >= observed * (1 - 1e-9)).sum()) / (1 + _FLIPS))


def _varies_enough(experiment: Experiment, events: Events) -> bool:
    """Whether weights, durations or overlaps vary. One kind of lone stimulus cannot show additivity."""
    length = experiment.hrf_length_s
    onsets, first = np.unique(events.onsets_s, return_index=True)
    if len(onsets) < 2:
        return False
    if np.ptp(events.weights) > 0.1 * np.abs(events.weights).max():
        return True
    rests = np.minimum(np.diff(onsets) - np.take(events.durations_s, first[:-1]), length)
    overlap_varies = np.ptp(np.quantile(rests, (0.1, 0.9))) > min(
        length / 4, 0.5 * abs(np.median(rests)) + 0.5
    )
    return bool(overlap_varies) or len(duration_groups(events.durations_s, experiment.rate_hz)) > 1


def _linear_design(experiment: Experiment, source: Source) -> np.ndarray:
    """The responses (time, knot) of a piecewise linear HRF, fine near zero and long enough for any tail.

    It starts before zero, since a zero-phase filter or late onsets put some of a linear response there.
    """
    closest = min(experiment.hrf_length_s / 40, 0.5)
    step, early = closest / 2, max(1 / experiment.rate_hz, 0.5)
    memory = max(min(_LONGEST_MEMORY_S, experiment.times_s[-1] / 6), experiment.hrf_length_s)
    knots = [-3 * early - 2, -2 * early, -early, -closest / 2, 0.0]
    while knots[-1] < memory:
        knots.append(knots[-1] + max(closest, 0.2 * knots[-1]))
    lags = np.arange(round(knots[0] / step), round(knots[-1] / step) + 1) * step
    tents = np.column_stack([np.interp(lags, knots, unit) for unit in np.eye(len(knots))[1:-1]])
    return experiment.response(source, lags, tents / tents.sum(axis=0))
