"""The correlation of every pixel with the delayed stimulus (Erol et al. 2022)."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Method, Parameters, setting
from fusdash.methods.citations import EROL_2022
from fusdash.model import Findings, InputError, Recording
from fusdash.model.parts import CORRELATION, Map
from fusdash.numerics.stats.correlation import correlation_maps


class CorrelationParameters(Parameters):
    lag_s: float = setting(
        0.0, "Lag", "How long after the stimulus the response is sought.", unit="s", ge=-600, le=600
    )
    condition: str | None = setting(None, "Condition", "Empty pools all conditions.", choices="conditions")


def _analyse(recording: Recording, parameters: CorrelationParameters, context: Context) -> Findings:
    context.progress("Correlating", 0.0)
    stimulus = recording.stimulus(parameters.condition, parameters.lag_s)
    if stimulus.std() == 0:
        raise InputError(
            f"At a lag of {parameters.lag_s:g} s the stimulus never changes within the recording. "
            "Choose a smaller lag, or check the events."
        )
    r = correlation_maps(recording.data, stimulus[np.newaxis])[0]
    if np.isnan(r).all():
        raise InputError(
            "Every pixel is constant, so none has a correlation. Check that this is the right array."
        )
    row, column = np.unravel_index(np.nanargmax(r), r.shape)
    trough = np.nanmin(r)
    falls = f" The strongest is negative: r = {trough:.3f}." if -trough > abs(r[row, column]) else ""
    return Findings(
        headline=f"The correlation peaks at r = {r[row, column]:.3f}, in row {row}, column {column}.{falls}",
        description=(
            f"Each pixel's time course was correlated (Pearson) with the on/off stimulus "
            f"({parameters.condition or 'all conditions pooled'}), delayed by {parameters.lag_s:g} s."
        ),
        parts=[Map(title="Correlation with the stimulus", values=r, label=CORRELATION, threshold=0.3)],
        arrays={"r": r},
        summary={"peak_r": float(r[row, column]), "peak_row": int(row), "peak_column": int(column)},
    )


METHOD = Method(
    name="correlation",
    title="Correlation map",
    question="Which pixels follow the stimulus at a given lag?",
    parameters=CorrelationParameters,
    kinds=IMAGE_KINDS,
    needs_events=True,
    analyse=_analyse,
    citations=(EROL_2022,),
)
