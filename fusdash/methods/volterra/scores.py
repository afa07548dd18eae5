"""The paper's tables of error and correlation, on repetitions that the kernels have not seen."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.volterra.training import ORDERS, Plan, RegionFit
from fusdash.numerics.stats.correlation import pearson
from fusdash.numerics.stats.trials import finite_mean

_FEWEST_SAMPLES = 4


def error_table(plan: Plan, fit: RegionFit) -> pd.DataFrame:
    """For each duration, the mean squared error of both orders on the training and the held-out average."""
    rows = []
    for i, group in enumerate(plan.groups):
        row = {"duration_s": group.duration_s}
        for name, chosen in (("training", ~group.tested), ("held_out", group.tested)):
            row[f"{name}_trials"] = int(chosen.sum())
            for order in ORDERS:
                error = group.pooled((fit.trials[i] - fit.predicted[order][i])[chosen])
                row[f"{name}_mse_order{order}"] = float(finite_mean(error**2))
            row[f"{name}_improvement"] = row[f"{name}_mse_order1"] / (row[f"{name}_mse_order2"] or np.nan)
        rows.append(row)
    return pd.DataFrame(rows)


def correlation_table(plan: Plan, fit: RegionFit) -> pd.DataFrame:
    """For each duration and order, r with the held-out average, then with each held-out repetition."""
    rows = []
    for i, group in enumerate(plan.groups):
        data = fit.trials[i][group.tested]
        for order in ORDERS if len(data) else ():
            predicted = fit.predicted[order][i][group.tested]
            pairs = {"average": (group.pooled(data), group.pooled(predicted))}
            pairs |= {str(k + 1): pair for k, pair in enumerate(zip(data, predicted, strict=True))}
            rows += [(group.duration_s, order, name, _r(*pair)) for name, pair in pairs.items()]
    return pd.DataFrame(rows, columns=["duration_s", "order", "repetition", "r"])


def overall_correlation(plan: Plan, fit: RegionFit, order: int) -> float:
    """r over the held-out averages of all durations, end to end."""
    data, predicted = (
        np.concatenate(
            [group.pooled(trials[group.tested]) for trials, group in zip(each, plan.groups, strict=True)]
        )
        for each in (fit.trials, fit.predicted[order])
    )
    return _r(data, predicted)


def _r(data: np.ndarray, predicted: np.ndarray) -> float:
    known = np.isfinite(data)
    return pearson(data[known], predicted[known]) if known.sum() >= _FEWEST_SAMPLES else np.nan
