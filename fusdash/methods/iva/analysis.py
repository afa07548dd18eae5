"""IVA from a recording to its findings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fusdash.methods.base import Context
from fusdash.methods.blind.anchor import anchor_to_stimulus, require_stimulus
from fusdash.methods.blind.estimate import BlindEstimate, TaskSource, standardise
from fusdash.methods.blind.findings import blind_findings
from fusdash.methods.iva.fitting import solve_by_fitting
from fusdash.methods.iva.parameters import IvaParameters
from fusdash.methods.iva.periods import chosen_events, period_samples, spread_out
from fusdash.methods.iva.solution import Problem, Solution
from fusdash.methods.iva.thesis import solve_as_published
from fusdash.methods.iva.transfer import gamma_curves, gamma_transfer
from fusdash.methods.region_series import region_series
from fusdash.model import Events, Findings, InputError, Recording
from fusdash.model.parts import Curves, Line, Part, TimeCourse
from fusdash.numerics.hrf.gamma import PRIORS

_FEWEST_SAMPLES = 24
# Beyond these, the noise's cross-spectra and the fit of all HRFs at once take too long.
_MOST_REGIONS, _MOST_HRFS = 40, 120
_LAGS_PER_HRF = 160


def analyse(recording: Recording, parameters: IvaParameters, context: Context) -> Findings:
    context.progress("Reading the regions", 0.0)
    series, prior = region_series(recording), PRIORS[parameters.prior]
    samples = period_samples(recording, parameters.conditions, prior)
    problem = Problem(standardise(series.values)[samples], series.rate_hz, parameters)
    _check(problem)
    if parameters.anchor:
        require_stimulus(recording)
    # The matrices are too small to gain from threads, whose number would also change the last digits.
    with threadpool_limits(1):
        if parameters.follows_thesis:
            solution = solve_as_published(problem, context.progress)
        else:
            solution = solve_by_fitting(problem, context)

    context.progress("Checking the result", 0.95)
    order = _strongest_first(solution)
    estimate = _as_estimate(problem, solution, order, samples, recording.sample_count)
    description = solution.description
    if parameters.conditions:
        recording = replace(recording, events=chosen_events(recording.events, parameters.conditions))
        description += (
            f" Only the periods around the events of {', '.join(parameters.conditions)} were analysed "
            f"({len(samples) / series.rate_hz:.0f} s). Choosing them used the stimulus, "
            "which flatters the scores against it."
        )
    if parameters.anchor:
        estimate = anchor_to_stimulus(estimate, recording, prior)
    findings = blind_findings(estimate, recording, series, prior, description)
    sources = dict(zip(estimate.named_tasks, order, strict=True))
    findings.tables["transfer_functions"] = table = _transfer_table(problem, solution, sources, series.names)
    for name, source in sources.items():
        findings.parts += _transfer_parts(name, table[table.source == name])
        if solution.separated is not None:
            course = spread_out(solution.separated, samples, recording.sample_count)[:, source]
            findings.parts.append(_separated_part(name, course, recording))
    findings.parts += solution.parts
    findings.summary.update(solution.summary)
    findings.warnings += [*solution.warnings, *_missing_events(problem, solution)]
    return findings


def _check(problem: Problem) -> None:
    (count, regions), parameters = problem.values.shape, problem.parameters
    duration_s = count / problem.rate_hz
    if parameters.sources > regions:
        raise InputError(
            f"IVA cannot part {parameters.sources} sources with {regions} regions. "
            "Ask for fewer sources, or add regions."
        )
    if not parameters.follows_thesis and (
        regions > _MOST_REGIONS or regions * parameters.sources > _MOST_HRFS
    ):
        raise InputError(
            f"IVA fits at most {_MOST_REGIONS} regions and {_MOST_HRFS} HRFs (regions times sources). "
            "Keep the regions that respond, ask for fewer sources, or use the published preset."
        )
    fewest = max(_FEWEST_SAMPLES, 2 * regions, round(2 * problem.prior.length_s * problem.rate_hz))
    if count < fewest:
        raise InputError(
            f"IVA needs at least {fewest} frames here, but has {count} ({duration_s:.3g} s). "
            f"Use a longer recording{', or more conditions' if parameters.conditions else ''}."
        )
    if not np.ptp(problem.values, axis=0).all():
        raise InputError(
            "A region is constant throughout the chosen periods. Leave it out, or choose others."
        )
    if (problem.design.count or 1) * (problem.design.length or 1) >= count:
        raise InputError(
            f"That many events of that duration do not fit into {duration_s:.3g} s. "
            "Give fewer or shorter events, or leave both empty."
        )


def _missing_events(problem: Problem, solution: Solution) -> list[str]:
    wanted, fewest = problem.design.count or 0, min(map(len, solution.spans))
    if fewest >= wanted:
        return []
    return [f"Only {fewest} of the {wanted} events were found for a source. Check their number."]


def _strongest_first(solution: Solution) -> list[int]:
    strength = np.linalg.norm(solution.gammas[..., 0], axis=0) * solution.courses.std(axis=0)
    return np.argsort(-strength, kind="stable").tolist()


def _as_estimate(
    problem: Problem, solution: Solution, order: list[int], samples: np.ndarray, sample_count: int
) -> BlindEstimate:
    """The solution on the recording's own time axis."""
    step_s = problem.prior.length_s / _LAGS_PER_HRF
    lags_s = np.arange(
        0, (problem.parameters.hrf_length_s or 1.5 * problem.prior.length_s) + step_s / 2, step_s
    )
    courses, hrfs = spread_out(solution.courses, samples, sample_count), gamma_curves(solution.gammas, lags_s)
    draws = (
        None if solution.gamma_draws is None else gamma_curves(solution.gamma_draws, lags_s).swapaxes(0, 1)
    )
    tasks = []
    for i in order:
        starts, stops = np.clip(solution.spans[i], 0, len(samples)).astype(int).reshape(-1, 2).T
        # An event that straddles two joined periods belongs to the one that holds its middle.
        onsets = np.maximum(samples[(starts + stops) // 2] - (stops - starts) // 2, 0)
        events = Events(onsets / problem.rate_hz, (stops - starts) / problem.rate_hz)
        own_draws = None if draws is None else draws[..., i]
        tasks.append(TaskSource(course=courses[:, i], events=events, hrfs=hrfs[..., i], hrf_draws=own_draws))
    fit = spread_out(solution.fit, samples, sample_count)
    return BlindEstimate(tasks=tuple(tasks), lags_s=lags_s, fit=fit, delay_rule=solution.delay_rule)


def _transfer_table(
    problem: Problem, solution: Solution, sources: dict[str, int], regions: tuple[str, ...]
) -> pd.DataFrame:
    frequencies_hz = problem.transform.f[problem.passed_bins]
    transfers = {"raw": solution.raw_transfer, "fitted": gamma_transfer(solution.gammas, frequencies_hz)}
    frames = []
    for name, i in sources.items():
        for j, region in enumerate(regions):
            columns = {"source": name, "region": region, "frequency_hz": frequencies_hz}
            for kind, transfer in transfers.items():
                columns[f"{kind}_gain"] = np.abs(transfer[:, j, i])
                columns[f"{kind}_phase_rad"] = np.unwrap(np.angle(transfer[:, j, i]))
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _transfer_parts(name: str, table: pd.DataFrame) -> list[Part]:
    parts: list[Part] = []
    for quantity, title, label in (("gain", "gain", "Gain (a.u.)"), ("phase_rad", "phase", "Phase (rad)")):
        lines = []
        for region, own in table.groupby("region", sort=False):
            raw, fitted = (own[f"{kind}_{quantity}"].to_numpy() for kind in ("raw", "fitted"))
            lines.append(Line(f"{region}, raw", raw, "data", "points", region=str(region)))
            lines.append(Line(f"{region}, fitted", fitted, region=str(region)))
        parts.append(
            Curves(
                title=f"Transfer functions: {title}",
                component=name,
                x=table.frequency_hz.unique(),
                lines=tuple(lines),
                x_label="Frequency (Hz)",
                y_label=label,
                note="Points assume no HRF shape; lines are the gamma HRFs. Points scatter at frequencies "
                "where the source has little power.",
                diagnostic=quantity != "gain",
            )
        )
    return parts


def _separated_part(name: str, course: np.ndarray, recording: Recording) -> Part:
    return TimeCourse(
        title="IVA's output, before peak picking",
        component=name,
        x=recording.times_s,
        lines=(Line("IVA output", course),),
        y_label="Response (standard deviations)",
        diagnostic=True,
    )
