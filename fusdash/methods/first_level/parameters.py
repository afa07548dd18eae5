"""The parameters that the first-level methods share."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import Parameters, setting
from fusdash.methods.confounds import ConfoundParameters
from fusdash.numerics.hrf.gamma import PriorName


class TimingParameters(Parameters):
    prior: PriorName | None = setting(
        None,
        "Kind of HRF",
        "rodent: lasts up to 8 s. slow: up to 24 s, as in primates and fMRI. If left empty, it is chosen "
        "from the frame rate and the response.",
        advanced=True,
    )
    hrf_length_s: float | None = setting(
        None,
        "HRF length",
        "If left empty, it follows the kind of HRF.",
        unit="s",
        advanced=True,
        gt=0,
        le=120,
    )
    high_pass_hz: float | None = setting(
        None,
        "Drift cut-off",
        "Slower changes are fitted as drift; 0 fits none. If left empty, it is 0.01 Hz, or lower "
        "for a slow stimulus.",
        unit="Hz",
        advanced=True,
        ge=0,
        le=1,
    )
    timing: Literal["exact", "frames"] | None = setting(
        None,
        "Onset timing",
        "frames: a block began half a frame before its first frame, as suits a 0/1 stimulus. exact: at its "
        "stated onset. If left empty, frames is used when the onsets lie on frames.",
        advanced=True,
    )


class InputParameters(ConfoundParameters, TimingParameters):
    inputs: tuple[str, ...] = setting(
        (),
        "Continuous inputs",
        "Signals, such as running speed or calcium, that drive a response through an HRF.",
        choices="regressors",
        starts_empty=True,
    )
