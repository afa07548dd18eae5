"""The choice among variants of the spectral model, by their evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fusdash.methods.blind.spectral.graded import GradedFit
from fusdash.methods.blind.spectral.newton import Minima
from fusdash.methods.blind.spectral.problem import Problem

_TRIAL_STARTS = 3
# What the less expected of two models must gain: odds of 20 to 1.
LEAST_EVIDENCE_NATS = 3.0
# A region may respond by a decrease if it opposes the others by this share of the strongest one's loading.
_LEAST_OPPOSITION = 0.25
# Background gives some region this many times the share that it gives another, and rivals the task there.
_BACKGROUND_CONTRAST, _LEAST_BACKGROUND = 4.0, 0.5
_LEAST_TASK_SHARE = 0.03
# Task terms have lost their source to an artifact if another fit gives them this much more, and what they
# have kept differs this much between regions.
_LOSS, _LEFTOVER_CONTRAST = 1.5, 2.5


def fit_graded(
    problem: Problem, restarts: int, rng: np.random.Generator, done: Callable[[float], None]
) -> GradedFit:
    """The restarts of the variant of `problem` that a few trial starts favour.

    An artifact with a free spectrum can stand in for a task source whose HRFs are alike in all regions. So
    artifacts are taken as flat over the haemodynamic band, and responses as rises, unless the data object.
    """
    variants = [replace(problem, flat_artifacts=True), problem] if problem.artifacts else [problem]
    if problem.tasks == 1 and (signs := _likely_signs(problem)).min() < 0:
        variants += [own.with_signs(signs) for own in variants]
    starts = min(restarts, _TRIAL_STARTS)
    total = restarts + starts * (len(variants) - 1)
    trials = []
    for index, variant in enumerate(variants):
        done(index * starts / total)
        trials.append(GradedFit.of(variant, variant.model(variant.tasks), starts, rng))
    if problem.artifacts:
        flat, free = trials[::2], trials[1::2]
        trials = flat + [own for own, rival in zip(free, flat, strict=True) if not _lost_source(own, rival)]
    best = min(trials, key=lambda trial: trial.marginal_cost + _surprise_nats(trial.problem))
    if restarts == starts:
        return best
    spent = starts * len(variants) / total
    more = GradedFit.of(
        best.problem, best.model, restarts - starts, rng, lambda share: done(spent + share * (1 - spent))
    )
    return replace(best, minima=Minima.joined([best.minima, more.minima]))


def fit_with_background(
    plain: GradedFit, restarts: int, rng: np.random.Generator, done: Callable[[float], None]
) -> GradedFit | None:
    """A lone task source beside a term for spontaneous activity; None unless that improves on `plain`."""
    problem = plain.problem
    if problem.tasks > 1 or problem.values.shape[1] < 3:
        return None
    model = replace(problem.model(2), flat_artifacts=True, background=True)
    wider = GradedFit.of(problem, model, restarts, rng, done)
    task = wider.task_variances
    background = model.slow_variances(wider.best_point).sum(axis=0) - task
    ratios = background / task
    uneven = (
        wider.cost < _cost_with_flat_artifacts(plain, rng) - LEAST_EVIDENCE_NATS
        and ratios.max() > max(_BACKGROUND_CONTRAST * ratios.min(), _LEAST_BACKGROUND)
        and task.min() > _LEAST_TASK_SHARE * (task + background).max()
    )
    better = uneven or _lost_source(plain, wider) or wider.marginal_cost < plain.marginal_cost
    return wider if better else None


def _cost_with_flat_artifacts(fit: GradedFit, rng: np.random.Generator) -> float:
    if fit.model.flat_artifacts:
        return fit.cost
    return GradedFit.of(fit.problem, replace(fit.model, flat_artifacts=True), _TRIAL_STARTS, rng).cost


def _lost_source(fit: GradedFit, rival: GradedFit) -> bool:
    kept, whole = fit.task_variances, rival.task_variances
    return bool(np.median(whole / kept) > _LOSS and kept.max() > _LEFTOVER_CONTRAST * kept.min())


def _surprise_nats(problem: Problem) -> float:
    return LEAST_EVIDENCE_NATS * ((not problem.flat_artifacts) + bool(problem.scales.min() < 0))


def _likely_signs(problem: Problem) -> np.ndarray:
    """-1 for the regions (region,) that oppose the majority in what is slower than white noise, else 1."""
    slow = problem.gammas.is_slow(problem.bands.frequencies_hz)
    if not slow.any():
        return np.ones(len(problem.scales))
    counts, spectra = problem.bands.counts, problem.spectra.real
    excess = np.average(spectra[slow], axis=0, weights=counts[slow])
    if not slow.all():
        excess -= np.average(spectra[~slow], axis=0, weights=counts[~slow])
    loadings = np.linalg.eigh(excess)[1][:, -1]
    clear = np.sign(loadings) * (np.abs(loadings) > _LEAST_OPPOSITION * np.abs(loadings).max())
    # Where as many rise as fall, activation is the rarer state.
    majority = clear.sum() or np.sum((problem.values @ loadings) ** 3)
    return np.where(clear * majority < 0, -1.0, 1.0)
