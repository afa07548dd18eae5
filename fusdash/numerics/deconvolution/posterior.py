"""The answer as an average over fits by their evidence (Hoeting et al. 1999), and how sure it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from fusdash.numerics.deconvolution.engine import Fit, iterate, maximise, respond
from fusdash.numerics.deconvolution.hrfs import AREA, PEAK, HrfModel, blurred
from fusdash.numerics.deconvolution.noise import noise_alone
from fusdash.numerics.deconvolution.scoring import correlation_matrix, lagged_correlations
from fusdash.numerics.deconvolution.search import ROUNDS, Candidate
from fusdash.numerics.deconvolution.series import Series, standardise
from fusdash.numerics.deconvolution.starts import advanced

# No real recording follows the model, which makes its evidence too sure. So it counts in units of this.
TEMPERATURE = 5.0
# Fits whose sources correlate this well are one solution.
_SAME_SOLUTION = 0.8
# The HRFs' curvature takes the sources as known, so their spread is widened by the least factor at which
# latency differences cover 95%: `python -m benchmarks.blind --only calibration`.
WIDENING = 1.75
_HRF_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    """The strongest source comes first."""

    courses: np.ndarray  # (frame, source): the probability of being on, or graded sources
    theta: np.ndarray  # (source, region, 3)
    theta_draws: np.ndarray  # (draw, source, region, 3)
    response: np.ndarray  # (frame, region): the sources, with their amplitudes, through the HRFs
    stability: np.ndarray  # (source,), from 0 to 1
    best: Fit


@dataclass(frozen=True, eq=False)
class Ranking:
    """Fits with one number of sources. The best comes first."""

    candidates: list[Candidate]
    weights: np.ndarray  # (candidate,)
    solutions: np.ndarray  # (candidate,): like numbers mark the candidates that found the same sources
    plain_weight: float  # of the smoothed mean of the regions


def rank(candidates: list[Candidate], noise_evidence: float) -> Ranking:
    """Weights for `candidates`, which come best first.

    One source may also be the smoothed mean of the regions. That plain solution has the evidence of noise
    alone, but no more than the best fit's.
    """
    best = candidates[0]
    plain = min(noise_evidence, best.log_evidence) if len(best.fit.theta) == 1 else -np.inf
    solutions = _solutions([c.fit.courses for c in candidates], best.fit.series.hrfs.latency)
    # A solution is no more probable for having been found often, so only its best fit counts.
    leads = np.diff(np.maximum.accumulate(solutions), prepend=0) > 0
    # A fit that is on where the best is off disputes its sign. Averaged with it, the source would vanish.
    active = np.column_stack([c.fit.courses.sum(axis=1) for c in candidates])
    leads &= correlation_matrix(active, active[:, :1])[:, 0] >= 0
    evidences = np.where(leads, [c.log_evidence for c in candidates], -np.inf)
    weights = softmax(np.append(evidences, plain) / TEMPERATURE)
    return Ranking(candidates, weights[:-1], solutions, float(weights[-1]))


def average(series: Series, polished: list[Fit], ranking: Ranking, rng: np.random.Generator) -> Posterior:
    """The `polished` fits, the best first, stand for all candidates of the leading solution."""
    best, count, latency = polished[0], len(series.values), series.hrfs.latency
    shares = softmax([fit.log_evidence / TEMPERATURE for fit in polished])
    leading = np.tensordot(shares, [fit.on_frames(fit.courses, count) for fit in polished], 1)
    theta = np.tensordot(shares, [fit.theta for fit in polished], 1)

    def like_leading(values: np.ndarray) -> np.ndarray:
        return leading.mean(axis=0) + standardise(values) * leading.std(axis=0)

    weight, plain = ranking.weights[0], advanced(series, series.values.mean(axis=1, keepdims=True))
    courses = weight * leading + ranking.plain_weight * like_leading(plain)
    # Each part of the HRFs' posterior: its weight, mean and precision.
    parts = [(weight * share, fit.theta, fit.precision) for share, fit in zip(shares, polished, strict=True)]
    for index in np.flatnonzero(ranking.weights)[1:]:
        weight, fit = ranking.weights[index], ranking.candidates[index].fit
        rival = fit.on_frames(fit.courses, count)
        order = _match(rival, leading, latency)[0]
        courses += weight * (rival[:, order] if fit.graded == best.graded else like_leading(rival[:, order]))
        rows = np.arange(theta.size).reshape(len(theta), -1)[order].ravel()
        parts.append((weight, fit.theta[order], fit.precision[np.ix_(rows, rows)]))
    draws = hrf_draws(parts, best.graded, series.hrfs, rng, WIDENING)
    order = np.argsort(-courses.var(axis=0) * np.sum(theta[..., AREA] ** 2, axis=1), kind="stable")
    return Posterior(
        courses=(courses if best.graded else courses.clip(0, 1))[:, order],
        theta=theta[order],
        theta_draws=draws[:, order],
        response=respond(best.on_frames(best.drive, count), series.hrfs.filters(best.theta)),
        stability=_stability(ranking.candidates[0].fit, courses, latency, rng)[order],
        best=best,
    )


def _match(courses: np.ndarray, reference: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The order in which `courses` (time, source) match `reference`, and their best r within `reach` lags."""
    r = lagged_correlations(reference, courses, round(reach)).max(axis=0)
    pairs = linear_sum_assignment(r, maximize=True)
    return pairs[1], r[pairs]


