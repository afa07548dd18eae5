"""The choice among variants of the spectral model, by their evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fusdash.methods.blind.estimate import standardise
from fusdash.methods.blind.spectral.graded import GradedFit
from fusdash.methods.blind.spectral.model import SpectralModel
from fusdash.methods.blind.spectral.newton import Minima, minimise
from fusdash.methods.blind.spectral.problem import Problem

_TRIAL_STARTS = 3
# More regions than this part task and background more clearly, so that fewer starts will do.
_FEW_REGIONS = 4
_ICA_STEPS, _WEAKEST_PATTERN = 100, 0.05
# What the less expected of two models must gain: odds of 20 to 1.
LEAST_EVIDENCE_NATS = 3.0
# A region may respond by a decrease if it opposes the others by this share of the strongest one's loading.
_LEAST_OPPOSITION = 0.25
# Background gives some region this many times the share that it gives another, and rivals the task there.
_BACKGROUND_CONTRAST, _LEAST_BACKGROUND = 4.0, 0.5
_LEAST_TASK_SHARE = 0.03  # of the largest region's slow variance, in the task's weakest region
_SWAP_NATS = 10.0
_POLISHING_STEPS, _POLISHING_CARE = 120, 30.0
# Below this share of the task's variance, the wider model has gained only by its freer task spectrum.
_TRIFLING_BACKGROUND = 0.2
# Task terms have lost their source to an artifact if a rival fit gives them this much more. A true slow
# artifact looks the same, but leaves them a part in all regions alike, and is far more probable.
_LOSS, _LEFTOVER_CONTRAST, _SLOW_ARTIFACT_NATS = 1.5, 2.5, 15.0


def fit_graded(
    problem: Problem, restarts: int, rng: np.random.Generator, done: Callable[[float], None]
) -> GradedFit:
    """The restarts of the variant of `problem` that a few trial starts favour.

    An artifact with a free spectrum can stand in for a task source whose HRFs are alike in all regions. So
    artifacts are taken as flat over the haemodynamic band, and responses as rises, unless the data object.
    """
    starts, variants = min(restarts, _TRIAL_STARTS), _variants(problem)
    total = restarts + starts * (len(variants) - 1)
    trials: list[GradedFit] = []
    for index, (variant, model) in enumerate(variants):
        done(index * starts / total)
        trial = GradedFit.of(variant, model, starts, rng)
        if model.flat_artifacts or not _lost_source(trial, trials[-1]):
            trials.append(trial)
    best = min(trials, key=_weighed_cost)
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
    """The task sources beside a term for spontaneous activity; None unless that improves on `plain`."""
    problem = plain.problem
    if problem.values.shape[1] < problem.tasks + 2:
        return None
    model = replace(problem.model(problem.tasks + 1), flat_artifacts=True, background=True)
    if problem.tasks > 1:
        model = replace(model, patterns=_skewed_patterns(problem))
        wider = GradedFit.of(problem, model, min(restarts, _TRIAL_STARTS), rng, done)
        return wider if _weighed_cost(wider) < _weighed_cost(plain) else None
    starts = min(restarts, max(_TRIAL_STARTS, restarts * _FEW_REGIONS // problem.values.shape[1]))
    restarted = GradedFit.of(problem, model, starts, rng, done)
    wider = _with_smooth_background(restarted)
    task = wider.task_variances
    background = model.slow_variances(wider.best_point).sum(axis=0) - task
    ratios = background / task
    uneven = (
        wider.cost < _cost_with_flat_artifacts(plain, rng) - LEAST_EVIDENCE_NATS
        and ratios.max() > max(_BACKGROUND_CONTRAST * ratios.min(), _LEAST_BACKGROUND)
        and task.min() > _LEAST_TASK_SHARE * (task + background).max()
    )
    probable = wider.marginal_cost < plain.marginal_cost and ratios.max() > _TRIFLING_BACKGROUND
    if not (uneven or probable or _lost_source(plain, wider)):
        return None
    return _with_smooth_background(_polished(restarted, np.argsort(wider.minima.costs)))


def _polished(fit: GradedFit, ranking: np.ndarray) -> GradedFit:
    """With the first third of the restarts in `ranking` taken on to their very minimum.

    Task and background trade power along a flat valley, where restarts stop some nats short. That is enough
    to put a wrong one first.
    """
    leading, rest = np.split(ranking, [max(1, len(ranking) // 3)])
    objective = partial(fit.model.objective, fit.problem.spectra)
    polished = minimise(objective, fit.minima.points[leading], _POLISHING_STEPS, _POLISHING_CARE)
    return replace(fit, minima=Minima.joined([polished, fit.minima.take(rest)]))


def _with_smooth_background(fit: GradedFit) -> GradedFit:
    """With a charge on the restarts whose task is the first term, which has the smooth spectrum.

    A task's rhythm puts peaks in its spectrum. Spontaneous activity has none.
    """
    swapped = np.array([fit.task_terms(point)[0] == 0 for point in fit.minima.points])
    if swapped.all():
        return fit
    return replace(fit, minima=replace(fit.minima, costs=fit.minima.costs + _SWAP_NATS * swapped))


def _variants(problem: Problem) -> list[tuple[Problem, SpectralModel]]:
    """Each with free artifacts follows its like with flat ones."""
    flat = [replace(problem, flat_artifacts=True)]
    if problem.tasks == 1 and (signs := _likely_signs(problem)).min() < 0:
        flat.append(flat[0].with_signs(signs))
    kinds = (True, False) if problem.artifacts else (True,)
    problems = [replace(own, flat_artifacts=kind) for own in flat for kind in kinds]
    variants = [(own, own.model(own.tasks)) for own in problems]
    if 1 < problem.tasks <= problem.values.shape[1]:
        variants.append((flat[0], replace(variants[0][1], patterns=_skewed_patterns(problem))))
    return variants


def _skewed_patterns(problem: Problem) -> np.ndarray:
    """How strongly (task, region) each of the most skewed uncorrelated mixtures reaches each region.

    Spectra cannot part sources with like HRFs. That activation is rarer than rest still can.
    """
    smooth = standardise(gaussian_filter1d(problem.values, problem.gammas.latency_frames / 2, axis=0))
    courses = white = np.linalg.svd(smooth, full_matrices=False)[0][:, : problem.tasks] * np.sqrt(len(smooth))
    for _ in range(_ICA_STEPS):
        # FastICA's symmetric update (Hyvärinen 1999), with skewness as its contrast.
        left, _, right = np.linalg.svd(white.T @ courses**2)
        courses = white @ left @ right
    patterns = courses.T @ smooth / len(smooth)
    return np.maximum(patterns * np.sign(patterns.sum(axis=1, keepdims=True)), _WEAKEST_PATTERN)


def _cost_with_flat_artifacts(fit: GradedFit, rng: np.random.Generator) -> float:
    if fit.model.flat_artifacts:
        return fit.cost
    return GradedFit.of(fit.problem, replace(fit.model, flat_artifacts=True), _TRIAL_STARTS, rng).cost


def _lost_source(fit: GradedFit, rival: GradedFit) -> bool:
    kept, whole = fit.task_variances, rival.task_variances
    convincing = kept.max() < _LEFTOVER_CONTRAST * kept.min() and (
        fit.marginal_cost < rival.marginal_cost - _SLOW_ARTIFACT_NATS
    )
    return bool(np.median(whole / kept) > _LOSS and not convincing)


def _weighed_cost(fit: GradedFit) -> float:
    """The marginal cost, plus a charge for what is unexpected, and for patterns that came from the data."""
    charges = [
        not fit.model.flat_artifacts,
        fit.problem.scales.min() < 0,
        2 * (fit.model.patterns is not None),
    ]
    return fit.marginal_cost + LEAST_EVIDENCE_NATS * float(np.sum(charges))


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
