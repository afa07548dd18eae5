"""Turns a blind estimate into what a user reads and downloads."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.base import Measures
from fusdash.methods.blind.cautions import cautions
from fusdash.methods.blind.estimate import BlindEstimate, standardise
from fusdash.methods.blind.intervals import central_interval, timing_tables
from fusdash.methods.blind.reliability import NO_RELIABLE_SOURCE, check_reliability
from fusdash.methods.blind.source_parts import artifact_parts, task_parts
from fusdash.methods.blind.stimulus_report import add_stimulus_scores
from fusdash.methods.region_series import RegionSeries
from fusdash.methods.region_tables import fit_part, fit_table, hrf_tables
from fusdash.model import Findings, Recording
from fusdash.model.findings import Component
from fusdash.model.wording import counted
from fusdash.numerics.hrf.gamma import Prior

MEASURES = Measures(
    table="hrf_metrics", columns=("peak_latency_s", "fwhm_s", "amplitude"), curves="hrfs", blind=True
)
_MOST_PEAKS_IN_HEADLINE = 4


def blind_findings(
    estimate: BlindEstimate, recording: Recording, series: RegionSeries, prior: Prior, description: str
) -> Findings:
    """Files, parts, the reliability check and, given a stimulus, the scores. A method may add its own."""
    fit = _in_data_units(estimate.fit, series.values)
    tables = _tables(estimate, recording, series.names)
    tables["fit"] = fit_table({"task": fit}, series.names, recording.times_s)
    reliability = check_reliability(series.values, series.rate_hz, prior)
    explained = 1 - np.var(standardise(series.values) - estimate.fit, axis=0)
    findings = Findings(
        headline=f"{NO_RELIABLE_SOURCE}."
        if reliability.warning
        else _headline(estimate, tables["hrf_metrics"]),
        description=f"{description} {estimate.delay_rule}",
        tables=tables,
        summary={
            "delay_rule": estimate.delay_rule,
            "reliable": reliability.warning is None,
            "sharing_p": reliability.sharing_p,
            "variance_explained_by_tasks": dict(zip(series.names, explained.tolist(), strict=True)),
        },
        warnings=[
            *filter(None, [reliability.warning]),
            *estimate.warnings,
            *series.warnings,
            *cautions(estimate, series, prior, explained),
        ],
    )
    for name, task in estimate.named_tasks.items():
        findings.components.append(Component(name, _title(name), {"Events": len(task.events)}))
        findings.parts += task_parts(name, estimate, recording, tables)
    for name, artifact in estimate.named_artifacts.items():
        findings.components.append(Component(name, _title(name)))
        findings.parts += artifact_parts(name, artifact, recording)
    note = "The task sources through their HRFs" + (", without the artifacts." if estimate.artifacts else ".")
    findings.parts.append(
        fit_part(series.values, {"Fit": fit}, series.names, recording.times_s, "Signal", note)
    )
    add_stimulus_scores(findings, estimate, recording, series, prior)
    return findings


def _in_data_units(fit: np.ndarray, values: np.ndarray) -> np.ndarray:
    spread = np.ptp(values, axis=0) / np.ptp(standardise(values), axis=0)
    return values.mean(axis=0) + (fit - fit.mean(axis=0)) * spread


def _tables(
    estimate: BlindEstimate, recording: Recording, regions: tuple[str, ...]
) -> dict[str, pd.DataFrame]:
    tasks = estimate.named_tasks
    tables = hrf_tables({name: task.hrfs for name, task in tasks.items()}, regions, estimate.lags_s)
    timings = {name: timing_tables(task, regions, estimate.lags_s) for name, task in tasks.items()}
    bounds = pd.concat([own for own, _ in timings.values()], ignore_index=True)
    tables["hrf_metrics"] = tables["hrf_metrics"].join(bounds.dropna(axis=1, how="all"))
    differences = pd.concat({name: own for name, (_, own) in timings.items()}, names=["source"])
    tables["latency_differences"] = differences.reset_index("source").reset_index(drop=True)
    bands = [central_interval(t.hrf_draws, t.hrfs) for t in estimate.tasks if t.hrf_draws is not None]
    if len(bands) == len(tasks):
        tables["hrfs"][["low", "high"]] = np.concatenate(
            [np.transpose(band).reshape(-1, 2) for band in bands]
        )
    courses = {name: task.course for name, task in tasks.items()}
    courses |= {name: artifact.course for name, artifact in estimate.named_artifacts.items()}
    return {"sources": pd.DataFrame({"time_s": recording.times_s, **courses}), **tables}


def _headline(estimate: BlindEstimate, metrics: pd.DataFrame) -> str:
    event_count = sum(len(task.events) for task in estimate.tasks)
    if len(estimate.tasks) > 1:
        return f"{len(estimate.tasks)} task sources, with {event_count} events in all."
    ordered = metrics.sort_values("peak_latency_s")
    peaks = [f"{row.peak_latency_s:.1f} s in {row.region}" for row in ordered.itertuples()]
    listed = (
        ", ".join(peaks) if len(peaks) <= _MOST_PEAKS_IN_HEADLINE else f"between {peaks[0]} and {peaks[-1]}"
    )
    at = "at " if len(peaks) <= _MOST_PEAKS_IN_HEADLINE else ""
    return f"One task source with {counted(event_count, 'event')}. Its HRFs peak {at}{listed}."


def _title(name: str) -> str:
    return name.replace("_", " source ").capitalize()
