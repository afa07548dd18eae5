"""Power Doppler images and Doppler frequency from compound frames (Erol et al. 2022; Bakker 2025)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.base import Context, Method, NextStep, setting
from fusdash.methods.citations import BAKKER_2025, EROL_2022
from fusdash.methods.clutter import (
    PUBLISHED_CLUTTER,
    ClutterParameters,
    design_filter,
    ensemble_parts,
    leftover_warnings,
    replacement_sentences,
    singular_value_part,
)
from fusdash.methods.power_doppler import DopplerImages, doppler_images
from fusdash.model import Findings, Recording, Result
from fusdash.model.parts import Line, Map, Part, TimeCourse
from fusdash.model.wording import counted
from fusdash.numerics.spatial.images import decibels, pixel_moments

# Where less of a pixel's power has one frequency, the maps leave it out.
_LEAST_FLOW_SHARE = 0.25


class PdiParameters(ClutterParameters):
    transmit_mhz: float | None = setting(
        None,
        "Ultrasound frequency",
        "The probe's transmit frequency, which gives the axial velocity. If empty, it is read from the file.",
        unit="MHz",
        gt=0,
        le=200,
    )
    sound_speed_m_s: float = setting(
        1540.0, "Speed of sound", "For the axial velocity.", unit="m/s", advanced=True, ge=300, le=6000
    )


def _analyse(recording: Recording, parameters: PdiParameters, context: Context) -> Findings:
    context.progress("Choosing the clutter filter", 0.0)
    design = design_filter(recording, parameters)
    made = doppler_images(design, context)
    images, record, singular_values = made.power, made.record, design.quiet[0].values
    vessels = decibels(pixel_moments(images)[0])
    totals = np.array([np.nansum(image, dtype=float) for image in images])
    warnings = [*record.warnings, *leftover_warnings(recording)]
    if gappy := sum(bool(np.isnan(image).any()) for image in images):
        warnings.append(f"In {gappy} images some pixels are NaN, since their compound frames lack samples.")
    if blank := sum(not image.any() for image in images):
        warnings.append(f"In {blank} images all pixels are 0, since their compound frames are blank.")
    replaced = np.isin(np.arange(len(images)), made.replaced)
    replacement = replacement_sentences(made.replaced, len(images))
    ensembles = {"tissue_rank": record.tissue_rank, "motion_hz": record.motion_hz, "replaced": replaced}
    findings = Findings(
        headline=" ".join(
            [
                f"Made {counted(len(images), 'power Doppler image')} at {recording.sample_rate_hz:.4g} Hz, "
                f"after {record.description}.",
                *replacement,
            ]
        ),
        description=" ".join(
            [
                f"Compound frames at {recording.rate_hz:g} Hz were grouped into ensembles of "
                f"{recording.ensemble}. Power Doppler was each pixel's mean squared magnitude over an "
                f"ensemble, after {record.description}.",
                *replacement,
                "The mean Doppler frequency was taken from the lag-one autocorrelation over all ensembles "
                "without a burst, corrected for filtered noise.",
            ]
        ),
        parts=[
            Map(
                title="Mean power Doppler",
                values=vessels - np.nanmin(vessels, initial=0),
                label="Mean power (dB above the dimmest pixel)",
                scale="sequential",
            ),
            _flow_map(made, "Mean Doppler frequency", made.frequency_hz, "Frequency (Hz)"),
            singular_value_part(singular_values, design.filter),
            TimeCourse(
                title="Power of the whole image",
                x=recording.times_s,
                lines=(Line("Mean over pixels", totals / images[0].size),),
                y_label="Power (a.u.)",
                note="Spikes mark ensembles in which moving tissue passed the filter.",
            ),
            *ensemble_parts(record, made.replaced, recording.times_s),
        ],
        arrays={
            "pdi": images,
            "vessels": vessels,
            "singular_values": singular_values,
            "doppler_frequency_hz": made.frequency_hz,
            "replaced": replaced,
        },
        tables={"ensembles": pd.DataFrame({"time_s": recording.times_s, **ensembles})},
        summary={
            "images": len(images),
            "rate_hz": recording.sample_rate_hz,
            "tissue_components": design.filter.tissue,
            "noise_components": design.filter.noise,
            "replaced_images": len(made.replaced),
        },
        warnings=warnings,
    )
    if transmit_hz := 1e6 * parameters.transmit_mhz if parameters.transmit_mhz else recording.transmit_hz:
        velocity = made.frequency_hz * np.float32(1e3 * parameters.sound_speed_m_s / (2 * transmit_hz))
        findings.arrays["axial_velocity_mm_s"] = velocity
        findings.parts.insert(2, _flow_map(made, "Axial velocity", velocity, "Velocity (mm/s)"))
        findings.description += (
            f" It was converted to axial velocity for {transmit_hz / 1e6:g} MHz and a speed of sound of "
            f"{parameters.sound_speed_m_s:g} m/s."
        )
    else:
        findings.notes.append(
            "To get the axial velocity, run again with the 'Ultrasound frequency' filled in."
        )
    return findings


def _flow_map(made: DopplerImages, title: str, values: np.ndarray, label: str) -> Part:
    return Map(
        title=title,
        values=np.where(made.flow_share >= _LEAST_FLOW_SHARE, values, np.nan),
        label=label,
        note="Positive is a rising phase, which on most scanners is flow toward the probe. Pixels without a "
        "clear flow are left out. Flow above half the compound frame rate appears with the wrong sign.",
    )


def _next_steps(result: Result, labels: object) -> list[NextStep]:
    values = {
        name: value for name, value in result.parameters.items() if name in ClutterParameters.model_fields
    }
    return [NextStep("Keep these images as a new recording", "power-doppler", values, builds_on_result=False)]


METHOD = Method(
    name="pdi",
    title="Power Doppler",
    question="What blood signal is left once tissue is filtered out, and how fast does the blood flow?",
    parameters=PdiParameters,
    kinds=("compound",),
    presets={"published": PUBLISHED_CLUTTER},
    analyse=_analyse,
    citations=(EROL_2022, BAKKER_2025),
    reads_compound=True,
    next_steps=_next_steps,
)
