"""The parameters of trial averages."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.methods.confounds import ConfoundParameters
from fusdash.numerics.hrf.gamma import PriorName


class AverageParameters(ConfoundParameters, RegionParameters):
    prior: PriorName = setting(
        "rodent",
        "Kind of response",
        "Sets the periods that you leave empty. 'rodent' expects peaks 0.5 to 2.5 s after onset; 'slow' "
        "expects 3 to 7 s, as in primates and fMRI.",
    )
    baseline_s: float | None = setting(
        None,
        "Baseline",
        "The length of the period before each onset that the trial is compared with.",
        unit="s",
        gt=0,
        le=600,
    )
    baseline_gap_s: float = setting(
        0.0,
        "Gap after the baseline",
        "The baseline ends this long before onset.",
        unit="s",
        advanced=True,
        ge=0,
        le=600,
    )
    response_from_s: float | None = setting(
        None,
        "Response from",
        "The mean response is measured from this time after onset.",
        unit="s",
        ge=0,
        le=3600,
    )
    response_to_s: float | None = setting(
        None,
        "Response until",
        "If left empty, until shortly after the stimulus ends.",
        unit="s",
        gt=0,
        le=3600,
    )
    window_s: float | None = setting(
        None,
        "Show until",
        "How long after onset the curves go on. They always cover the response period.",
        unit="s",
        advanced=True,
        gt=0,
        le=3600,
    )
    exclude_trials: tuple[str, ...] = setting(
        (),
        "Excluded trials",
        "Trial numbers, counted from 1 over all conditions. A click on a trial adds it.",
    )
    most_bad_percent: float = setting(
        20.0,
        "Most bad frames in a trial",
        "A trial is excluded if more of its baseline or response is bad or missing.",
        unit="%",
        advanced=True,
        ge=0,
        lt=100,
    )
    scale: Literal["automatic", "percent", "difference"] = setting(
        "automatic",
        "Scale",
        "'automatic' gives percent change for power, and the difference for data with negative values.",
        advanced=True,
    )
    detrend: bool = setting(True, "Remove linear drift", "Drift would add to every trial.", advanced=True)
