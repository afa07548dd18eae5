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
    condition: str | None = setting(
        None, "Condition", "If left empty, all conditions are pooled.", choices="conditions"
    )


def _analyse(recording: Recording, parameters: CorrelationParameters, context: Context) -> Findings:
    context.progress("Correlating", 0.0)
    # A plane that is imaged later sees the stimulus earlier in its frames.
    lags_s = parameters.lag_s - recording.space.offsets_s
    stimulus = np.array([recording.stimulus(parameters.condition, lag_s, weighted=True) for lag_s in lags_s])
    if not stimulus.std(axis=1).any():
        raise InputError(
            f"At a lag of {parameters.lag_s:g} s the stimulus never changes within the recording. "
            "Choose a smaller lag, or check the events."
        )
    r = correlation_maps(recording.data, stimulus[:, np.newaxis])[0]
    if np.isnan(r).all():
        raise InputError(
            "Every pixel is constant, so none has a correlation. Check that this is the right array."
        )
    voxel = tuple(map(int, np.unravel_index(np.nanargmax(r), r.shape)))
    peak, trough = float(r[voxel]), np.nanmin(r)
    falls = f" The strongest is negative: r = {trough:.3f}." if -trough > abs(peak) else ""
    return Findings(
        headline=f"The correlation peaks at r = {peak:.3f}, {_place(recording, voxel)}.{falls}",
        description=(
            f"Each pixel's time course was correlated (Pearson) with the "
            f"{'weighted' if recording.events.is_weighted else 'on/off'} stimulus "
            f"({parameters.condition or 'all conditions pooled'}), delayed by {parameters.lag_s:g} s."
        ),
        parts=[Map(title="Correlation with the stimulus", values=r, label=CORRELATION, threshold=0.3)],
        arrays={"r": r},
        summary={
            "peak_r": peak,
            **dict(zip(("peak_column", "peak_row", "peak_plane"), voxel[::-1], strict=False)),
        },
    )


def _place(recording: Recording, voxel: tuple[int, ...]) -> str:
    *plane, row, column = voxel
    within = f" of plane {plane[0] + 1}" if plane else ""
    if recording.grid is None:
        return f"in row {row}, column {column}{within}"
    depth_mm, lateral_mm = np.multiply((row, column), recording.grid.pixel_mm) + recording.grid.origin_mm
    return f"at depth {depth_mm:.2f} mm, lateral {lateral_mm:.2f} mm (row {row}, column {column}{within})"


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
