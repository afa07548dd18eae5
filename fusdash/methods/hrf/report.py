"""The findings of the hrf method."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fusdash.methods.hrf.estimators import FEWEST_TRIALS, Estimate, Problem
from fusdash.methods.hrf.trial_view import Trials, cut_trials, trial_parts, trial_tables
from fusdash.methods.known.regions import Regions
from fusdash.methods.region_tables import fit_part, hrf_tables
from fusdash.model import Component, Findings
from fusdash.model.parts import Hrfs, Line, Part, Table, TimeCourse
from fusdash.signal.design import without
from fusdash.signal.hrf import measure_hrf, measure_lobe

_MODELS = {
    "gamma": "a gamma function by least squares",
    "fir": "a finite impulse response under AR(1) noise",
    "forward": "a Fourier-wavelet regularised deconvolution (ForWaRD)",
}
# The metrics' columns, each with the pattern of its interval's columns.
_METRICS = {"peak_latency_s": "peak_latency_{}_s", "fwhm_s": "fwhm_{}_s", "amplitude": "amplitude_{}"}
_LISTED = 6


def report(problem: Problem, regions: Regions, estimates: list[Estimate], model: str) -> Findings:
    experiment, sources = problem.experiment, list(problem.events)
    hrfs = {name: np.column_stack([each.hrfs[i] for each in estimates]) for i, name in enumerate(sources)}
    response = np.column_stack([problem.responses(each.hrfs).sum(axis=0) for each in estimates])
    residual = without(experiment.drift, regions.values - response)
    trials = [cut_trials(problem, name, hrfs[name], residual) for name in sources]

    tables = hrf_tables(hrfs, regions.names, problem.lags_s)
    draws = [each.draws[i] for i in range(len(sources)) for each in estimates]
    bands = np.hstack([_band(each, len(problem.lags_s)) for each in draws])
    tables["hrfs"] = tables["hrfs"].assign(low=bands[0], high=bands[1])
    explained = 1 - (residual**2).sum(axis=0) / (without(experiment.drift, regions.values) ** 2).sum(axis=0)
    metrics = _with_intervals(tables["hrf_metrics"], problem, draws).assign(
        amplitude_unit=f"{regions.unit}/s",
        trials=np.repeat([len(each.events) for each in trials], len(regions.names)),
        fano_factor=np.concatenate([each.fano_factors((response + residual).std(axis=0)) for each in trials]),
        r_squared=np.tile(explained, len(sources)),
    )
    fits = {model: (response, regions.values - response - residual)}
    tables |= {"hrf_metrics": metrics, "fit": regions.fit_table(fits, experiment.times_s)}

    parts: list[Part] = []
    for each in trials:
        parts += [
            _hrf_part(each.source, tables["hrfs"], problem.lags_s, regions),
            _metrics_part(each.source, metrics, regions.unit),
            *trial_parts(each, regions, experiment.hrf_length_s),
        ]
    return Findings(
        headline=_headline(metrics),
        description=(
            f"{regions.describe()}For each region, the HRFs of all conditions were estimated jointly over "
            f"{experiment.hrf_length_s:g} s, each as {_MODELS[model]}. {experiment.describe()} Intervals "
            "(95%) come from a jackknife over trials. The Fano factor is the variance of the trials' peaks "
            "over their mean, with the series scaled to unit variance."
        ),
        components=[_component(each, metrics) for each in trials],
        parts=[*parts, *_fit_parts(regions, response, residual, experiment.times_s)],
        tables=tables | trial_tables(trials, regions.names),
        summary={
            "hrf_length_s": experiment.hrf_length_s,
            "timing": "frames" if experiment.on_frames else "exact",
            "r_squared": dict(zip(regions.names, explained.tolist(), strict=True)),
        },
        warnings=_warnings(problem, metrics, hrfs, trials),
    )


def _band(draws: np.ndarray | None, lag_count: int) -> np.ndarray:
    return np.full((2, lag_count), np.nan) if draws is None else np.quantile(draws, (0.025, 0.975), axis=0)


def _with_intervals(metrics: pd.DataFrame, problem: Problem, draws: list[np.ndarray | None]) -> pd.DataFrame:
    """Adds each metric's interval, and `response`: "clear", "unclear", or "untested" with too few trials."""
    bounds = np.full((len(metrics), 2, len(_METRICS)), np.nan)
    verdicts = ["untested"] * len(metrics)
    for row, curves in enumerate(draws):
        if curves is None:
            continue
        design = without(problem.experiment.drift, problem.designs[row * len(problem.designs) // len(draws)])
        agreement = curves @ (design.T @ (design @ np.median(curves, axis=0)))
        # Stricter than the intervals, since the shape that draws must agree with was fitted to these data.
        verdicts[row] = "clear" if (agreement > 0).mean() > 0.99 else "unclear"
        # The draws of a clear response are measured on its own lobe, not on a larger swing of their noise.
        sign = np.sign(metrics["amplitude"][row])
        measure = partial(measure_lobe, sign=sign) if verdicts[row] == "clear" else measure_hrf
        measured = [list(vars(measure(problem.lags_s, curve)).values()) for curve in curves]
        bounds[row] = np.quantile(np.nan_to_num(measured), (0.025, 0.975), axis=0)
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


def _headline(metrics: pd.DataFrame) -> str:
    told = metrics[metrics["response"] != "unclear"]
    if told.empty:
        return "No region shows a response that is clear from trial to trial."
    caveat = (
        " With so few trials, how sure this is cannot be told."
        if (told["response"] == "untested").all()
        else ""
    )
    if metrics["source"].nunique() == 1 and len(told) <= _LISTED:
        peaks = ", ".join(
            f"{row.peak_latency_s:.1f} s in {row.region}" + " (a fall)" * (row.amplitude < 0)
            for row in told.itertuples()
        )
        unclear = len(metrics) - len(told)
        rest = f" No clear response in {unclear} of {len(metrics)} regions." if unclear else ""
        return f"The HRF peaks at {peaks}.{rest}{caveat}"
    latencies = told["peak_latency_s"]
    which = (
        f"The {len(told)} HRFs"
        if caveat or len(told) == len(metrics)
        else f"{len(told)} of {len(metrics)} HRFs are clear. They"
    )
    return (
        f"{which} peak from {latencies.min():.1f} to {latencies.max():.1f} s, "
        f"with a median of {latencies.median():.1f} s.{caveat}"
    )


def _warnings(
    problem: Problem, metrics: pd.DataFrame, hrfs: dict[str, np.ndarray], trials: list[Trials]
) -> list[str]:
    warnings = []
    if few := [name for name, count in zip(hrfs, problem.repeats, strict=True) if count < FEWEST_TRIALS]:
        remedy = " Pool the conditions to get intervals." if len(hrfs) > 1 else ""
        warnings.append(
            f"There are fewer than {FEWEST_TRIALS} separate trials of {_listed(few)}, so there are no "
            f"intervals and the estimate may be mostly noise.{remedy}"
        )
    names = metrics["region"] if len(hrfs) == 1 else metrics["region"] + " (" + metrics["source"] + ")"
    unclear = metrics["response"] == "unclear"
    if unclear.any():
        warnings.append(
            f"No clear response in {_listed(list(names[unclear]))}: disregard its latency and width."
        )
    ends = np.concatenate([np.abs(curves[-1]) for curves in hrfs.values()])
    if (cut := (ends > 0.25 * metrics["amplitude"].abs()) & (metrics["response"] == "clear")).any():
        warnings.append(
            f"The HRF has not died away at its end in {_listed(list(names[cut]))}. Raise its length."
        )
    frame_s = 1 / problem.experiment.rate_hz
    if (early := (metrics["peak_latency_s"] < frame_s / 2) & ~unclear).any():
        warnings.append(
            f"The HRF peaks within half a frame of the onset in {_listed(list(names[early]))}. It is too "
            "fast for this frame rate, or the onsets are late, or this is motion."
        )
    if any(len(each.groups) > 1 for each in trials):
        warnings.append(
            "One HRF was fitted to stimuli of several durations, which assumes a linear response. "
            "The Volterra method tests that."
        )
    warnings += _confounded(problem)
    return warnings


def _confounded(problem: Problem) -> list[str]:
    """A warning if some sources' stimuli are nearly combinations of the others and drift."""
    stimuli = np.column_stack(
        [design[:, : max(2, design.shape[1] // 8)].sum(axis=1) for design in problem.designs]
    )
    stimuli = without(problem.experiment.drift, stimuli)
    stimuli /= np.linalg.norm(stimuli, axis=0) + 1e-300
    inflation = np.diag(np.linalg.inv(stimuli.T @ stimuli + 1e-9 * np.eye(stimuli.shape[1])))
    names = [name for name, factor in zip(problem.events, inflation, strict=True) if factor > 20]
    if not names:
        return []
    return [
        f"The timing of {_listed(names)} leaves their responses hard to tell apart, or from the baseline."
    ]


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + rest
