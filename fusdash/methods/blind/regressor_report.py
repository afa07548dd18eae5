"""The finished sources, held against the recording's continuous signals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.blind.estimate import BlindEstimate, source_title
from fusdash.methods.regressors import coverage_warnings, regressor_series, uncovered_frames
from fusdash.model import Findings, Recording
from fusdash.model.parts import Table
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.scoring import FOLLOWING_R, lagged_correlations

_TITLES = {
    "source": "Source",
    "regressor": "Signal",
    "r": "r",
    "best_r": "r at the best lag",
    "lag_s": "Best lag (s)",
}


def add_regressor_scores(
    findings: Findings, estimate: BlindEstimate, recording: Recording, hrfs: HrfModel
) -> set[str]:
    """Add the scores to `findings`, and return the names of the sources that follow a signal."""
    names = [each.name for each in recording.regressors if not uncovered_frames(recording, each).all()]
    if not names:
        return set()
    reach = max(1, round(2 * hrfs.latency))
    r = lagged_correlations(estimate.courses, regressor_series(recording, names), reach)
    best = np.abs(r).argmax(axis=0)
    scores = pd.DataFrame(
        {
            "r": r[reach].ravel(),
            "best_r": np.take_along_axis(r, best[None], 0).ravel(),
            "lag_s": (reach - best.ravel()) / hrfs.rate_hz,
        },
        pd.MultiIndex.from_product([list(estimate.named_tasks), names], names=["source", "regressor"]),
    ).reset_index()
    findings.tables["regressor_scores"] = scores
    findings.parts.append(
        Table(
            title="Score against the continuous signals",
            frame=scores.assign(source=scores.source.map(source_title)).rename(columns=_TITLES),
            note="Pearson r of each source with each signal. At a positive lag, the source comes later.",
        )
    )
    findings.notes += coverage_warnings(recording, names)
    following = scores[scores.best_r.abs() >= FOLLOWING_R]
    findings.notes += [
        f"{source_title(row.source)} follows '{row.regressor}' "
        f"(r = {row.best_r:.2f} at a lag of {row.lag_s:.1f} s)."
        for row in following.itertuples()
    ]
    return set(following.source)
