"""The default BTD: fit the spectral model, then take the kind of source that the data support."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.blind import ArtifactSource, BlindEstimate, TaskSource, standardise
from fusdash.methods.blind.gammas import Gammas
from fusdash.methods.blind.spectral.choice import fit_graded, fit_with_background
from fusdash.methods.blind.spectral.graded import KEPT_NATS, RUNNER_UP_WARNING, GradedFit, GradedSummary
from fusdash.methods.blind.spectral.problem import Problem, Solution
from fusdash.methods.btd.events import peak_events
from fusdash.methods.btd.on_off import sample_on_off
from fusdash.methods.btd.outcome import Outcome
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.btd.selection import Restarts, cluster
from fusdash.methods.btd.source_count import suggest_task_sources
from fusdash.methods.btd.turns import taking_turns
from fusdash.model import Events

_CLUSTER_DIAMETER = 0.25  # of the typical latency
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

    rng, restarts, shape = np.random.default_rng(context.seed), parameters.restarts, parameters.source_shape
    problem = Problem.of(values, gammas, parameters.task_sources, parameters.artifact_sources)
    plain = fit = fit_graded(problem, restarts, rng, stage("Fitting restarts", 0, 0.35))
    problem = plain.problem
    suggested = suggest_task_sources(plain, rng, stage("Counting sources", 0.35, 0.45))
    # One further term cannot stand for several further sources.
    if suggested <= problem.tasks + 1:
        fit = fit_with_background(plain, restarts, rng, stage("Looking for background", 0.45, 0.6)) or plain
    if fit.model.background:
        suggested = min(suggested, problem.tasks)
    graded = fit.summarise(rng)
    solution, runner_up = graded.solution, fit.runner_up()
    if shape != "graded":
        if problem.tasks > 1:
            other, supported = taking_turns(problem, restarts, rng, stage("Parting sources", 0.6, 0.75))
            solution = other if supported else solution
        else:
            other = _plain_start(problem, solution)
        trying = stage("Trying on/off sources", 0.75, 0.97)
        candidates = [graded.solution, *filter(None, [runner_up])]
        solution = sample_on_off(plain, candidates, other, rng, trying, shape == "on_off") or solution
    summary = {
        "source_shape": solution.shape,
        "background_term": fit.model.background,
        "spike_frames": int(problem.spikes.sum()),
        "suggested_task_sources": max(suggested, int(solution.shape != "graded")),
    }
    estimate = _estimate(problem, solution, values, rng)
    if runner_up and solution is graded.solution:
        estimate = replace(estimate, warnings=(RUNNER_UP_WARNING,))
    return Outcome(estimate, _restarts(fit, graded), _describe(fit, solution), summary)


def _restarts(fit: GradedFit, graded: GradedSummary) -> Restarts:
    diameter_s = _CLUSTER_DIAMETER * fit.problem.gammas.typical_peak_s
    clusters = cluster(graded.latencies_s, np.ones_like(graded.kept), diameter_s)
    rule = (
        f"Restarts within {KEPT_NATS:g} nats of the best that found the same sources were averaged, "
        "each by its probability. Clusters group restarts with like peak latencies."
    )
    excess = fit.minima.costs - fit.cost
    return Restarts(excess, "Cost above the best (nats)", graded.latencies_s, clusters, graded.kept, rule)


def _plain_start(problem: Problem, graded: Solution) -> Solution:
    """The smoothed mean of the regions. It helps where HRFs are so alike that task and artifact got mixed."""
    theta = np.tile(problem.gammas.centre, (*graded.theta.shape[:2], 1))
    return replace(graded, courses=problem.advanced(theta[0]).mean(axis=1, keepdims=True), theta=theta)


def _estimate(
    problem: Problem, solution: Solution, values: np.ndarray, rng: np.random.Generator
) -> BlindEstimate:
    """Back in the units of `values`, the standardised regions."""
    gammas, scales, tasks = problem.gammas, problem.scales, []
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
        artifacts=_artifacts(problem, values - fit, rng) if problem.artifacts else (),
        lags_s=gammas.report_lags_s,
        fit=fit,
        delay_rule=_delay_rule(solution, gammas),
    )


def _artifacts(
    problem: Problem, residual: np.ndarray, rng: np.random.Generator
) -> tuple[ArtifactSource, ...]:
    """Wiener estimates from all that the tasks leave, spikes and trend included."""
    model, scaled = problem.model(0), residual / np.abs(problem.scales)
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


def _describe(fit: GradedFit, solution: Solution) -> str:
    spikes, background = fit.problem.spikes.sum(), fit.model.background
    sentences = [
        f"{spikes} frames with spikes were bridged." if spikes else "",
        "After a slow trend was removed, the model, with noise of its own in each region, was fitted to the "
        "regions' cross-spectra by Whittle's likelihood.",
        "A further term took up background activity that the regions share unevenly." if background else "",
        _HOW_SOURCES_WERE_FOUND[solution.shape],
    ]
    return " ".join(filter(None, sentences))
