"""The parameters of the clean transform."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import model_validator

from fusdash.methods.base import setting
from fusdash.methods.confounds import SignalConfounds
from fusdash.numerics.preprocessing.bursts import OUTLIER_THRESHOLD


def _edge(title: str) -> Any:
    help = "As on the image's axes: in mm, or in pixels where their size is unknown."
    return setting(None, title, help, advanced=True, only_for="pdi")


class CleanParameters(SignalConfounds):
    start_s: float | None = setting(
        None, "Keep from", "If left empty, the copy begins with the first frame.", unit="s", ge=0
    )
    end_s: float | None = setting(
        None, "Keep until", "If left empty, the copy ends with the last frame.", unit="s", gt=0
    )
    depth_from: float | None = _edge("Keep depth from")
    depth_to: float | None = _edge("Keep depth to")
    lateral_from: float | None = _edge("Keep lateral from")
    lateral_to: float | None = _edge("Keep lateral to")
    correct_motion: bool = setting(
        False, "Correct motion", "Undo each frame's shift and rotation.", only_for="pdi"
    )
    interpolate_outliers: bool = setting(
        True, "Interpolate outlier frames", "Replace the frames and bursts that the quality page marks."
    )
    outlier_threshold: float = setting(
        OUTLIER_THRESHOLD,
        "Outlier threshold",
        "A lower value replaces more frames.",
        unit="SD",
        advanced=True,
        ge=2,
    )
    mask_brain: bool = setting(False, "Mask the brain", "Leave out the pixels around it.", only_for="pdi")
    smooth_pixels: float | None = setting(
        None,
        "Smooth in space",
        "The full width at half maximum of a Gaussian. If left empty, nothing is smoothed.",
        unit="pixels",
        only_for="pdi",
        gt=0,
        le=50,
    )
    detrend: Literal["none", "linear", "quadratic", "cubic"] = setting(
        "linear", "Detrend", "Remove slow drift. Each pixel keeps its mean."
    )
    high_pass_hz: float | None = setting(
        None,
        "High-pass",
        "Keep it well below the rate of the stimuli. If left empty, there is no filter.",
        unit="Hz",
        ge=1e-4,
    )
    low_pass_hz: float | None = setting(
        None,
        "Low-pass",
        "Zero-phase, so latencies stay true. If left empty, there is no filter.",
        unit="Hz",
        ge=1e-3,
    )
    smooth_s: float | None = setting(
        None,
        "Smooth in time",
        "The full width at half maximum of a Gaussian. If left empty, nothing is smoothed.",
        unit="s",
        advanced=True,
        gt=0,
        le=120,
    )
    regress_global: bool = setting(
        False, "Regress out the global signal", "Also removes any response that most of the image shares."
    )
    scale: Literal["none", "percent", "z-score"] = setting(
        "none", "Scale", "Percent change from each pixel's mean, or its standard deviations."
    )

    @model_validator(mode="after")
    def _leaves_a_band(self) -> CleanParameters:
        if self.high_pass_hz and self.low_pass_hz and self.high_pass_hz >= self.low_pass_hz:
            raise ValueError("The two filters would leave nothing. Put the high-pass below the low-pass")
        return self
