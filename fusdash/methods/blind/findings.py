"""Turns a blind estimate into what a user reads and downloads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusdash.methods.base import Measures
from fusdash.methods.blind import cautions
from fusdash.methods.blind.estimate import BlindEstimate, source_title
from fusdash.methods.blind.fitting import Run
from fusdash.methods.blind.intervals import central_interval, timing_tables
from fusdash.methods.blind.regressor_report import add_regressor_scores
from fusdash.methods.blind.source_parts import artifact_parts, task_parts
from fusdash.methods.blind.stimulus_report import add_stimulus_scores
from fusdash.methods.region_tables import fit_part, fit_table, hrf_tables
from fusdash.model import Findings
from fusdash.model.findings import Component
from fusdash.model.wording import counted
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.deconvolution.sharing import sharing_test

MEASURES = Measures(
    table="hrf_metrics",
    columns=("peak_latency_s", "fwhm_s", "amplitude"),
    labels=("Peak latency (s)", "Width at half height (s)", "Amplitude (a.u.)"),
    trusted="trusted",
    curves="hrfs",
    blind=True,
)
_MOST_PEAKS_IN_HEADLINE = 4


def blind_findings(estimate: BlindEstimate, runs: Sequence[Run], hrfs: HrfModel) -> Findings:
    """Files, parts, checks and scores. The first of `runs` is the one that the result shows."""
    recording, series, tasks = runs[0].recording, runs[0].series, estimate.named_tasks
    fit = _in_data_units(estimate.fit, series.values)
    explained = 1 - np.var(standardise(series.values) - estimate.fit, axis=0)
    sharing = sharing_test(
        np.vstack([standardise(run.series.values) for run in runs]), hrfs.rate_hz, hrfs.prior
    )
    unshared, unstable = cautions.nothing_shared(sharing), cautions.unstable_sources(estimate)
    tables = _tables(estimate, runs) | {"fit": fit_table({"task": fit}, series.names, recording.times_s)}
    metrics, silent = tables["hrf_metrics"], np.compress(cautions.silent_regions(explained), series.names)
    metrics["trusted"] = (
        _responding(estimate) & ~metrics.source.isin(list(unstable)) & ~metrics.region.isin(silent)
    )
    metrics["trusted"] &= hrfs.resolved and not unshared
    findings = Findings(
        headline=_headline(estimate, metrics),
        description=f"{estimate.description} {estimate.delay_rule}",
        tables=tables | estimate.tables,
        summary={
            "delay_rule": estimate.delay_rule,
            "sharing_p": sharing.sharing_p,
            "variance_explained_by_tasks": dict(zip(series.names, explained.tolist(), strict=True)),
            "stability": {name: task.stability for name, task in tasks.items() if task.stability is not None},
            "unstable_sources": list(unstable),
            "hrf_unit": "a.u.",
            **estimate.summary,
        },
        lead=next((name for name in tasks if name not in unstable), "task_1"),
        component_noun="component" if estimate.artifacts else "source",
    )
    for name, task in tasks.items():
        measures = {"Events": float(len(task.events))} | (
            {} if task.stability is None else {"Stability": task.stability}
        )
        findings.components.append(Component(name, source_title(name), measures))
        findings.parts += task_parts(name, estimate, recording, tables)
    for name, artifact in estimate.named_artifacts.items():
        findings.components.append(Component(name, source_title(name)))
        findings.parts += artifact_parts(name, artifact, recording)
    note = "The sources through their HRFs" + (", without the artifacts." if estimate.artifacts else ".")
    findings.parts.append(
        fit_part(series.values, {"Fit": fit}, series.names, recording.times_s, "Signal", note)
    )
    following = add_regressor_scores(findings, estimate, recording, hrfs)
    off_stimulus = add_stimulus_scores(findings, estimate, runs, hrfs, following)
    findings.parts += estimate.parts

    findings.summary["reliable"] = not (unshared or off_stimulus or unstable)
    if unshared:
        findings.headline = f"{cautions.NO_RELIABLE_SOURCE}."
    elif not findings.summary["reliable"]:
        findings.headline = f"Doubtful result. {findings.headline}"
    named = ", ".join(f"'{name}'" for name in silent)
    findings.warnings = [
        *unshared,
        *estimate.warnings,
        *cautions.wrong_count(estimate) * (not unshared),
        *off_stimulus,
        *unstable.values(),
        *cautions.either_sign(estimate) * (not unshared),
        *cautions.long_frames(hrfs),
        *cautions.copies(series),
        *cautions.outside_prior(metrics.peak_latency_s.to_numpy(), hrfs),
        *[f"The sources explain next to nothing of {named}. Do not interpret the HRFs there."] * bool(named),
        *findings.warnings,
        *dict.fromkeys(warning for run in runs for warning in run.series.warnings),
    ]
    return findings


def _in_data_units(fit: np.ndarray, values: np.ndarray) -> np.ndarray:
    spread = np.ptp(values, axis=0) / np.ptp(standardise(values), axis=0)
    return values.mean(axis=0) + (fit - fit.mean(axis=0)) * spread


def _responding(estimate: BlindEstimate) -> np.ndarray:
    """For each source and region in turn, whether the interval of the HRF's area leaves out zero."""
    signs = []
    for task in estimate.tasks:
        areas = task.hrfs.sum(axis=0)
        bounds = (
            (areas, areas) if task.hrf_draws is None else central_interval(task.hrf_draws.sum(axis=1), areas)
        )
        signs.append(np.multiply(*bounds) > 0)
    return np.concatenate(signs)


