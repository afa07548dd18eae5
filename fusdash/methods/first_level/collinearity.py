"""How well the design can tell its conditions and inputs apart, from each other and from the confounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fusdash.methods.first_level.setup import Setup
from fusdash.methods.regressors import uncovered_frames
from fusdash.model import Recording
from fusdash.model.parts import Table
from fusdash.model.wording import listed
from fusdash.numerics.hrf.design import Signal
from fusdash.numerics.stats.correlation import pearson
from fusdash.numerics.stats.gls import Gls
from fusdash.numerics.stats.linear import orthonormal_basis, project_out, variance_inflation

_MOST_INFLATION = 10  # the usual limit
_NOTABLE_CORRELATION = 0.3
_MOST_SERIES, _SURE_P = 300, 1e-3  # the level holds for all series together
_COLUMNS = {"source": "Source", "vif": "Variance inflation", "closest": "Most similar to", "r": "r"}


@dataclass(frozen=True, eq=False)
class Collinearity:
    table: pd.DataFrame
    parts: list[Table]
    warnings: list[str]


def collinearity(
    recording: Recording, setup: Setup, responses: dict[str, np.ndarray], series: np.ndarray
) -> Collinearity:
    """`responses` are the expected ones (time,) by source, and `series` (time, n) are data.

    Drift and censored frames are set aside first.
    """
    experiment, names = setup.experiment, [*responses, *setup.confounds.names]
    good, count = ~experiment.bad, len(responses)
    drift = orthonormal_basis(experiment.drift[good])
    columns = project_out(drift, np.column_stack([*responses.values(), experiment.confounds])[good])
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    r = columns[:, :count].T @ columns * (1 - np.eye(count, len(names)))
    closest = np.abs(r).argmax(axis=1)
    table = pd.DataFrame(
        {
            "source": list(responses),
            "vif": variance_inflation(columns[:, :count], columns[:, count:]),
            "closest": np.take(names, closest) if len(names) > 1 else "",
            "r": r[np.arange(count), closest] if len(names) > 1 else np.nan,
        }
    )
    inflated = table[table["vif"] > _MOST_INFLATION]
    pairs = [f"{row.source} (most like {row.closest}, r = {row.r:.2f})" for row in inflated.itertuples()]
    warning = (
        f"The design can hardly tell the response to {listed(pairs)} from its other terms: the variance "
        f"inflation factor is above {_MOST_INFLATION}. Expect wide intervals, and real responses that are "
        "missed."
    )
    part = Table(
        title="Collinearity of the design",
        frame=table.rename(columns=_COLUMNS),
        note="The factor by which the other conditions, inputs and confounds raise the variance of each "
        f"estimate. 1 is ideal, and above {_MOST_INFLATION} is a concern.",
        diagnostic=True,
    )
    warnings = [warning] * bool(pairs) + [
        f"{row.closest} follows {row.source} (r = {row.r:.2f}), so it probably holds part of the response, "
        "which then comes out too small. Choose a CompCor region that does not respond."
        for row in table.itertuples()
        if row.closest.startswith("CompCor") and abs(row.r) > 2 * _NOTABLE_CORRELATION
    ]
    return Collinearity(
        table, [part] * (len(names) > 1), warnings + _omitted_inputs(recording, setup, series)
    )


def _omitted_inputs(recording: Recording, setup: Setup, series: np.ndarray) -> list[str]:
    """Warnings of signals that follow the stimulus, and that drive a response which the model lacks."""
    experiment = setup.experiment
    others = [each for each in recording.regressors if each.name not in experiment.inputs]
    if not others or not len(experiment.events):
        return []
    stimulus, warnings = project_out(experiment.nuisance, experiment.typical_response(None)), []
    series = series[:, :: -(-series.shape[1] // _MOST_SERIES)]
    for each in others:
        known = np.isfinite(each.values)
        signal = Signal(each.times_s[known], each.values[known] - each.values[known].mean())
        response = replace(experiment, inputs={each.name: signal}).typical_response(each.name)
        r = pearson(project_out(experiment.nuisance, response), stimulus)
        if abs(r) < _NOTABLE_CORRELATION or uncovered_frames(recording, each).all():
            continue
        design = np.column_stack(
            [response, experiment.plausible_responses(None), experiment.background(None)]
        )
        test = Gls(design, np.eye(1, design.shape[1]), experiment.noise, series)
        if test.fit(series).log_p.min() < np.log(_SURE_P / series.shape[1]):
            warnings.append(
                f"'{each.name}' follows the stimulus (r = {r:.2f}) and has a delayed effect of its own, "
                "which is being taken for a response to the stimulus. To tell the two apart, choose it under "
                "Continuous inputs" + " instead of Confounds" * (each.name in setup.confounds.names) + "."
            )
    return warnings
