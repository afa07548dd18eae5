"""The findings of trial averages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusdash.methods.average.parameters import AverageParameters
from fusdash.methods.average.trials import FEW_TRIALS, Condition, Trials
from fusdash.methods.confounds import Nuisance
from fusdash.model import Component, Findings, Recording
from fusdash.model.parts import Curves, Line, Map, Matrix, Movie, Part, Table
from fusdash.model.wording import counted, listed
from fusdash.numerics.hrf.gamma import measure_lobes
from fusdash.numerics.stats.averages import Mean
from fusdash.numerics.stats.gls import false_discovery_q
from fusdash.numerics.stats.trials import finite_mean

_LEVEL = 0.05
_REGIONS_WITH_SINGLE_TRIALS = 6
_TIME_LABEL = "Time after onset (s)"
_COLUMNS = {
    "averages": ["source", "region", "time_s", "value", "low", "high"],
    "responses": [
        "source",
        "region",
        "mean_response",
        "peak",
        "time_to_peak_s",
        "low",
        "high",
        "p",
        "trials",
    ],
    "trials": ["source", "region", "trial", "onset_s", "mean_response", "excluded"],
}


@dataclass(frozen=True, eq=False)
class PixelAverages:
    movies: np.ndarray  # (condition, lag, [plane,] depth, lateral)
    responses: np.ndarray  # (condition, [plane,] depth, lateral), like the next two
    errors: np.ndarray
    p: np.ndarray


def report(
    recording: Recording,
    chosen: AverageParameters,
    trials: Trials,
    changes: dict[str, np.ndarray],
    pixels: PixelAverages | None,
    noise: Nuisance,
    percent: bool,
) -> Findings:
    """`changes` holds each condition's trials (trial, lag, region), the excluded ones too."""
    label = "Change (%)" if percent else "Change (units of the data)"
    pieces = [_tables(trials, c, changes[c.name], recording.regions) for c in trials.conditions if changes]
    tables = {
        name: pd.concat([piece[name] for piece in pieces], ignore_index=True)[columns]
        if pieces
        else pd.DataFrame(columns=columns)
        for name, columns in _COLUMNS.items()
    }
    responses = tables["responses"]
    responses["q"] = false_discovery_q(responses["p"].to_numpy(float))
    parts: list[Part] = []
    for i, condition in enumerate(trials.conditions):
        if pixels:
            parts += _pixel_parts(trials, condition.name, pixels, i, label)
        if changes:
            own = responses[responses["source"] == condition.name]
            parts += _region_parts(trials, condition, changes[condition.name], own, label)
    headline, lead = _headline(trials, responses, pixels, "%" * percent)
    arrays = {"time_s": trials.lags_s}
    if pixels:
        arrays |= {"response": pixels.responses, "p": pixels.p, "movie": pixels.movies}
    return Findings(
        headline=headline,
        description=_description(chosen, trials, noise, percent),
        components=[Component(c.name, c.name, {"Trials": int(c.kept.sum())}) for c in trials.conditions],
        component_noun="condition",
        lead=lead,
        parts=parts,
        arrays=arrays,
        tables=tables,
        summary={
            "conditions": [condition.name for condition in trials.conditions],
            "unit": "%" if percent else "units of the data",
            "excluded_trials": sorted(int(n) for c in trials.conditions for n in c.numbers[~c.kept]),
        },
        warnings=_few_trials(trials),
        notes=_notes(recording, chosen, trials, percent),
    )


