"""The parameters of the glm method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import setting
from fusdash.methods.first_level.parameters import InputParameters
from fusdash.numerics.stats.gls import Noise


class GlmParameters(InputParameters):
    contrast: str | None = setting(
        None,
        "Contrast",
        "For example face - house, or (a + b) / 2 - c. If left empty, all conditions are tested against "
        "rest.",
    )
    hrf: Literal["gamma", "glover", "spm", "estimated", "previous", "none"] | None = setting(
        None,
        "HRF",
        "estimated: from this recording. previous: from the result that this run starts from. If left empty, "
        "it is previous when you start from a result, gamma for rodent fUS, and glover for slow responses.",
    )
    fdr: float = setting(
        0.05, "False discovery rate", "The expected share of false pixels among those shown.", gt=0, lt=1
    )
    peak_s: float = setting(1.5, "Peak latency", "Of the gamma HRF.", unit="s", advanced=True, ge=0.1, le=30)
    fwhm_s: float = setting(2.0, "Width", "Of the gamma HRF.", unit="s", advanced=True, ge=0.1, le=30)
    hrf_region: str | None = setting(
        None,
        "Region of the HRF",
        "In the earlier result. If left empty, its regions are averaged.",
        advanced=True,
    )
    noise: Noise | None = setting(
        None,
        "Noise model",
        "spectrum extends AR(1) to the slow noise of fast recordings. If left empty, it is spectrum "
        "from 1 Hz up, and ar1 below.",
        advanced=True,
    )
    trend_order: int | None = setting(
        None,
        "Polynomial drift",
        "Its order. If left empty, it is 2 from 1 Hz up, and 0 below, as is usual in fMRI.",
        advanced=True,
        ge=0,
        le=10,
    )
