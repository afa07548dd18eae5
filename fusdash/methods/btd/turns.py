"""A solution from sources that take turns, and the test of whether the data support it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fusdash.methods.blind.series import close_loop, loop_length
from fusdash.methods.blind.spectral.problem import (
    DRAWS,
    Problem,
    Solution,
    gaussian_draws,
    widened,
    with_prior_delay,
)
from fusdash.methods.btd.responses import ResponseFit
from fusdash.methods.btd.states import States, find_states

_STEP_LATENCIES = 1.5
_STARTS_PER_RESTART, _SURROGATES = 2, 2
# States must gain this much more on the data than on Gaussian series with the same spectra.
_GAIN_FACTOR, _GAIN_MARGIN = 1.1, 10.0


def taking_turns(
    problem: Problem, restarts: int, rng: np.random.Generator, done: Callable[[float], None]
) -> tuple[Solution, bool]:
    """The best states with their HRFs, and whether the data hold such states at all."""
    gammas, (count, regions) = problem.gammas, problem.values.shape
    step = int(np.clip(round(_STEP_LATENCIES * gammas.latency_frames), 1, count // 16))
    coarse = problem.advanced(np.tile(gammas.centre, (regions, 1)))[::step]
    series = [coarse, *(_phase_randomised(coarse, rng) for _ in range(_SURROGATES))]
    starts, found = _STARTS_PER_RESTART * max(restarts, 5), list[States]()
    for values in series:
        found.append(
            find_states(
                values, problem.tasks, starts, rng, lambda share: done((len(found) + share) / len(series))
            )
        )
    frames = np.arange(count)
    courses = np.column_stack([np.interp(frames, frames[::step], state) for state in found[0].active.T])
    chance = np.mean([states.gain for states in found[1:]])
    return _with_hrfs(problem, courses, rng), bool(found[0].gain > _GAIN_FACTOR * chance + _GAIN_MARGIN)


def _phase_randomised(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    spectra = np.fft.rfft(values, axis=0)
    return np.fft.irfft(spectra * np.exp(2j * np.pi * rng.random((len(spectra), 1))), len(values), axis=0)


def _with_hrfs(problem: Problem, courses: np.ndarray, rng: np.random.Generator) -> Solution:
    gammas, model = problem.gammas, problem.model(1)
    theta = np.tile(gammas.centre, (problem.tasks, problem.values.shape[1], 1))
    length = loop_length(len(courses), len(gammas.lags_s))
    data = np.fft.rfft(close_loop(problem.values, length), axis=0)
    residual = problem.values
    for _ in range(2):
        spectra = problem.bands.cross_spectra(residual)
        noise = model.fit(spectra, model.random_starts(spectra, 2, rng))
        precision = model.precision(model.terms(noise.points[noise.costs.argmin()]), length)
        fit = ResponseFit(gammas, length, data, precision).fit(courses, theta, steps=25)
        theta = fit.points.reshape(theta.shape)
        residual = problem.residual(courses, theta)
    draws = gaussian_draws(fit.points[0], fit.curvatures[0], DRAWS, rng).reshape(-1, *theta.shape)
    return Solution("states", courses, theta, with_prior_delay(widened(draws, theta, "states"), gammas, rng))
