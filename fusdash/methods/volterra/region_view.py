"""One region's predictions, kernels and scores, as parts of a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.methods.volterra.training import ORDERS, Plan, RegionFit
from fusdash.model.parts import Curves, Hrfs, Line, Matrix, Part, Table
from fusdash.numerics.hrf.volterra import kernels

_SHOWN_REPETITIONS = 6


def region_parts(
    plan: Plan, fit: RegionFit, errors: pd.DataFrame, correlations: pd.DataFrame, region: str, unit: str
) -> list[Part]:
    parts = [
        *_prediction_parts(plan, fit, region, unit),
        *_kernel_parts(plan, fit, region, unit),
        *_table_parts(errors, correlations),
    ]
    return [replace(part, component=region) for part in parts]


def _prediction_parts(plan: Plan, fit: RegionFit, region: str, unit: str) -> list[Part]:
    parts: list[Part] = []
    for i, group in enumerate(plan.groups):
        shown = group.tested if group.tested.any() else ~group.tested
        name = f"Held-out mean of {shown.sum()}" if group.tested.any() else "The only trial, used in training"
        title, x, axis = (
            f"Prediction for stimuli of {group.duration_s:g} s",
            group.lags_s,
            "Time after onset (s)",
        )
        if group.continuous:
            title, name, axis = (
                "Prediction of held-out data",
                "Data",
                "Time, with held-out parts end to end (s)",
            )
            x = np.arange(shown.sum() * len(x)) / plan.experiment.rate_hz
        has_offset = 0 < group.duration_s < group.lags_s[-1] and not group.continuous
        lines = (
            Line(name, group.pooled(fit.trials[i][shown]), "data"),
            Line("Order 1", group.pooled(fit.predicted[1][i][shown]), "baseline"),
            Line("Order 2", group.pooled(fit.predicted[2][i][shown]), region=region),
        )
        parts.append(
            Curves(
                title=title,
                x=x,
                lines=lines,
                x_label=axis,
                y_label=f"Change ({unit})",
                marks={"off": group.duration_s} if has_offset else {},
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
    note = (
        "MSE is the mean squared error, and the ratio is that of order 1 to order 2. Order 2 always fits "
        "the training data better, so rely on the held-out ratio."
    )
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