def _tables(estimate: BlindEstimate, runs: Sequence[Run]) -> dict[str, pd.DataFrame]:
    tasks, regions = estimate.named_tasks, runs[0].series.names
    tables = hrf_tables({name: task.hrfs for name, task in tasks.items()}, regions, estimate.lags_s)
    bounds, differences = zip(
        *(timing_tables(task, regions, estimate.lags_s) for task in estimate.tasks), strict=True
    )
    metrics = tables["hrf_metrics"].join(pd.concat(bounds, ignore_index=True).dropna(axis=1, how="all"))
    by_source = pd.concat(dict(zip(tasks, differences, strict=True)), names=["source"])
    tables["latency_differences"] = by_source.reset_index("source").reset_index(drop=True)
    if bands := [central_interval(t.hrf_draws, t.hrfs) for t in estimate.tasks if t.hrf_draws is not None]:
        tables["hrfs"][["low", "high"]] = np.concatenate(
            [np.transpose(band).reshape(-1, 2) for band in bands]
        )
        metrics["stability"] = [tasks[name].stability for name in metrics.source]
    times = {"time_s": runs[0].recording.times_s}
    if separated := {name: task.separated for name, task in tasks.items() if task.separated is not None}:
        tables["separated_sources"] = pd.DataFrame(times | separated)
    if len(runs) > 1:
        frames = [
            pd.DataFrame(
                {"run": index + 1, "recording": run.recording.name, "time_s": run.recording.times_s}
                | dict(zip(tasks, estimate.courses_of_run(index).T, strict=True))
            )
            for index, run in enumerate(runs)
        ]
        tables["run_sources"] = pd.concat(frames, ignore_index=True)
    courses = {name: task.course for name, task in tasks.items()}
    courses |= {name: artifact.course for name, artifact in estimate.named_artifacts.items()}
    return {"sources": pd.DataFrame(times | courses), **tables, "hrf_metrics": metrics}


def _headline(estimate: BlindEstimate, metrics: pd.DataFrame) -> str:
    events = counted(sum(len(task.events) for task in estimate.tasks), "event")
    if len(estimate.tasks) > 1:
        return f"{len(estimate.tasks)} sources, with {events} in all."
    ordered = metrics[metrics.trusted].sort_values("peak_latency_s")
    peaks = [f"{row.peak_latency_s:.1f} s in {row.region}" for row in ordered.itertuples()]
    if len(peaks) > _MOST_PEAKS_IN_HEADLINE:
        return f"One source with {events}. Its HRFs peak between {peaks[0]} and {peaks[-1]}."
    return f"One source with {events}." + f" Its HRFs peak at {', '.join(peaks)}." * bool(peaks)
