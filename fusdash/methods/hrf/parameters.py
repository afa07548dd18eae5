"""The parameters of the hrf method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.methods.first_level.experiment import KnownStimulusParameters


class HrfParameters(RegionParameters, KnownStimulusParameters):
    model: Literal["gamma", "fir", "forward"] = setting(
        "gamma",
        "Model",
        "gamma: one peak, the steadiest. fir: any smooth shape, undershoots too. forward: Fourier-wavelet "
        "deconvolution.",
    )
    pool_conditions: bool = setting(
        False, "Pool conditions", "One HRF for all conditions, as when each has too few trials."
    )
    regularise: bool = setting(
        True,
        "Smoothness prior",
        "Off, fir is plain least squares, and forward shrinks towards zero as published.",
        advanced=True,
    )