def _tables(
    trials: Trials, condition: Condition, changes: np.ndarray, regions: tuple[str, ...]
) -> dict[str, pd.DataFrame]:
    curves, single = Mean.of(changes[condition.kept]), finite_mean(changes[:, condition.is_response], axis=1)
    mean = Mean.of(single[condition.kept])
    period = (trials.lags >= 0) & (trials.lags <= trials.lags[condition.is_response][-1])
    signs = np.where(mean.value < 0, -1, 1)
    time_to_peak_s, _, peak = measure_lobes(trials.lags_s[period], np.nan_to_num(curves.value[period]), signs)
    columns = {
        "averages": {
            "region": np.repeat(regions, len(trials.lags)),
            "time_s": np.tile(trials.lags_s, len(regions)),
            "value": curves.value.T.ravel(),
            "low": (curves.value - curves.margin).T.ravel(),
            "high": (curves.value + curves.margin).T.ravel(),
        },
        "responses": {
            "region": regions,
            "mean_response": mean.value,
            "peak": peak,
            "time_to_peak_s": time_to_peak_s,
            "low": mean.value - mean.margin,
            "high": mean.value + mean.margin,
            "p": mean.p,
            "trials": mean.count,
        },
        "trials": {
            "region": np.repeat(regions, len(single)),
            "trial": np.tile(condition.numbers, len(regions)),
            "onset_s": np.tile(condition.onsets_s, len(regions)),
            "mean_response": single.T.ravel(),
            "excluded": np.tile(condition.exclusions, len(regions)),
        },
    }
    return {name: pd.DataFrame(table).assign(source=condition.name) for name, table in columns.items()}


def _pixel_parts(trials: Trials, name: str, pixels: PixelAverages, index: int, label: str) -> list[Part]:
    errors = pixels.errors[index][np.isfinite(pixels.errors[index])]
    # The movie opens where it is most like the mean response, and is scaled for that, not for an artifact.
    response, movie = np.nan_to_num(pixels.responses[index]), np.nan_to_num(pixels.movies[index])
    peak = int(np.tensordot(movie, response, response.ndim).argmax())
    return [
        Map(
            title="Mean response",
            component=name,
            values=pixels.responses[index],
            label=label,
            threshold=3 * float(np.median(errors)) if errors.size else None,
            note="The threshold starts at three times a typical pixel's standard error. It is not a test.",
        ),
        Movie(
            title="Around the stimulus",
            component=name,
            values=pixels.movies[index],
            times_s=trials.lags_s,
            start_s=float(trials.lags_s[peak]),
            limit=float(np.quantile(np.abs(movie[peak]), 0.999)) or None,
            label=label,
        ),
    ]


def _region_parts(
    trials: Trials, condition: Condition, changes: np.ndarray, responses: pd.DataFrame, label: str
) -> list[Part]:
    regions, curves = list(responses["region"]), Mean.of(changes[condition.kept])
    bands = zip(regions, curves.value.T, curves.margin.T, strict=True)
    shown = pd.DataFrame(
        {
            "Region": regions,
            "Mean response": responses["mean_response"].to_numpy(),
            "95% CI from": responses["low"].to_numpy(),
            "95% CI to": responses["high"].to_numpy(),
            "Adjusted p": responses["q"].to_numpy(),
            "Peak": responses["peak"].where(responses["p"] < _LEVEL).to_numpy(),
            "Time to peak (s)": responses["time_to_peak_s"].where(responses["p"] < _LEVEL).to_numpy(),
        }
    )
    strongest = np.argsort(responses["p"].to_numpy(), kind="stable")[:_REGIONS_WITH_SINGLE_TRIALS]
    return [
        Curves(
            title="Trial average",
            component=condition.name,
            x=trials.lags_s,
            lines=tuple(
                Line(name, y, region=name, low=y - margin, high=y + margin) for name, y, margin in bands
            ),
            x_label=_TIME_LABEL,
            y_label=label,
            marks={"Onset": 0.0, "Offset": condition.duration_s} if condition.duration_s else {"Onset": 0.0},
            note="Shaded bands are 95% confidence intervals over trials.",
        ),
        Table(
            title="Responses",
            component=condition.name,
            frame=shown,
            note="A peak is shown only where the interval of the mean response leaves out zero. The adjusted "
            "p controls the false discovery rate over regions and conditions.",
        ),
        *(
            Matrix(
                title=f"Single trials of {regions[column]}",
                component=condition.name,
                values=changes[condition.kept, :, column],
                x=trials.lags_s,
                y=np.arange(condition.kept.sum()),
                y_names=tuple(map(str, condition.numbers[condition.kept])),
                x_label=_TIME_LABEL,
                y_label="Trial",
                label=label,
                excludes="exclude_trials",
                diagnostic=rank > 0,
            )
            for rank, column in enumerate(strongest)
        ),
    ]


