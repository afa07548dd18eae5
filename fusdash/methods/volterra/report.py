"""The findings of the volterra method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.methods.known.regions import Regions
from fusdash.methods.region_tables import fit_part
from fusdash.methods.volterra.linearity import FEWEST_TRIALS, LEAST_EFFECT, LEVEL, Answer, Verdict
from fusdash.methods.volterra.scores import correlation_table, error_table, overall_correlation
from fusdash.methods.volterra.training import ORDERS, Model, Plan, RegionFit
from fusdash.model import Component, Findings
from fusdash.model.parts import Curves, Hrfs, Line, Matrix, Part, Table
from fusdash.signal.trials import trial_mean
from fusdash.signal.volterra import kernels

_SENTENCES: dict[Answer, str] = {
    "nonlinear": "The response is nonlinear in {}",
    "nearly linear": f"The response is linear in {{}}, but for under {LEAST_EFFECT:.1%} of its variance",
    "linear": "Nonlinearity is not established in {}: second order does not clearly beat a linear HRF",
    "no response": "There is no clear response to judge in {}",
    "too few trials": f"Linearity cannot be judged in {{}}: that takes {FEWEST_TRIALS} separate trials",
    "uninformative design": "Linearity cannot be judged in {}: that takes stimuli of several durations, or "
    "ones close enough for their responses to overlap",
}
_SHOWN_REPETITIONS = 6


def report(
    plan: Plan, regions: Regions, fits: list[RegionFit], verdicts: list[Verdict], drift: np.ndarray
) -> Findings:
    names, times = regions.names, plan.experiment.times_s
    linearity = pd.DataFrame(
        {
            "region": names,
            "verdict": [verdict.answer for verdict in verdicts],
            "p": [verdict.p for verdict in verdicts],
            "nonlinear_share": [verdict.effect for verdict in verdicts],
            "error_drop": [verdict.error_drop for verdict in verdicts],
            **{f"held_out_r_order{o}": [overall_correlation(plan, fit, o) for fit in fits] for o in ORDERS},
            **{f"penalty_order{o}": [fit.penalty[o] for fit in fits] for o in ORDERS},
        }
    )
    errors, correlations = (
        [error_table(plan, fit) for fit in fits],
        [correlation_table(plan, fit) for fit in fits],
    )
    parts = [_verdict_part(linearity)]
    for name, fit, error, correlation in zip(names, fits, errors, correlations, strict=True):
        own = [
            *_prediction_parts(plan, fit, name, regions.unit),
            *_kernel_parts(plan, fit, name, regions.unit),
            *_table_parts(error, correlation),
        ]
        parts += [replace(part, component=name) for part in own]
    drift = drift + np.column_stack([fit.baseline for fit in fits])
    responses = {order: np.column_stack([fit.responses[order] for fit in fits]) for order in ORDERS}
    shown = {f"Order {order}": values for order, values in responses.items()}
    note = "Baseline and drift are taken out. These kernels were fitted to all trials."
    parts.append(fit_part(regions.values - drift, shown, names, times, f"Change ({regions.unit})", note))
    return Findings(
        headline=_headline(names, verdicts),
        description=regions.describe() + _description(plan),
        components=[_component(row) for row in linearity.to_dict("records")],
        parts=parts,
        arrays=_arrays(plan, fits),
        tables={
            "fit": regions.fit_table(
                {f"order{o}": (values, drift) for o, values in responses.items()}, times
            ),
            "linearity": linearity,
            "errors": _by_region(names, errors),
            "correlations": _by_region(names, correlations),
        },
        summary={
            "nonlinear": any(verdict.answer == "nonlinear" for verdict in verdicts),
            "regions": linearity.set_index("region").to_dict("index"),
            "durations_s": [group.duration_s for group in plan.groups],
        },
        warnings=_warnings(plan, names, verdicts),
    )


def _arrays(plan: Plan, fits: list[RegionFit]) -> dict[str, np.ndarray]:
    basis = plan.basis(plan.frame_lags_s)

    def stacked(models: list[Model], which: int) -> np.ndarray:
        return np.array([kernels(basis, model.weights)[which] for model in models])

    arrays = {
        "h1": stacked([fit.across[2] for fit in fits], 0),
        "h2": stacked([fit.across[2] for fit in fits], 1),
        "h1_order1": stacked([fit.across[1] for fit in fits], 0),
        "lag_s": plan.frame_lags_s,
    }
    if plan.parameters.training == "each":
        arrays["duration_s"] = np.array([group.duration_s for group in plan.groups])
        for which, name in enumerate(("h1_by_duration", "h2_by_duration")):
            arrays[name] = np.array([stacked(fit.models[2], which) for fit in fits])
    return arrays


def _by_region(names: tuple[str, ...], tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, keys=names, names=["region"]).reset_index(level=0).reset_index(drop=True)


def _component(row: dict) -> Component:
    metrics = {f"Held-out r, order {order}": row[f"held_out_r_order{order}"] for order in ORDERS}
    known = {name: value for name, value in metrics.items() if np.isfinite(value)}
    return Component(row["region"], row["region"], known)


def _headline(names: tuple[str, ...], verdicts: list[Verdict]) -> str:
    sentences = []
    for answer, sentence in _SENTENCES.items():
        own = {
            name: verdict for name, verdict in zip(names, verdicts, strict=True) if verdict.answer == answer
        }
        if not own:
            continue
        sentence = sentence.format(", ".join(own) if len(own) <= 6 else f"{len(own)} regions")
        if answer == "nonlinear":
            effects = sorted(verdict.effect for verdict in own.values())
            amount = " to ".join(dict.fromkeys(f"{effect:.0%}" for effect in (effects[0], effects[-1])))
            kind = "it saturates, and " if all(verdict.saturates for verdict in own.values()) else ""
            sentence += f": {kind}{amount} of its variance is beyond any linear HRF"
        sentences.append(f"{sentence}.")
    return " ".join(sentences)


def _verdict_part(linearity: pd.DataFrame) -> Part:
    # A small p is some evidence, even where second order predicts held-out trials no better.
    unconfirmed = (linearity["verdict"] == "linear") & (linearity["p"] < LEVEL)
    verdicts = linearity["verdict"].replace("linear", "no evidence of nonlinearity")
    frame = pd.DataFrame(
        {
            "Region": linearity["region"],
            "Verdict": verdicts.mask(unconfirmed, "unconfirmed: small p, but no held-out gain"),
            "p": linearity["p"],
            "Nonlinear variance (%)": 100 * linearity["nonlinear_share"],
            "Held-out error removed (%)": 100 * linearity["error_drop"],
            **{f"Held-out r, order {order}": linearity[f"held_out_r_order{order}"] for order in ORDERS},
        }
    )
    note = (
        "Nonlinear means that second-order terms beat a linear HRF of any shape, with p below 0.01 and less "
        "held-out error. r alone can mislead, as order 2 also wins by mending the shape of order 1's kernel."
    )
    return Table(title="Is the response nonlinear?", frame=frame, note=note)


def _prediction_parts(plan: Plan, fit: RegionFit, region: str, unit: str) -> list[Part]:
    parts: list[Part] = []
    for i, group in enumerate(plan.groups):
        shown = group.tested if group.tested.any() else ~group.tested
        name = f"Held-out mean of {shown.sum()}" if group.tested.any() else "The only trial, used in training"
        lines = (
            Line(name, trial_mean(fit.trials[i][shown]), "data"),
            Line("Order 1", trial_mean(fit.predicted[1][i][shown]), "baseline"),
            Line("Order 2", trial_mean(fit.predicted[2][i][shown]), region=region),
        )
        parts.append(
            Curves(
                title=f"Prediction for stimuli of {group.duration_s:g} s",
                x=group.lags_s,
                lines=lines,
                x_label="Time after onset (s)",
                y_label=f"Change ({unit})",
                marks={"off": group.duration_s} if 0 < group.duration_s < group.lags_s[-1] else {},
            )
        )
    return parts


def _kernel_parts(plan: Plan, fit: RegionFit, region: str, unit: str) -> list[Part]:
    lags = plan.lags_s
    basis = plan.basis(lags)
    sets = {"": fit.across}
    if plan.parameters.training == "each":
        sets = {
            f", trained on {group.duration_s:g} s": {order: fit.models[order][i] for order in ORDERS}
            for i, group in enumerate(plan.groups)
        }
    parts: list[Part] = []
    for which, models in sets.items():
        first, second = kernels(basis, models[2].weights)
        alone = Line("In the model of order 1", kernels(basis, models[1].weights)[0], "baseline")
        lines = (Line("In the model of order 2", first, region=region), alone)
        parts.append(Hrfs(title=f"First-order kernel{which}", x=lags, lines=lines, y_label=f"h1 ({unit}/s)"))
        # The far lags are mostly empty, and would leave the kernel a speck in the corner.
        end = np.flatnonzero(np.abs(second).max(axis=0) >= 0.03 * np.abs(second).max())[-1]
        end = max(end + 10, len(lags) // 3)
        parts.append(
            Matrix(
                title=f"Second-order kernel{which}",
                values=second[:end, :end].astype(np.float32),
                x=lags[:end],
                y=lags[:end],
                x_label="Lag (s)",
                y_label="Lag (s)",
                label=f"h2 ({unit}/s²)",
                note="Where it is negative, stimulus at both lags gives less than the sum of its parts. "
                "A narrow spot on the diagonal acts like a part of the first kernel.",
            )
        )
    return parts


def _table_parts(errors: pd.DataFrame, correlations: pd.DataFrame) -> list[Part]:
    columns = {"duration_s": "Duration (s)"}
    for name, title in (("held_out", "Held-out"), ("training", "Training")):
        columns |= {f"{name}_mse_order{order}": f"{title} MSE, order {order}" for order in ORDERS}
        columns[f"{name}_improvement"] = f"{title} ratio"
    note = "Of each duration's mean response. Order 2 always wins in training: trust the held-out ratio."
    parts: list[Part] = [Table(title="Error", frame=errors[list(columns)].rename(columns=columns), note=note)]
    if len(correlations):
        wide = correlations.pivot(index=["duration_s", "order"], columns="repetition", values="r")
        wide = wide[
            ["average", *map(str, range(1, min(wide.shape[1], _SHOWN_REPETITIONS + 1)))]
        ].reset_index()
        wide.columns = [
            "Duration (s)",
            "Order",
            "Average",
            *(f"Repetition {name}" for name in wide.columns[3:]),
        ]
        parts.append(Table(title="Correlation with held-out responses", frame=wide))
    return parts


def _warnings(plan: Plan, names: tuple[str, ...], verdicts: list[Verdict]) -> list[str]:
    parameters, events, warnings = plan.parameters, plan.events, []
    if len(plan.groups) == 1 or parameters.training == "each":
        warnings.append(
            "Kernels trained on one stimulus duration are poorly determined: the second-order kernel can "
            "trade with the first. Do not interpret its shape."
        )
    if single := [f"{group.duration_s:g} s" for group in plan.groups if not group.tested.any()]:
        warnings.append(f"Stimuli of {', '.join(single)} occur only once, so none of them could be held out.")
    if len(events.conditions) > len(plan.groups):
        warnings.append(
            "The conditions were pooled as if they differed only in duration. If they also differ in "
            "strength, choose one."
        )
    falling = [name for name, verdict in zip(names, verdicts, strict=True) if verdict.falls]
    if falling and parameters.nonnegative:
        warnings.append(
            f"The response falls in {', '.join(falling)}, which a non-negative first kernel cannot follow. "
            "Turn that constraint off. The verdict is not affected."
        )
    if parameters.match_energy and len(plan.groups) > 1:
        warnings.append(
            "Matching energies makes even a linear system favour order 2 in the kernels and tables. "
            "The verdict does not use it."
        )
    return warnings


def _description(plan: Plan) -> str:
    parameters = plan.parameters
    steps = {
        "pixels were standardised before averaging": parameters.standardise_pixels,
        f"a fifth-order {parameters.low_pass_hz} Hz Butterworth low-pass was applied": parameters.low_pass_hz,
        "each trial's baseline was removed": parameters.baseline == "trial",
        "the fitted drift was removed": parameters.baseline == "drift",
        "trials were averaged by duration": parameters.average_trials,
        "each duration's energy was matched to its stimulus": parameters.match_energy,
    }
    penalty = "chosen by cross-validation" if parameters.penalty is None else f"of {parameters.penalty:g}"
    return (
        f"Volterra kernels of first and second order were expanded in {parameters.bases} gamma functions "
        f"peaking from {plan.peaks_s[0]:.2g} to {plan.peaks_s[-1]:.2g} s, and fitted "
        f"{'across durations' if parameters.training == 'across' else 'for each duration'} with an L1 "
        f"penalty {penalty}{' and a non-negative first kernel' if parameters.nonnegative else ''}. Before "
        f"that, {'; '.join(step for step, used in steps.items() if used)}. Predictions were scored on "
        f"{parameters.held_out:.0%} of each duration's repetitions, held out at random; the reported kernels "
        "use all. Linearity was tested apart, on the unfiltered series: a piecewise linear HRF against added "
        "second-order terms, by sign flips over trials (p < 0.01) and the error on trials left out. "
        f"{plan.experiment.describe()}"
    )
