"""The findings of the hrf method."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fusdash.methods.first_level.regions import Regions
from fusdash.methods.hrf.clarity import Response
from fusdash.methods.hrf.estimators import Estimate, Problem
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.methods.hrf.trial_view import Trials, cut_trials, trial_parts, trial_tables
from fusdash.methods.hrf.wording import doubts, headline
from fusdash.methods.region_tables import fit_part, hrf_tables
from fusdash.model import Component, Findings
from fusdash.model.parts import Hrfs, Line, Part, Table, TimeCourse
from fusdash.numerics.hrf.gamma import measure_lobes
from fusdash.numerics.stats.linear import project_out

_MODELS = {
    "gamma": "a gamma function by least squares",
    "fir": "a finite impulse response under AR(1) noise",
    "forward": "a Fourier-wavelet regularised deconvolution (ForWaRD)",
}
# The metrics' columns, each with the pattern of its interval's columns.
_METRICS = {"peak_latency_s": "peak_latency_{}_s", "fwhm_s": "fwhm_{}_s", "amplitude": "amplitude_{}"}
_INTERVAL = (0.025, 0.975)


def report(
    problem: Problem,
    regions: Regions,
    estimates: list[Estimate],
    verdicts: list[list[Response]],
    parameters: HrfParameters,
) -> Findings:
    """`estimates` and `verdicts` have an entry for each region."""
    experiment, sources, model = problem.experiment, list(problem.events), parameters.model
    hrfs = {name: np.column_stack([each.hrfs[i] for each in estimates]) for i, name in enumerate(sources)}
    response = np.column_stack([problem.responses(each.hrfs).sum(axis=0) for each in estimates])
    residual = project_out(experiment.drift, regions.values - response)
    trials = [cut_trials(problem, name, hrfs[name], residual) for name in sources]

    tables = hrf_tables(hrfs, regions.names, problem.lags_s)
    draws = [each.draws[i] for i in range(len(sources)) for each in estimates]
    bands = np.hstack([_band(each, len(problem.lags_s)) for each in draws])
    tables["hrfs"] = tables["hrfs"].assign(low=bands[0], high=bands[1])
    explained = 1 - (residual**2).sum(axis=0) / (project_out(experiment.drift, regions.values) ** 2).sum(
        axis=0
    )
    responses = [each[i] for i in range(len(sources)) for each in verdicts]
    metrics = _with_intervals(tables["hrf_metrics"], problem.lags_s, draws, responses).assign(
        amplitude_unit=f"{regions.unit}/s",
        trials=np.repeat([len(each.events) for each in trials], len(regions.names)),
        fano_factor=np.concatenate([each.fano_factors((response + residual).std(axis=0)) for each in trials]),
        r_squared=np.tile(explained, len(sources)),
    )
    fits = {str(model): (response, regions.values - response - residual)}
    tables |= {"hrf_metrics": metrics, "fit": regions.fit_table(fits, experiment.times_s)}

    parts: list[Part] = []
    for each in trials:
        parts += [
            _hrf_part(each.source, tables["hrfs"], problem.lags_s, regions),
            _metrics_part(each.source, metrics, regions.unit),
            *trial_parts(each, regions, experiment.hrf_length_s),
        ]
    prior = ", with a smoothness prior" if parameters.regularise and model != "gamma" else ""
    return Findings(
        headline=headline(metrics),
        description=(
            f"{regions.describe()}For each region, the HRFs of all conditions were estimated jointly over "
            f"{experiment.hrf_length_s:g} s, each as {_MODELS[model]}{prior}. {experiment.describe()} "
            "Intervals (95%) come from a jackknife over trials. The Fano factor is the variance of the "
            "trials' peaks over their mean, with the series scaled to unit variance."
        ),
        components=[_component(each, metrics) for each in trials],
        parts=[*parts, *_fit_parts(regions, response, residual, experiment.times_s)],
        tables=tables | trial_tables(trials, regions.names),
        summary={
            "hrf_length_s": experiment.hrf_length_s,
            "timing": "frames" if experiment.on_frames else "exact",
            "r_squared": dict(zip(regions.names, explained.tolist(), strict=True)),
        },
        warnings=doubts(problem, metrics, hrfs, trials),
    )


def _band(draws: np.ndarray | None, lag_count: int) -> np.ndarray:
    return np.full((2, lag_count), np.nan) if draws is None else np.quantile(draws, _INTERVAL, axis=0)


def _with_intervals(
    metrics: pd.DataFrame, lags_s: np.ndarray, draws: list[np.ndarray | None], verdicts: list[Response]
) -> pd.DataFrame:
    """Adds each metric's interval, and the verdict on the response. The lists have an entry for each row."""
    bounds = np.full((len(metrics), 2, len(_METRICS)), np.nan)
    for row, curves in enumerate(draws):
        if curves is None:
            continue
        # The draws of a clear response are measured on its own lobe, not on a larger swing of their noise.
        sign = np.sign(metrics["amplitude"][row]) if verdicts[row] == "clear" else None
        measured = np.nan_to_num(measure_lobes(lags_s, curves.T, sign))
        bounds[row] = np.quantile(measured, _INTERVAL, axis=1)
        # Noise raises every draw's peak, so the interval also spans their heights at the estimate's latency.
        at_peak = curves[:, np.abs(lags_s - metrics["peak_latency_s"][row]).argmin()]
        heights = np.append(bounds[row, :, -1], np.quantile(at_peak, _INTERVAL))
        bounds[row, :, -1] = heights.min(), heights.max()
    columns = {}
    for i, (name, pattern) in enumerate(_METRICS.items()):
        columns[pattern.format("low")] = np.minimum(bounds[:, 0, i], metrics[name])
        columns[pattern.format("high")] = np.maximum(bounds[:, 1, i], metrics[name])
    return metrics.assign(**columns, response=verdicts)


