"""The parameters of the hrf method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.methods.first_level.parameters import InputParameters


class HrfParameters(InputParameters, RegionParameters):
    model: Literal["gamma", "fir", "forward"] = setting(
        "gamma",
        "Model",
        "gamma: one peak, with the narrowest intervals. fir: any smooth shape. forward: Fourier-wavelet "
        "deconvolution.",
    )
    adaptation: Literal["auto", "none", "onset", "both"] = setting(
        "auto",
        "Adaptation",
        "Lets the input of a gamma HRF have a transient at the onset, or at both onset and offset. auto "
        "adds them where held-out trials support them. To compare animals, use one choice for all.",
    )
    undershoot: Literal["auto", "none", "always"] = setting(
        "auto",
        "Undershoot",
        "Lets a gamma HRF fall below the baseline after its peak. auto allows it where held-out trials "
        "support it.",
        advanced=True,
    )
    pool_conditions: bool = setting(
        False, "Pool conditions", "Fit one HRF to all conditions. Use it when each has too few trials."
    )
    regularise: bool = setting(
        True,
        "Smoothness prior",
        "When it is off, fir is plain least squares, and forward shrinks towards zero as published.",
        advanced=True,
    )
