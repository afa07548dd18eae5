"""The default BTD: fit the spectral model, then take the kind of source that the data support."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.blind import ArtifactSource, BlindEstimate, TaskSource, standardise
from fusdash.methods.btd.events import peak_events
from fusdash.methods.btd.gammas import Gammas
from fusdash.methods.btd.graded import GradedFit
from fusdash.methods.btd.on_off import sample_on_off
from fusdash.methods.btd.outcome import Outcome
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.btd.problem import Problem, Solution
from fusdash.methods.btd.series import bridge, find_spikes, remove_trend
from fusdash.methods.btd.source_count import suggest_task_sources
from fusdash.methods.btd.spectral_model import SpectralModel
from fusdash.methods.btd.turns import taking_turns
from fusdash.model import Events, InputError

_ROUNDING = 1e-7
_HOW_SOURCES_WERE_FOUND = {
    "graded": "Sources are Wiener estimates, averaged over the restarts that fitted about equally well.",
    "on_off": "On/off sources and their HRFs were then sampled in turn, for their posterior mean.",
    "states": "Sources are the state probabilities of a hidden Markov model in which one is on at a time, "
    "and the HRFs were fitted to them.",
}


def decompose_by_likelihood(
    values: np.ndarray, gammas: Gammas, parameters: BtdParameters, context: Context
) -> Outcome:
    """From standardised regions (time, region)."""

    def stage(name: str, start: float, end: float) -> Callable[[float], None]:
        return lambda share: context.progress(name, start + share * (end - start))

    rng, shape = np.random.default_rng(context.seed), parameters.source_shape
    spikes = find_spikes(values, gammas.latency_frames)
    calm = remove_trend(bridge(values, spikes), gammas.latency_frames)
    if calm.std(axis=0).min() < _ROUNDING:
        raise InputError(
            "A region holds a smooth trend and nothing else, so it has no response. Leave it out."
        )
    problem = Problem(standardise(calm), gammas, parameters.task_sources, parameters.artifact_sources, spikes)
    fit = _fit(
        problem, problem.model(problem.tasks), parameters.restarts, rng, stage("Fitting restarts", 0, 0.4)
    )
    graded, restarts = fit.summarise(rng)
    solution, background = graded, False
    if shape != "graded":
        if problem.tasks > 1:
            other, supported = taking_turns(
                problem, parameters.restarts, rng, stage("Parting sources", 0.4, 0.55)
            )
            solution = other if supported else graded
        else:
            other = _plain_start(problem, graded)
        trying = stage("Trying on/off sources", 0.55, 0.75)
        solution = sample_on_off(fit, [graded, other], rng, trying, insist=shape == "on_off") or solution
    suggested = suggest_task_sources(fit, rng, stage("Counting sources", 0.75, 0.85))
    if solution is graded and problem.tasks == 1 and values.shape[1] > 2 and suggested <= 2:
        model = replace(problem.model(2), background=True)
        wider = _fit(problem, model, parameters.restarts, rng, stage("Looking for background", 0.85, 0.97))
        if background := wider.shows_background(fit):
            (solution, restarts), suggested = wider.summarise(rng), 1
    summary = {
        "source_shape": solution.shape,
        "background_term": background,
        "spike_frames": int(spikes.sum()),
        "suggested_task_sources": max(suggested, int(solution.shape != "graded")),
    }
    estimate = _estimate(problem, solution, values, calm.std(axis=0), rng)
    return Outcome(estimate, restarts, _describe(solution, background, spikes.sum()), summary)


def _fit(
    problem: Problem,
    model: SpectralModel,
    restarts: int,
    rng: np.random.Generator,
    done: Callable[[float], None],
) -> GradedFit:
    starts = model.random_starts(problem.spectra, restarts, rng)
    return GradedFit(problem, model, model.fit(problem.spectra, starts, done=done))


def _plain_start(problem: Problem, graded: Solution) -> Solution:
    """The smoothed mean of the regions. It helps where HRFs are so alike that task and artifact got mixed."""
    theta = np.tile(problem.gammas.centre, (*graded.theta.shape[:2], 1))
    return replace(graded, courses=problem.advanced(theta[0]).mean(axis=1, keepdims=True), theta=theta)


def _estimate(
    problem: Problem, solution: Solution, values: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> BlindEstimate:
    """Back in the units of `values`, whose regions are `scales` times the problem's."""
    gammas, tasks = problem.gammas, []
    for index, course in enumerate(solution.courses.T):
        if solution.shape == "graded":
            events = peak_events(course, gammas.rate_hz, gammas.typical_peak_s)
        else:
            events = Events.from_indicator(course > 0.5, gammas.rate_hz)
        hrfs, draws = (
            scales * gammas.curves(own[..., index, :, :]) for own in (solution.theta, solution.draws)
        )
        tasks.append(TaskSource(course=course, events=events, hrfs=hrfs, hrf_draws=draws))
    tasks.sort(key=lambda task: -task.course.var() * np.sum(task.hrfs.sum(axis=0) ** 2))
    fit = scales * problem.response(solution.courses, solution.theta)
    return BlindEstimate(
        tasks=tuple(tasks),
        artifacts=_artifacts(problem, values - fit, scales, rng) if problem.artifacts else (),
        lags_s=gammas.report_lags_s,
        fit=fit,
        delay_rule=_delay_rule(solution, gammas),
    )


def _artifacts(
    problem: Problem, residual: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> tuple[ArtifactSource, ...]:
    """Wiener estimates from all that the tasks leave, spikes and trend included."""
    model, scaled = problem.model(0), residual / scales
    spectra = problem.bands.cross_spectra(scaled)
    minima = model.fit(spectra, model.random_starts(spectra, 4, rng))
    terms = model.terms(minima.points[minima.costs.argmin()])
    courses = model.wiener(terms, scaled) * np.where(terms.weights.sum(axis=1) < 0, -1, 1)
    artifacts = [
        ArtifactSource(course=course, weights=course @ residual / len(course))
        for course in standardise(courses).T
    ]
    return tuple(sorted(artifacts, key=lambda artifact: -np.sum(artifact.weights**2)))


def _delay_rule(solution: Solution, gammas: Gammas) -> str:
    low, high = gammas.prior.peak_range_s
    expected = f"peaks about {low:g} to {high:g} s after onset"
    if solution.shape == "on_off":
        return (
            "The delay common to all regions was pinned by the sources' on/off shape and the HRFs' gamma "
            "form. Switches fall on frames, so beyond their intervals all latencies may be off together by "
            f"{0.5 / gammas.rate_hz:.2g} s."
        )
    return (
        f"The delay common to all regions was pinned by the prior, which expects {expected}. "
        "The data say little about it, and the latency intervals allow for that."
    )


def _describe(solution: Solution, background: bool, spikes: int) -> str:
    sentences = [
        f"{spikes} frames with spikes were bridged." if spikes else "",
        "After a slow trend was removed, the model, with noise of its own in each region, was fitted to the "
        "regions' cross-spectra by Whittle's likelihood.",
        "A further term took up background activity that only some regions share." if background else "",
        _HOW_SOURCES_WERE_FOUND[solution.shape],
    ]
    return " ".join(filter(None, sentences))
