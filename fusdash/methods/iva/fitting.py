"""The default: IVA's sources start a fit of events and HRFs, which gives way to graded sources if it must."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from fusdash.methods.base import Context
from fusdash.methods.blind.series import bridge
from fusdash.methods.blind.spectral.choice import fit_graded
from fusdash.methods.blind.spectral.problem import DRAWS, gaussian_draws
from fusdash.methods.blind.spectral.problem import Problem as SpectralProblem
from fusdash.methods.iva.graded import fit_graded_sources, graded_solution, share_left
from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.pursuit import render
from fusdash.methods.iva.search import EventSearch, search_events
from fusdash.methods.iva.search_report import search_parts
from fusdash.methods.iva.solution import Problem, Solution
from fusdash.methods.iva.transfer import as_gammas

# In simulations, events leave under a fifth of on/off sources' power, and over two fifths of graded ones'.
# In between they may have found only bursts, and graded sources are the safer mistake.
_MOST_LEFT_BY_EVENTS = 0.17
# The curvature at the best fit takes events and noise spectra as known. Calibrated on simulations.
_WIDENING = 1.3


def solve_by_fitting(problem: Problem, context: Context) -> Solution:
    def grading(start: float, end: float) -> Callable[[float], None]:
        return lambda share: context.progress("Fitting graded sources", start + share * (end - start))

    rng, parameters = np.random.default_rng(context.seed), problem.parameters
    spectral = SpectralProblem.of(problem.values, problem.gammas, parameters.sources, artifacts=1)
    searching = parameters.recovery != "graded"
    fit = fit_graded_sources(spectral, parameters.restarts, rng, grading(0.0, 0.25), rough=searching)
    if not searching:
        solution = graded_solution(problem, fit, rng)
    else:
        # The search expects rises, so it sees falling regions turned over.
        signs = np.sign(fit.problem.scales)
        values = signs * bridge(problem.values, spectral.spikes)
        found = search_events(
            Series.of(values, problem.gammas, problem.design.length or 0),
            problem.design,
            fit.summarise(rng).solution.courses,
            parameters.restarts,
            rng,
            lambda stage, share: context.progress(stage, 0.25 + 0.55 * share),
        )
        left = share_left(fit, signs * found.model.residual)
        complete = len({pulse.source for pulse in found.model.pulses}) == parameters.sources
        if used := complete and (parameters.recovery == "events" or left <= _MOST_LEFT_BY_EVENTS):
            solution = _from_events(problem, found, signs, rng)
        else:
            if not fit.model.background:
                fit = fit_graded(spectral, parameters.restarts, rng, grading(0.8, 0.95))
            solution = graded_solution(problem, fit, rng)
            if parameters.recovery == "events":
                solution.warnings.append("No events were found for a source, so all are given as graded.")
        solution.parts.extend(search_parts(found, used))
        solution.summary.update(suggested_sources=found.supported, share_left_by_events=left)
    solution.summary["spikes_bridged"] = int(spectral.spikes.sum())
    return solution


def _from_events(
    problem: Problem, found: EventSearch, signs: np.ndarray, rng: np.random.Generator
) -> Solution:
    model, count = found.model, len(problem.values)
    model = replace(model, hrfs=model.hrf_problem().solve(model.hrfs, "fixed", 10, signed=True).hrfs)
    information = model.fit_hrfs(1, signed=True).information
    offsets = _WIDENING * gaussian_draws(np.zeros(len(information)), information, DRAWS, rng)
    draws = model.hrfs + offsets[:, : model.hrfs.size].reshape(DRAWS, *model.hrfs.shape)
    upright = np.stack([signs, *np.ones((2, len(signs)))], axis=-1)[:, None]
    courses = render(model.pulses, model.series.size, model.source_count)[:count]
    spans = [
        [(p.start, min(p.stop, count)) for p in model.pulses if p.source == i] for i in range(len(courses.T))
    ]
    warnings = []
    if found.supported < model.source_count:
        warnings.append(
            f"The data support only {found.supported} source(s), not {model.source_count}. Do not interpret "
            f"the weakest; run again with Sources set to {found.supported}."
        )
    return Solution(
        courses=courses,
        spans=[np.array(own) for own in spans],
        gammas=as_gammas(upright * model.hrfs),
        gamma_draws=as_gammas(upright * draws),
        fit=signs * fft.irfft(model.predicted, axis=0)[:count],
        raw_transfer=problem.raw_transfer(signs * model.series.detrended(model.series.values), courses),
        description=(
            f"Standardised region series were modelled as {model.source_count} train(s) of rectangular "
            "events, each convolved with a gamma HRF for every region, plus spatially and temporally "
            "correlated noise. Events, HRFs and noise were fitted in turn, from frequency-domain independent "
            f"vector analysis and other starts ({len(found.attempts)} in all), and the best fit was kept."
        ),
        delay_rule="The delay common to all regions was pinned by the sources' on/off shape, with a weak "
        "prior on the HRFs' peak times.",
        summary={"recovery": "events"},
        warnings=warnings,
    )
