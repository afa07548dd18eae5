"""The findings of the volterra method."""

from __future__ import annotations

from typing import get_args

import numpy as np
import pandas as pd

from fusdash.methods.first_level.collinearity import collinearity
from fusdash.methods.first_level.regions import Regions
from fusdash.methods.first_level.setup import Setup
from fusdash.methods.region_tables import fit_part
from fusdash.methods.volterra.region_view import region_parts
from fusdash.methods.volterra.scores import correlation_table, error_table, overall_correlation
from fusdash.methods.volterra.training import ORDERS, Model, Plan, RegionFit
from fusdash.methods.volterra.verdict_view import headline, verdict_part
from fusdash.model import Component, Findings, Recording
from fusdash.model.wording import listed
from fusdash.numerics.hrf.linearity import Answer, Verdict
from fusdash.numerics.hrf.volterra import kernels
from fusdash.numerics.stats.gls import false_discovery_q

_FALSE_DISCOVERY_RATE = 0.05


def report(
    recording: Recording,
    setup: Setup,
    plan: Plan,
    regions: Regions,
    fits: list[RegionFit],
    verdicts: list[Verdict],
    drift: np.ndarray,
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
    parts = [verdict_part(linearity)]
    for name, fit, error, correlation in zip(names, fits, errors, correlations, strict=True):
        parts += region_parts(plan, fit, error, correlation, name, regions.unit)
    drift = drift + np.column_stack([fit.baseline for fit in fits])
    responses = {order: np.column_stack([fit.responses[order] for fit in fits]) for order in ORDERS}
    shown = {f"Order {order}": values for order, values in responses.items()}
    note = "Baseline, drift and any confounds are removed. These kernels were fitted to all trials."
    parts.append(fit_part(regions.values - drift, shown, names, times, f"Change ({regions.unit})", note))
    experiment = plan.experiment
    modelled = experiment.sources if plan.source else (None, *experiment.inputs)
    expected = {each or "all": experiment.typical_response(each) for each in modelled}
    design = collinearity(recording, setup, expected, regions.values)
    return Findings(
        headline=f"For the input {plan.source}: " * (plan.source in experiment.inputs)
        + headline(names, verdicts),
        description=regions.describe() + f"{_description(plan)} {setup.describe()}",
        components=[_component(row) for row in linearity.to_dict("records")],
        parts=[*parts, *design.parts],
        arrays=_arrays(plan, fits),
        tables={
            "fit": regions.fit_table(
                {f"order{o}": (values, drift) for o, values in responses.items()}, times
            ),
            "linearity": linearity,
            "collinearity": design.table,
            "errors": _by_region(names, errors),
            "correlations": _by_region(names, correlations),
        },
        summary={
            "nonlinear": any(verdict.answer == "nonlinear" for verdict in verdicts),
            "regions": linearity.set_index("region").to_dict("index"),
            "durations_s": [group.duration_s for group in plan.groups],
        },
        warnings=[*_warnings(plan, names, verdicts), *design.warnings],
        notes=_notes(plan),
        lead=min(zip(names, verdicts, strict=True), key=lambda pair: get_args(Answer).index(pair[1].answer))[
            0
        ],
        component_noun="region",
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


def _warnings(plan: Plan, names: tuple[str, ...], verdicts: list[Verdict]) -> list[str]:
    parameters, events, warnings = plan.parameters, plan.events, []
    if not plan.groups[0].continuous and (len(plan.groups) == 1 or parameters.training == "each"):
        warnings.append(
            "Kernels trained on one stimulus duration are poorly determined: the second-order kernel can "
            "trade with the first. Do not interpret its shape."
        )
    if len(events.conditions) > len(plan.groups):
        warnings.append(
            "The conditions were pooled as if they differed only in duration. If they also differ in "
            "strength, choose one."
        )
    q = false_discovery_q(np.array([verdict.p for verdict in verdicts]))
    lucky = [
        name
        for name, verdict, q_value in zip(names, verdicts, q, strict=True)
        if verdict.answer == "nonlinear" and q_value > _FALSE_DISCOVERY_RATE
    ]
    if lucky:
        warnings.append(
            f"Among {np.isfinite(q).sum()} tested regions, the nonlinearity of {listed(lucky)} may be "
            f"chance: it does not pass a false discovery rate of {_FALSE_DISCOVERY_RATE:g}."
        )
    falling = [name for name, verdict in zip(names, verdicts, strict=True) if verdict.falls]
    if falling and parameters.nonnegative:
        warnings.append(
            f"The response falls in {listed(falling)}, which a non-negative first kernel cannot follow. "
            "Turn off 'Non-negative first kernel'. The verdict is not affected."
        )
    if parameters.match_energy and len(plan.groups) > 1:
        warnings.append(
            "Matching energies makes even a linear system favour order 2 in the kernels and tables. "
            "The verdict does not use it."
        )
    return warnings


def _notes(plan: Plan) -> list[str]:
    single = [f"{group.duration_s:g} s" for group in plan.groups if not group.tested.any()]
    return [f"Stimuli of {', '.join(single)} occur only once, so none of them could be held out."] * bool(
        single
    )


def _description(plan: Plan) -> str:
    parameters = plan.parameters
    is_filtered = 0 < (parameters.low_pass_hz or 0) < plan.experiment.rate_hz / 2
    steps = {
        "pixels were standardised before averaging": parameters.standardise_pixels,
        f"a fifth-order {parameters.low_pass_hz} Hz Butterworth low-pass was applied": is_filtered,
        "each trial's baseline was removed": parameters.baseline == "trial",
        "the fitted drift was removed": parameters.baseline == "drift",
        "trials were averaged by duration": parameters.average_trials,
        "each duration's energy was matched to its stimulus": parameters.match_energy,
    }
    penalty = "chosen by cross-validation" if parameters.penalty is None else f"of {parameters.penalty:g}"
    subject, scope, held = "", "across durations", "each duration's repetitions"
    if plan.groups[0].continuous:
        subject, scope, held = (
            f" for {plan.source}, taken about its mean,",
            "to the whole recording",
            "its equal parts",
        )
    elif parameters.training == "each":
        scope = "for each duration"
    return (
        f"Volterra kernels of first and second order{subject} were expanded in {parameters.bases} gamma "
        f"functions peaking from {plan.peaks_s[0]:.2g} to {plan.peaks_s[-1]:.2g} s, and fitted "
        f"{scope} with an L1 "
        f"penalty {penalty}{' and a non-negative first kernel' if parameters.nonnegative else ''}. Before "
        f"that, {'; '.join(step for step, used in steps.items() if used)}. Predictions were scored on "
        f"{parameters.held_out:.0%} of {held}, held out at random; the reported kernels "
        "use all. Linearity was tested separately, on the unfiltered series: a piecewise linear HRF against "
        "added second-order terms, by sign flips over trials (p < 0.01) and the error on trials left out."
    )
