"""Sources that vary by degrees, from the spectral model that BTD also uses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from fusdash.methods.blind.gammas import GAIN
from fusdash.methods.blind.spectral.choice import fit_graded, fit_with_background
from fusdash.methods.blind.spectral.graded import RUNNER_UP_WARNING, GradedFit
from fusdash.methods.blind.spectral.problem import Problem as SpectralProblem
from fusdash.methods.iva.peaks import pick_peaks
from fusdash.methods.iva.solution import Problem, Solution
from fusdash.methods.iva.transfer import as_gammas

_ROUGH_STARTS = 2


def fit_graded_sources(
    spectral: SpectralProblem,
    restarts: int,
    rng: np.random.Generator,
    done: Callable[[float], None],
    *,
    rough: bool,
) -> GradedFit:
    """A `rough` fit without background has few starts: enough for a yardstick, not for a result."""
    starts = min(restarts, _ROUGH_STARTS) if rough else restarts
    plain = fit_graded(spectral, starts, rng, lambda share: done(share / 2))
    return fit_with_background(plain, restarts, rng, lambda share: done((1 + share) / 2)) or plain


def share_left(fit: GradedFit, residual: np.ndarray) -> float:
    """How much of the graded sources' power is still in `residual` (time, region), in the regions' units."""
    model, problem, count = fit.model, fit.problem, len(residual)
    terms, tasks = model.terms(fit.best_point), fit.task_terms(fit.best_point)
    filters = model.filters(terms, count)[..., tasks]
    power = model.power(terms, np.fft.rfftfreq(count, 1 / problem.gammas.rate_hz))[:, tasks]
    wiener = power[..., None] * (filters.conj().swapaxes(1, 2) @ model.precision(terms, count))
    passed = wiener @ filters
    # The power that the filter is expected to put out, less the sources' own part of that.
    noise = np.einsum("fii,fi->i", passed, power).real - np.einsum("fij,fj->i", np.abs(passed) ** 2, power)
    strengths = np.exp(2 * terms.theta[tasks, :, GAIN]).sum(axis=1)

    def found_in(values: np.ndarray) -> float:
        sources = (wiener @ np.fft.rfft(values, axis=0)[..., None])[..., 0]
        return strengths @ ((np.abs(sources) ** 2).sum(axis=0) / count - noise)

    whole = found_in(problem.values)
    return float(np.clip(found_in(residual / problem.scales) / whole, 0, 1)) if whole > 0 else 1.0


def graded_solution(problem: Problem, fit: GradedFit, rng: np.random.Generator) -> Solution:
    spectral, found = fit.problem, fit.summarise(rng).solution

    def gammas(theta: np.ndarray) -> np.ndarray:
        """From (..., source, region, 3)."""
        hrfs = theta.copy()
        hrfs[..., GAIN] = np.exp(theta[..., GAIN]) * spectral.scales
        return as_gammas(hrfs.swapaxes(-3, -2))

    aside = ", beside background activity that the regions share unevenly" if fit.model.background else ""
    return Solution(
        courses=found.courses,
        spans=[_spans(course, problem) for course in found.courses.T],
        gammas=gammas(found.theta),
        gamma_draws=gammas(found.draws),
        fit=spectral.scales * spectral.response(found.courses, found.theta),
        raw_transfer=problem.raw_transfer(spectral.scales * spectral.values, found.courses),
        description=(
            f"Standardised region series were modelled as {spectral.tasks} independent graded source(s), "
            f"each convolved with a gamma HRF for every region{aside}. The HRFs were fitted to the "
            "cross-spectra by Whittle's likelihood, and the sources estimated by a Wiener filter."
        ),
        delay_rule="Graded sources hide the delay common to all regions. It was pinned by holding each "
        f"source's mean HRF peak near the prior's {spectral.gammas.typical_peak_s:.1f} s.",
        summary={"recovery": "graded", "background_term": fit.model.background},
        warnings=[RUNNER_UP_WARNING] if fit.runner_up() else [],
    )


def _spans(course: np.ndarray, problem: Problem) -> np.ndarray:
    """The on/off form of a graded source: an event centred on each peak."""
    design = problem.design
    width = design.length or max(1, round(np.mean(problem.prior.peak_range_s) * problem.rate_hz))
    peaks, length = pick_peaks(uniform_filter1d(course, width), design.count, design.length)
    return np.column_stack([peaks - length // 2, peaks - length // 2 + length])
