"""The settings of IVA, and those of its thesis."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.numerics.hrf.gamma import PriorName

HrfMethod = Literal["sequential", "simultaneous", "revised"]


class IvaParameters(RegionParameters):
    sources: int | None = setting(
        2,
        "Sources",
        "How many independent trains of events to seek; at most one for each region. Leave it empty to find "
        "the number from the data.",
        starts_empty=True,
        ge=1,
        le=12,
    )
    event_count: int | None = setting(
        None,
        "Events of each source",
        "If you know the number, only so many of the strongest are listed.",
        ge=1,
        le=10_000,
    )
    event_duration_s: float | None = setting(
        None,
        "Event duration",
        "Give it if you know it. Otherwise it is found from the data.",
        unit="s",
        gt=0,
        le=600,
    )
    prior: PriorName = setting(
        "rodent", "HRF prior", "rodent: peaks 0.5 to 2.5 s after an impulse. slow: 3 to 7 s (primates, fMRI)."
    )
    conditions: tuple[str, ...] = setting(
        (),
        "Only the periods of",
        "Analyse only the time around these conditions' events. If empty, the whole recording is used.",
        choices="conditions",
        advanced=True,
    )
    anchor: bool = setting(
        False,
        "Anchor to the stimulus",
        "Take the delay common to all regions from the stimulus. The timing is then no longer blind.",
        advanced=True,
    )
    recovery: Literal["auto", "events", "graded", "peaks"] = setting(
        "auto",
        "Source recovery",
        "events: on/off events fitted with the HRFs. graded: smooth sources. auto: whichever is more "
        "probable. peaks: the thesis's waveform at each peak of IVA's output.",
        advanced=True,
    )
    restarts: int = setting(
        8,
        "Restarts",
        "Random starts of the fit, beside IVA's own. Not used by peaks.",
        advanced=True,
        ge=1,
        le=200,
    )
    hrf_method: HrfMethod = setting(
        "sequential",
        "HRF estimate",
        "sequential: from the recovered sources. simultaneous and revised: from IVA's unmixing matrices; "
        "they imply peaks, and the thesis found them unreliable.",
        advanced=True,
    )
    updates: Literal["auxiliary", "natural-gradient"] = setting(
        "auxiliary",
        "IVA updates",
        "How IVA is optimised. The revised estimate always uses the gradient.",
        advanced=True,
    )
    low_pass_hz: float | None = setting(
        None,
        "Low-pass",
        "Applied before IVA. If empty, it follows the prior.",
        unit="Hz",
        advanced=True,
        ge=0.001,
    )
    window_s: float | None = setting(
        None,
        "STFT window",
        "For IVA and the raw transfer functions. If empty, it follows the prior.",
        unit="s",
        advanced=True,
        gt=0,
    )
    hrf_length_s: float | None = setting(
        None,
        "HRF length",
        "Of the reported HRFs. If empty, it follows the prior.",
        unit="s",
        advanced=True,
        ge=1,
        le=120,
    )

    @property
    def follows_thesis(self) -> bool:
        return self.recovery == "peaks" or self.hrf_method != "sequential"


PUBLISHED = {
    "recovery": "peaks",
    "hrf_method": "sequential",
    "updates": "natural-gradient",
    "low_pass_hz": 0.2,
    "window_s": 20.0,
    "hrf_length_s": 15.0,
}
