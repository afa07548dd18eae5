"""The search for on/off sources, and the test of whether the data support them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fusdash.methods.blind.gammas import PEAK, Gammas
from fusdash.methods.blind.spectral.graded import GradedFit
from fusdash.methods.blind.spectral.problem import DRAWS, Problem, Solution, gaussian_draws, widened
from fusdash.methods.btd.chain import Chain
from fusdash.methods.btd.selection import low_cost

_TRIAL_ROUNDS, _SETTLING_ROUNDS, _SAMPLING_ROUNDS = 3, 5, 12
# On/off sources are taken if they are so many nats more probable than graded ones and reproduce so much of
# the graded fit; otherwise they have only found its bursts. Strong evidence may do with less agreement.
_SUPPORT = ((5.0, 0.72), (15.0, 0.55))
# After its trial, a hopeless start is given up, and a convincing one makes further starts needless.
_HOPE, _CONVINCING_NATS = ((-40.0, 0.6), (0.0, 0.45)), 80.0
# A residual that gains less from a further task term holds nothing like a source.
_TRIFLING_NATS = 10.0
# Calibrated on simulations, so that latency intervals cover as often as they claim.
_MISSED_PER_SEEN, _MOST_MISSED_FRAMES = 1.5, 0.35


def sample_on_off(
    fit: GradedFit,
    graded: list[Solution],
    other: Solution,
    rng: np.random.Generator,
    done: Callable[[float], None],
    insist: bool = False,
) -> Solution | None:
    """The posterior mean of on/off sources, or None where graded ones describe the data better.

    They start from each of `graded`, and from `other`, and must agree with one of `graded`.
    """
    problem, starts = fit.problem, [*graded, other]

    def supported(chain: Chain, rounds: int, bars: tuple[tuple[float, float], ...]) -> bool:
        evidence = fit.cost - np.mean([own.cost for own in chain.rounds[-rounds:]])
        needed = [agreement for nats, agreement in bars if evidence > nats]
        return insist or (
            bool(needed)
            and (
                _agreement(problem, _posterior(chain, rounds, rng), graded) > min(needed)
                or chain.leftover_nats() < _TRIFLING_NATS
            )
        )

    hopeful: list[Chain] = []
    for number, start in enumerate(starts):
        chain = Chain(problem, _threshold(start.courses, problem), start.theta, fit.best_point, rng)
        for index in range(_TRIAL_ROUNDS):
            done(0.3 * (number + index / _TRIAL_ROUNDS) / len(starts))
            chain.advance(shift=index > 0)
        if supported(chain, 1, _HOPE):
            hopeful.append(chain)
            if problem.tasks == 1 and chain.rounds[-1].cost < fit.cost - _CONVINCING_NATS:
                break
    if not hopeful:
        return None
    chain = min(hopeful, key=lambda trial: trial.rounds[-1].cost)
    rounds = _sample(chain, done)
    if not supported(chain, rounds, _SUPPORT):
        return None
    return _with_remainder(chain, _posterior(chain, rounds, rng))


def _threshold(courses: np.ndarray, problem: Problem) -> np.ndarray:
    smooth = gaussian_filter1d(courses, problem.gammas.latency_frames / 4, axis=0)
    clipped = smooth.clip(*np.quantile(smooth, [0.02, 0.98], axis=0))
    return np.column_stack([~low_cost(course) for course in clipped.T])


def _sample(chain: Chain, done: Callable[[float], None]) -> int:
    """Run the chain on, and return how many of its last rounds sample the posterior."""
    total = _SETTLING_ROUNDS + _SAMPLING_ROUNDS
    for index in range(total):
        done(0.3 + 0.7 * index / total)
        chain.advance()
        if len(chain.rounds) > 5 and all(np.array_equal(own.courses, chain.on) for own in chain.rounds[-4:]):
            return 2
    return _SAMPLING_ROUNDS


def _posterior(chain: Chain, rounds: int, rng: np.random.Generator) -> Solution:
    last, shape = chain.rounds[-rounds:], chain.theta.shape
    draws = [gaussian_draws(own.hrfs.points[0], own.hrfs.curvatures[0], DRAWS // rounds, rng) for own in last]
    theta = np.mean([own.hrfs.points[0] for own in last], axis=0).reshape(shape)
    pooled = widened(np.concatenate(draws).reshape(-1, *shape), theta, "on_off")
    pooled = _with_missed_shifts(pooled, chain.problem.gammas, rng)
    return Solution("on_off", np.mean([own.courses for own in last], axis=0), theta, pooled)


def _with_missed_shifts(draws: np.ndarray, gammas: Gammas, rng: np.random.Generator) -> np.ndarray:
    """`draws` (draw, task, region, 3), with the doubt that all switches belong a frame earlier or later.

    A short chain seldom makes that move. It is in doubt only as far as the HRFs' own timing is.
    """
    seen_s = np.exp(draws[..., PEAK]).mean(axis=2, keepdims=True).std(axis=0)
    missed_s = np.minimum(_MISSED_PER_SEEN * seen_s, _MOST_MISSED_FRAMES / gammas.rate_hz)
    return gammas.delayed(draws, missed_s * rng.standard_normal((*draws.shape[:2], 1)))


def _agreement(problem: Problem, solution: Solution, graded: list[Solution]) -> float:
    """The largest squared correlation of its fit with that of a graded solution."""
    ours, *theirs = (
        problem.without_trend(problem.response(own.courses, own.theta)).ravel() for own in (solution, *graded)
    )
    return max(float((ours @ own) ** 2 / ((ours @ ours) * (own @ own) + 1e-300)) for own in theirs)


def _with_remainder(chain: Chain, solution: Solution) -> Solution:
    """Add what passes through the same HRFs without being on/off, such as events of unequal strength."""
    if chain.leftover_nats() < 2 * _TRIFLING_NATS:
        return solution
    problem, residual = chain.problem, chain.problem.residual(solution.courses, solution.theta)
    spectra, terms = problem.bands.cross_spectra(residual), chain.model.terms(chain.noise)
    model = replace(chain.model, held_theta=solution.theta)
    tied = model.fit(spectra, replace(terms, theta=solution.theta).flat()[None])
    if tied.costs[0] > chain.model.fit(spectra, chain.noise[None]).costs[0] + _TRIFLING_NATS:
        return solution
    remainder = model.wiener(model.terms(tied.points[0]), residual)[:, : problem.tasks]
    return replace(solution, courses=solution.courses + remainder)
