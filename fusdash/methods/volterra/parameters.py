"""The parameters of the volterra method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.methods.first_level.parameters import InputParameters


class VolterraParameters(InputParameters, RegionParameters):
    condition: str | None = setting(
        None,
        "Condition",
        "The condition to analyse. If left empty, it is the first continuous input, or else all conditions "
        "pooled.",
        choices="conditions",
    )
    training: Literal["across", "each"] = setting(
        "across", "Training", "across: one set of kernels for all stimulus durations. each: a set for each."
    )
    nonnegative: bool = setting(
        True, "Non-negative first kernel", "Turn it off for responses that fall or undershoot."
    )
    held_out: float = setting(
        0.3,
        "Share held out",
        "Of each duration's repetitions, to test the kernels on.",
        advanced=True,
        gt=0,
        le=0.5,
    )
    penalty: float | None = setting(
        None,
        "L1 penalty",
        "If left empty, it is chosen by cross-validation on the training trials.",
        advanced=True,
        ge=0,
        le=1,
    )
    bases: int = setting(8, "Gamma bases", "How many the kernels are made of.", advanced=True, ge=2, le=12)
    basis_spacing_s: float | None = setting(
        None,
        "Spacing of the bases",
        "Between their peaks. If left empty, they lie closer together at short lags.",
        unit="s",
        advanced=True,
        ge=0.1,
        le=10,
    )
    low_pass_hz: float | None = setting(
        None,
        "Low-pass",
        "A fifth-order Butterworth filter. Leave it empty for none.",
        unit="Hz",
        advanced=True,
        ge=0.01,
    )
    baseline: Literal["drift", "trial"] = setting(
        "drift",
        "Baseline",
        "drift: fitted over the whole recording. trial: the 2 s before each.",
        advanced=True,
    )
    standardise_pixels: bool = setting(
        False, "Standardise pixels", "Average an ROI's pixels as z-scores.", advanced=True
    )
    average_trials: bool = setting(
        False, "Train on averages", "Fit each duration's mean response instead of every trial.", advanced=True
    )
    match_energy: bool = setting(
        False,
        "Match energies",
        "Scale each duration's response to its stimulus. This changes the kernels, but not the verdict.",
        advanced=True,
    )


PUBLISHED = {
    "low_pass_hz": 0.3,
    "baseline": "trial",
    "bases": 8,
    "basis_spacing_s": 2.0,
    "penalty": 1e-4,
    "standardise_pixels": True,
    "average_trials": True,
    "match_energy": True,
}