def _solutions(found: list[np.ndarray], reach: float) -> np.ndarray:
    """Numbers from 1. Each of `found` (time, source) joins the first solution whose leader it matches."""
    leaders: list[np.ndarray] = []
    numbers = []
    for courses in found:
        alike = (
            i for i, leader in enumerate(leaders) if _match(courses, leader, reach)[1].min() >= _SAME_SOLUTION
        )
        numbers.append(next(alike, len(leaders)) + 1)
        if numbers[-1] > len(leaders):
            leaders.append(courses)
    return np.array(numbers)


def hrf_draws(
    parts: list[tuple[float, np.ndarray, np.ndarray]],
    graded: bool,
    hrfs: HrfModel,
    rng: np.random.Generator,
    widening: float,
) -> np.ndarray:
    """(draw, source, region, 3) from a mixture of Gaussian `parts`: weight, mean and precision."""
    drawn, weights = [], np.array([part[0] for part in parts])
    for count, (_, mean, precision) in zip(
        rng.multinomial(_HRF_DRAWS, weights / weights.sum()), parts, strict=True
    ):
        if count:
            offsets = solve_triangular(
                np.linalg.cholesky(precision).T, rng.standard_normal((mean.size, count))
            )
            drawn.append(mean + widening * offsets.T.reshape(count, *mean.shape))
    draws = np.concatenate(drawn)
    if not graded:
        # A short search seldom moves all events a frame or two against their HRFs, though the data allow it.
        delays_s = widening * hrfs.typical_peak_s / 10 * rng.standard_normal((*draws.shape[:2], 1))
        return blurred(draws, delays_s, np.zeros(1))
    # A graded source can undo any delay and smoothing that its HRFs share, and nearly any stretch.
    delays, widenings, stretches = rng.standard_normal((3, *draws.shape[:2], 1))
    draws[..., PEAK] += widening * stretches / 10
    return blurred(draws, delays * np.ptp(hrfs.prior.peak_range_s) / 4, np.expm1(widenings / 2))


def _stability(fit: Fit, courses: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """The mean r of `courses` (frame, source) with three refits, each without a third of the regions."""
    regions, scores = np.arange(fit.theta.shape[1]), []
    for fold in range(min(3, len(regions))):
        kept = regions % 3 != fold
        part = fit.series.only(kept)
        refit = iterate(maximise(part, fit.trains, fit.theta[:, kept], noise_alone(part)), rng, ROUNDS[-1])
        scores.append(_match(refit.on_frames(refit.courses, len(courses)), courses, reach)[1])
    return np.mean(scores, axis=0).clip(0, 1)