def _headline(
    trials: Trials, responses: pd.DataFrame, pixels: PixelAverages | None, unit: str
) -> tuple[str, str]:
    """The answer, and the condition that it is about."""
    names = [condition.name for condition in trials.conditions]
    if not trials.are_repeated:
        return "No condition has more than one trial, so the responses are shown but not tested.", names[0]
    if responses.empty and pixels:
        counts = [int((false_discovery_q(p[np.isfinite(p)]) < _LEVEL).sum()) for p in pixels.p]
        if not any(counts):
            return "No pixel has a significant mean response (false discovery rate 5%).", names[0]
        lead = names[int(np.argmax(counts))]
        found = counted(max(counts), "pixel")
        return f"The response to {lead} is significant in {found} (false discovery rate 5%).", lead
    clear = responses[responses["q"] < _LEVEL]
    if clear.empty:
        return "No region has a significant mean response (false discovery rate 5%).", names[0]
    best = clear.loc[clear["mean_response"].abs().idxmax()]
    condition = f", for {best.source}" if len(names) > 1 else ""
    return (
        f"The response is significant in {clear['region'].nunique()} of "
        f"{counted(responses['region'].nunique(), 'region')}. It is largest in {best.region}{condition}: "
        f"{best.mean_response:.3g}{unit} (95% CI {best.low:.3g} to {best.high:.3g})."
    ), best.source


def _few_trials(trials: Trials) -> list[str]:
    few = [condition.name for condition in trials.conditions if condition.kept.sum() < FEW_TRIALS]
    warning = (
        f"Fewer than {FEW_TRIALS} trials of {listed(few)} were averaged, so the data say little about how "
        "well the response repeats. Combine runs or animals in a study."
    )
    return [warning] if few else []


def _notes(recording: Recording, chosen: AverageParameters, trials: Trials, percent: bool) -> list[str]:
    notes = []
    for reason in sorted(
        {reason for condition in trials.conditions for reason in condition.exclusions} - {""}
    ):
        numbers = sorted(n for c in trials.conditions for n in c.numbers[c.exclusions == reason])
        notes.append(f"Trials left out ({reason}): {listed([str(number) for number in numbers], 20)}.")
    if not percent and chosen.scale == "automatic":
        notes.append("These data have negative values, so changes are in their own units and not in percent.")
    if recording.events.is_weighted:
        notes.append("The events have weights, which a trial average does not use. HRF fits and the GLM do.")
    return notes


def _description(chosen: AverageParameters, trials: Trials, noise: Nuisance, percent: bool) -> str:
    def period(within: np.ndarray) -> str:
        return f"{trials.lags_s[within][0]:.3g} to {trials.lags_s[within][-1]:.3g} s"

    periods = {period(condition.is_response) for condition in trials.conditions}
    measured = (
        periods.pop()
        if len(periods) == 1
        else "; ".join(f"{period(c.is_response)} for {c.name}" for c in trials.conditions)
    )
    removed = [*(["linear drift"] if chosen.detrend else []), *(["the confounds"] if noise.names else [])]
    kept, total = (sum(count(c.kept) for c in trials.conditions) for count in (np.sum, len))
    sentences = [
        noise.description,
        f"{listed(removed).capitalize()} {'were' if noise.names else 'was'} removed by a regression that "
        "also modelled the responses (finite impulse response model)."
        if removed
        else "",
        f"Each trial was expressed as {'percent change' if percent else 'the change'} from its mean over "
        f"{period(trials.is_baseline)} relative to stimulus onset, and {kept} of {total} trials were "
        f"averaged.",
        f"The mean response was the average over {measured}.",
        "It was tested against zero by a t test over trials, and the false discovery rate was controlled "
        "(Benjamini and Hochberg 1995)."
        if trials.are_repeated
        else "",
    ]
    return " ".join(filter(None, sentences))
