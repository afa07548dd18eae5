"""The findings of the hrf method."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fusdash.methods.first_level.collinearity import collinearity
from fusdash.methods.first_level.regions import Regions
from fusdash.methods.first_level.setup import Setup
from fusdash.methods.hrf import wording
from fusdash.methods.hrf.fitting import METRICS, Fits
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.methods.hrf.trial_view import cut_trials, trial_parts, trial_tables
from fusdash.methods.region_tables import fit_part, hrf_tables
from fusdash.model import Component, Findings, Recording
from fusdash.model.parts import Hrfs, Line, Part, Table, TimeCourse
from fusdash.numerics.stats.linear import project_out

_TERMS = {
    "onset_share": "Onset transient (%)",
    "offset_share": "Offset transient (%)",
    "undershoot_ratio": "Undershoot (%)",
}


def report(
    recording: Recording, setup: Setup, regions: Regions, fits: Fits, parameters: HrfParameters
) -> Findings:
    experiment, count = setup.experiment, len(regions.names)
    response = np.column_stack([each.responses.sum(axis=(0, 1)) for each in fits.estimates])
    residual = project_out(experiment.nuisance, regions.values - response)
    explained = 1 - (residual**2).sum(axis=0) / (project_out(experiment.nuisance, regions.values) ** 2).sum(
        axis=0
    )
    whole = regions.fit_table(
        {parameters.model: (response, regions.values - response - residual)}, experiment.times_s
    )
    residual[experiment.bad] = np.nan
    deviations = np.nanstd(response + residual, axis=0)
    trials = {
        name: cut_trials(experiment, name, source, fits.lags_s, kernels, residual, regions.offsets_s)
        for (name, source), kernels in zip(fits.sources.items(), fits.kernels, strict=True)
        if source not in experiment.inputs
    }
    units = {name: f"{regions.unit}/s{setup.per(source)}" for name, source in fits.sources.items()}

    hrfs = dict(zip(fits.sources, fits.kernels.sum(axis=1), strict=True))
    tables = hrf_tables(hrfs, regions.names, fits.lags_s)
    low, high = fits.bands.swapaxes(2, 3).reshape(2, -1)
    tables["hrfs"] = tables["hrfs"].assign(low=low, high=high)
    rows = pd.DataFrame(fits.rows)
    tables["hrf_metrics"] = metrics = (
        tables["hrf_metrics"]
        .join(rows.loc[:, :"response"])
        .assign(
            amplitude_unit=np.repeat(list(units.values()), count),
            trials=np.repeat([len(trials[name].events) if name in trials else 0 for name in hrfs], count),
            fano_factor=np.concatenate(
                [
                    trials[name].fano_factors(deviations) if name in trials else np.full(count, np.nan)
                    for name in hrfs
                ]
            ),
            r_squared=np.tile(explained, len(hrfs)),
        )
        .join(rows.loc[:, "latency_determined":])
    )
    expected = {name: experiment.typical_response(source) for name, source in fits.sources.items()}
    design = collinearity(recording, setup, expected, regions.values)

    parts: list[Part] = []
    for k, name in enumerate(hrfs):
        chosen = metrics[metrics["source"] == name]
        parts += [
            _hrf_part(name, fits.lags_s, hrfs[name], fits.bands[:, k], chosen, is_input=name not in trials),
            _metrics_part(name, chosen),
            *(trial_parts(trials[name], regions, experiment.hrf_length_s) if name in trials else []),
        ]
    score = (metrics["response"] == "clear").astype(int) + metrics["latency_determined"]
    return Findings(
        headline=wording.headline(metrics, parameters),
        description=wording.description(setup, regions, parameters),
        components=[_component(str(name), chosen) for name, chosen in metrics.groupby("source", sort=False)],
        parts=[*parts, *_fit_parts(regions, response, residual, experiment.times_s), *design.parts],
        tables=tables
        | {"fit": whole, "collinearity": design.table}
        | trial_tables(list(trials.values()), regions),
        summary={
            "hrf_length_s": experiment.hrf_length_s,
            "timing": "frames" if experiment.on_frames else "exact",
            "amplitude_unit": f"{regions.unit}/s",
            "r_squared": dict(zip(regions.names, explained.tolist(), strict=True)),
            "held_out_r_squared": dict(zip(regions.names, rows["held_out_r_squared"], strict=False)),
            "terms": {
                name: sorted(each.terms) for name, each in zip(regions.names, fits.estimates, strict=True)
            },
        },
        warnings=[
            *wording.warnings(experiment, fits, metrics),
            *design.warnings,
            *setup.warnings,
            *regions.warnings,
        ],
        notes=wording.notes(regions, fits, metrics, list(trials.values()), parameters),
        lead=str(score.groupby(metrics["source"], sort=False).sum().idxmax()),
        component_noun="condition" if len(trials) == len(hrfs) else "source",
    )


def _hrf_part(
    source: str,
    lags_s: np.ndarray,
    hrfs: np.ndarray,
    bands: np.ndarray,
    metrics: pd.DataFrame,
    is_input: bool,
) -> Part:
    lines = []
    for row, hrf, (low, high) in zip(metrics.itertuples(), hrfs.T, np.moveaxis(bands, -1, 0), strict=True):
        band = {"low": low, "high": high} if np.isfinite(low).all() else {}
        lines.append(Line(row.region, hrf, region=row.region, faint=row.response == "unclear", **band))
    cause = (
        "a brief pulse of the input, of one unit for one second"
        if is_input
        else "one second of stimulus given at once"
    )
    return Hrfs(
        title="HRFs",
        component=source,
        x=lags_s,
        lines=tuple(lines),
        y_label=f"Response ({metrics['amplitude_unit'].iloc[0]})",
        note=f"The response to {cause}. Shaded bands are 95% intervals. Faint curves are not clear "
        f"responses.",
    )


def _metrics_part(source: str, metrics: pd.DataFrame) -> Part:
    terms = {name: title for name, title in _TERMS.items() if (metrics[name] > 0).any()}
    rows = []
    for row in metrics.to_dict("records"):
        has_shape = row["latency_determined"] or row["response"] == "untested"
        rows.append(
            {
                "Region": row["region"],
                "Response": row["response"],
                "Peak latency (s)": _with_interval(row, "peak_latency_s", ".2f")
                if has_shape
                else "not determined",
                "Width (s)": _with_interval(row, "fwhm_s", ".2f") if has_shape else "not determined",
                f"Amplitude ({row['amplitude_unit']})": _with_interval(row, "amplitude", ".3g"),
                **{title: round(100 * row[name]) for name, title in terms.items()},
                "Fano factor": row["fano_factor"],
                "R²": row["r_squared"],
                "Held-out R²": row["held_out_r_squared"],
            }
        )
    note = (
        "The width is measured at half height. A low Fano factor means that the trials are of similar size. "
        "R² is that of the whole model, after drift and confounds are removed."
    )
    if terms:
        note += (
            " Transients are shares of the response's area, and the undershoot is relative to the main "
            "lobe's."
        )
    frame = pd.DataFrame(rows).dropna(axis=1, how="all")
    return Table(title="Latency, width and amplitude", component=source, frame=frame, note=note)


def _with_interval(row: dict[str, Any], name: str, form: str) -> str:
    low, high = (row[METRICS[name].format(end)] for end in ("low", "high"))
    return f"{row[name]:{form}} " + (
        f"(95% CI {low:{form}} to {high:{form}})" if np.isfinite(low) else "(no interval)"
    )


def _fit_parts(
    regions: Regions, response: np.ndarray, residual: np.ndarray, times_s: np.ndarray
) -> list[Part]:
    label = f"Change ({regions.unit})"
    lines = tuple(Line("Residual", residual[:, i], region=name) for i, name in enumerate(regions.names))
    note = "If it follows the stimulus, the trials differ in size or the model's shape is wrong."
    removed = "Drift and any confounds are removed."
    return [
        fit_part(response + residual, {"Fit": response}, regions.names, times_s, label, removed),
        TimeCourse(
            title="Residual", x=times_s, lines=lines, y_label=label, stacked=True, note=note, diagnostic=True
        ),
    ]


def _component(source: str, metrics: pd.DataFrame) -> Component:
    values = {"Trials": float(trials)} if (trials := metrics["trials"].iloc[0]) else {}
    if metrics["latency_determined"].any():
        values["Earliest peak (s)"] = float(metrics["peak_latency_s"][metrics["latency_determined"]].min())
    return Component(source, source, values)