def _hrf_part(source: str, table: pd.DataFrame, lags_s: np.ndarray, regions: Regions) -> Part:
    lines = []
    for region, rows in table[table["source"] == source].groupby("region", sort=False):
        value, low, high = rows[["value", "low", "high"]].to_numpy().T
        band = {"low": low, "high": high} if np.isfinite(low).all() else {}
        lines.append(Line(region, value, region=region, **band))
    return Hrfs(
        title="HRFs",
        component=source,
        x=lags_s,
        lines=tuple(lines),
        y_label=f"Response ({regions.unit}/s)",
        note="The response to one second of stimulus given at once. Bands are 95% intervals over trials.",
    )


def _metrics_part(source: str, metrics: pd.DataFrame, unit: str) -> Part:
    rows = [
        {
            "Region": row["region"],
            "Peak latency (s)": _with_interval(row, "peak_latency_s", ".2f"),
            "Width (s)": _with_interval(row, "fwhm_s", ".2f"),
            f"Amplitude ({unit}/s)": _with_interval(row, "amplitude", ".3g"),
            "Fano factor": row["fano_factor"],
            "R²": row["r_squared"],
            "Response": row["response"],
        }
        for row in metrics[metrics["source"] == source].to_dict("records")
    ]
    note = (
        "In brackets, 95% intervals over trials. Width is at half height. A low Fano factor means trials of "
        "like size. R² is that of the whole model, drift aside."
    )
    return Table(title="Latency, width and amplitude", component=source, frame=pd.DataFrame(rows), note=note)


def _with_interval(row: dict[str, Any], name: str, form: str) -> str:
    low, high = (row[_METRICS[name].format(end)] for end in ("low", "high"))
    return f"{row[name]:{form}}" + (f" ({low:{form}} to {high:{form}})" if np.isfinite(low) else "")


def _fit_parts(
    regions: Regions, response: np.ndarray, residual: np.ndarray, times_s: np.ndarray
) -> list[Part]:
    label = f"Change ({regions.unit})"
    lines = tuple(Line("Residual", residual[:, i], region=name) for i, name in enumerate(regions.names))
    note = (
        "Swings that follow the stimulus mean that trials differ in size, or that the model's shape is wrong."
    )
    return [
        fit_part(
            response + residual, {"Fit": response}, regions.names, times_s, label, "Drift is taken out."
        ),
        TimeCourse(title="Residual", x=times_s, lines=lines, y_label=label, stacked=True, note=note),
    ]


def _component(trials: Trials, metrics: pd.DataFrame) -> Component:
    own = metrics[(metrics["source"] == trials.source) & (metrics["response"] != "unclear")]
    values = {"Trials": float(len(trials.events))}
    if len(own):
        values["Earliest peak (s)"] = float(own["peak_latency_s"].min())
    return Component(trials.source, trials.source, values)
