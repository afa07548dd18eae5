"""Makes a cleaned copy of a recording. The steps run in a fixed order, and each is recorded."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from fusdash.methods.base import Context, Transform
from fusdash.methods.clean.parameters import CleanParameters
from fusdash.methods.clean.steps import Cleaning
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import InputError, Recording


def _clean(recording: Recording, chosen: CleanParameters, context: Context) -> Recording:
    context.progress("Copying", 0.0)
    original = as_power_doppler(recording, lambda stage, share: context.progress(stage, 0.1 * share))
    work = Cleaning(original, chosen, context)
    if not any(np.isfinite(frame).any() for frame in work.stack):
        raise InputError("Every value that would be kept is missing. Keep another part of the recording.")
    stages = (
        (work.correct_motion, 0.1, 0.5),
        (work.interpolate_outliers, 0.6, 0.1),
        (work.mask_and_smooth, 0.7, 0.1),
        (work.filter_series, 0.8, 0.1),
        (work.regress_and_scale, 0.9, 0.1),
    )
    for stage, start, length in stages:
        stage(partial(_report, context, start, length))
    if not work.steps:
        raise InputError(" ".join([*work.notes, "Nothing would change. Choose at least one cleaning step."]))
    kept = {roi.name for roi in work.recording.rois}
    lost = [
        f"ROI '{r.name}' lay outside what was kept, and was left out."
        for r in original.rois
        if r.name not in kept
    ]
    return replace(
        work.recording,
        name=f"{recording.name}, cleaned",
        steps=(*original.steps, *work.steps),
        notes=(*original.notes, *work.notes, *lost),
    )


def _report(context: Context, start: float, length: float, stage: str, share: float) -> None:
    context.progress(stage, start + length * share)


TRANSFORM = Transform(
    name="clean",
    title="Clean",
    question="Crop, correct, filter or scale a copy of this recording. The original stays as it is.",
    parameters=CleanParameters,
    apply=_clean,
)
