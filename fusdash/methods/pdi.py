"""Power Doppler images from compound frames (Erol et al. 2022; Bakker 2025)."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusdash.methods.base import Context, Method, Parameters, setting
from fusdash.methods.citations import BAKKER_2025, EROL_2022
from fusdash.model import Findings, Recording
from fusdash.model.parts import Curves, Line, Map, TimeCourse
from fusdash.model.wording import counted
from fusdash.numerics.doppler.clutter import (
    ClutterFilter,
    ClutterKind,
    ClutterSettings,
    design_filter,
    power_doppler,
    temporal_svd,
)
from fusdash.numerics.doppler.ensembles import sample_ensembles
from fusdash.numerics.spatial.images import decibels, pixel_moments

PUBLISHED_CLUTTER: dict[str, Any] = {"clutter": "fixed", "tissue_fraction": 0.3, "noise_fraction": 0.01}


class ClutterParameters(Parameters):
    clutter: ClutterKind = setting(
        "auto",
        "Clutter filter",
        "How tissue is removed: auto cuts the singular values where the data suggest, fixed cuts set "
        "fractions of them, highpass removes low Doppler frequencies.",
        only_for="compound",
    )
    tissue_fraction: float = setting(
        0.3,
        "Tissue fraction",
        "For the fixed filter: the share of largest singular values to drop.",
        advanced=True,
        only_for="compound",
        ge=0,
        lt=1,
    )
    noise_fraction: float = setting(
        0.01,
        "Noise fraction",
        "For the fixed filter: the share of smallest singular values to drop.",
        advanced=True,
        only_for="compound",
        ge=0,
        lt=1,
    )
    cutoff_hz: float | None = setting(
        None,
        "High-pass cut-off",
        "For the highpass filter. Empty takes a tenth of the compound frame rate.",
        unit="Hz",
        advanced=True,
        only_for="compound",
        gt=0,
    )

    def clutter_settings(self) -> ClutterSettings:
        return ClutterSettings(self.clutter, self.tissue_fraction, self.noise_fraction, self.cutoff_hz)


def _singular_value_part(singular_values: np.ndarray, clutter: ClutterFilter) -> Curves:
    """One ensemble's singular values, with the filter's cuts."""
    count = len(singular_values)
    marks = {"Tissue cut": clutter.tissue + 0.5} if clutter.directions is None else {}
    if clutter.noise:
        marks["Noise cut"] = count - clutter.noise + 0.5
    return Curves(
        title="Singular values of one ensemble",
        x=np.arange(1, count + 1),
        lines=(Line("Singular values", decibels(singular_values**2), style="points"),),
        x_label="Singular value number",
        y_label="Level (dB)",
        marks=marks,
        note="Tissue makes the steep start of the curve; blood and noise make the flat part.",
    )


def filter_warnings(recording: Recording, doubt: str) -> list[str]:
    """What to beware of in any result from compound frames. `doubt` is the clutter filter's."""
    warnings = [doubt] if doubt else []
    if leftover := recording.data.shape[0] % (recording.ensemble or 1):
        warnings.append(f"The last {leftover} frames do not fill an ensemble, and were left out.")
    return warnings


def _analyse(recording: Recording, parameters: ClutterParameters, context: Context) -> Findings:
    context.progress("Choosing the clutter filter", 0.0)
    clutter = design_filter(recording, parameters.clutter_settings())
    singular_values = temporal_svd(next(sample_ensembles(recording)))[0]
    images = power_doppler(recording, clutter, context.progress, context.map)
    vessels = decibels(pixel_moments(images)[0])
    totals = np.array([np.nansum(image, dtype=float) for image in images])
    warnings = filter_warnings(recording, clutter.doubt)
    if gappy := sum(bool(np.isnan(image).any()) for image in images):
        warnings.append(f"In {gappy} images some pixels are NaN, since their compound frames lack samples.")
    if blank := sum(not image.any() for image in images):
        warnings.append(f"In {blank} images all pixels are 0, since their compound frames are blank.")
    return Findings(
        headline=(
            f"Made {counted(len(images), 'power Doppler image')} at "
            f"{recording.sample_rate_hz:.4g} Hz, after {clutter.description}."
        ),
        description=(
            f"Compound frames at {recording.rate_hz:g} Hz were grouped into ensembles of "
            f"{recording.ensemble}. Power Doppler was each pixel's mean squared magnitude over an ensemble, "
            f"after {clutter.description}."
        ),
        parts=[
            Map(
                title="Mean power Doppler",
                values=vessels - np.nanmin(vessels, initial=0),
                label="Mean power (dB above the dimmest pixel)",
                scale="sequential",
            ),
            _singular_value_part(singular_values, clutter),
            TimeCourse(
                title="Power of the whole image",
                x=recording.times_s,
                lines=(Line("Mean over pixels", totals / images[0].size),),
                y_label="Power (a.u.)",
                note="Spikes mark ensembles in which moving tissue passed the filter.",
            ),
        ],
        arrays={"pdi": images, "vessels": vessels, "singular_values": singular_values},
        summary={
            "images": len(images),
            "rate_hz": recording.sample_rate_hz,
            "tissue_components": clutter.tissue,
            "noise_components": clutter.noise,
        },
        warnings=warnings,
    )


METHOD = Method(
    name="pdi",
    title="Power Doppler",
    question="What blood signal is left in the compound frames once tissue is filtered out?",
    parameters=ClutterParameters,
    kinds=("compound",),
    presets={"published": PUBLISHED_CLUTTER},
    analyse=_analyse,
    citations=(EROL_2022, BAKKER_2025),
    reads_compound=True,
)
