"""Three estimates of one region's HRFs. All conditions are fitted together, so responses may overlap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from fusdash.methods.first_level.experiment import Experiment
from fusdash.model import Events, InputError
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.hrf.forward import Deconvolver, ForwardSettings
from fusdash.numerics.hrf.gamma_fit import fit_gammas, fitted_gamma, gamma_jacobian
from fusdash.numerics.stats.linear import project_out
from fusdash.numerics.stats.trials import jackknife_draws, leave_out_shifts, trial_blocks

FEWEST_TRIALS = 3
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    experiment: Experiment
    events: dict[str, Events]  # by source name
    lags_s: np.ndarray
    designs: list[np.ndarray]  # for each source, (time, lag)
    blocks: list[slice]  # the stretches that are left out in turn
    repeats: list[int]  # for each source, the blocks in which it occurs

    @classmethod
    def build(
        cls, experiment: Experiment, conditions: Mapping[str, str | None], lags_s: np.ndarray
    ) -> Problem:
        events = {name: experiment.events.select(condition) for name, condition in conditions.items()}
        # Trials a whole HRF apart are independent enough; where they are few, half of that must do.
        spacing = experiment.hrf_length_s * (1.0 if len(experiment.events) > 20 else 0.5)
        blocks = trial_blocks(experiment.events.onsets_s, experiment.times_s, spacing)
        starts_s = experiment.times_s[[block.start for block in blocks[1:]]] - 1 / experiment.rate_hz
        repeats = [len(set(np.searchsorted(starts_s, own.onsets_s))) for own in events.values()]
        designs = [experiment.design(condition, lags_s) for condition in conditions.values()]
        return cls(experiment, events, lags_s, designs, blocks, repeats)

    def responses(self, hrfs: np.ndarray) -> np.ndarray:
        """Each source's response (source, time) through `hrfs` (source, lag)."""
        return np.array([design @ hrf for design, hrf in zip(self.designs, hrfs, strict=True)])


@dataclass(frozen=True, eq=False)
class Estimate:
    hrfs: np.ndarray  # (source, lag)
    draws: list[np.ndarray | None]  # for each source, plausible HRFs (draw, lag); None with too few trials


def estimate_gamma(problem: Problem, series: np.ndarray, rng: np.random.Generator) -> Estimate:
    lags, drift = problem.lags_s, problem.experiment.drift
    designs = [project_out(drift, design) for design in problem.designs]
    series = project_out(drift, series)
    parameters = fit_gammas(designs, series, lags)
    hrfs = fitted_gamma(lags, parameters).binned(lags).T
    residual = series - project_out(drift, problem.responses(hrfs).sum(axis=0))
    shifts = leave_out_shifts(gamma_jacobian(designs, parameters, lags), residual, problem.blocks)
    errors = _errors(problem, shifts, rng)
    draws = [
        None if error is None else fitted_gamma(lags, own + error).binned(lags).T
        for own, error in zip(parameters, errors, strict=True)
    ]
    return Estimate(hrfs, draws)


def estimate_fir(problem: Problem, series: np.ndarray, rng: np.random.Generator, smooth: bool) -> Estimate:
    count = len(problem.designs)
    if not smooth and count * len(problem.lags_s) + problem.experiment.drift.shape[1] >= 0.9 * len(series):
        raise InputError(
            f"Without its prior, the FIR has {count * len(problem.lags_s)} unknowns for {len(series)} "
            "frames. Turn the smoothness prior on, pool the conditions or shorten the HRF."
        )
    fir = WhitenedFir(problem.designs, problem.experiment.drift, series[:, None], smooth)
    hrfs = fir.fit(series[:, None]).reshape(count, -1)
    shifts, smoothed_away = fir.errors(series, problem.blocks, _DRAWS, rng)
    biases = np.split(smoothed_away, count, axis=1)
    draws = [
        None if error is None else hrf + error + bias
        for hrf, error, bias in zip(hrfs, _errors(problem, shifts, rng), biases, strict=True)
    ]
    return Estimate(hrfs, draws)


def estimate_forward(
    problem: Problem, series: np.ndarray, rng: np.random.Generator, settings: ForwardSettings
) -> Estimate:
    """ForWaRD takes one stimulus, so each source is deconvolved without the FIR fits of the others.

    Its errors are the FIR's, since wavelet thresholds make leaving trials out unreliable. Half of the
    draws stay about the FIR, as the two estimates' disagreement is part of the doubt.
    """
    experiment = problem.experiment
    fir = estimate_fir(problem, series, rng, smooth=True)
    responses = problem.responses(fir.hrfs)
    hrfs = []
    for events, response in zip(problem.events.values(), responses, strict=True):
        own = (series - responses.sum(axis=0) + response)[:, None]
        deconvolve = Deconvolver(experiment.timed(events), experiment.lags_s, experiment.drift, own, settings)
        hrfs.append(CubicSpline(experiment.lags_s, deconvolve(own).hrfs[:, 0])(problem.lags_s))
    moved = rng.integers(2, size=(_DRAWS, 1))
    draws = [
        None if each is None else each + moved * (new - old)
        for each, old, new in zip(fir.draws, fir.hrfs, hrfs, strict=True)
    ]
    return Estimate(np.array(hrfs), draws)


def _errors(problem: Problem, shifts: np.ndarray, rng: np.random.Generator) -> list[np.ndarray | None]:
    """For each source, draws of its coefficients' errors, from the shifts (block, source * coefficient)."""
    return [
        jackknife_draws(own, repeats, _DRAWS, rng) if repeats >= FEWEST_TRIALS else None
        for own, repeats in zip(np.split(shifts, len(problem.repeats), axis=1), problem.repeats, strict=True)
    ]
