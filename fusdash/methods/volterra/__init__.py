"""Volterra kernels of each region's response, and whether that response is nonlinear (Kotti et al. 2023)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.methods.base import Context, Method
from fusdash.methods.citations import KOTTI_2023
from fusdash.methods.confounds import nuisance
from fusdash.methods.first_level.regions import scaled_regions
from fusdash.methods.first_level.setup import prepare, require_changing_stimulus
from fusdash.methods.validation import skipped_filter
from fusdash.methods.volterra.parameters import PUBLISHED, VolterraParameters
from fusdash.methods.volterra.report import report
from fusdash.methods.volterra.training import Plan, train
from fusdash.model import Findings, Recording
from fusdash.numerics.hrf.linearity import LinearityTest
from fusdash.numerics.preprocessing.cleaning import interpolate_frames
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth
from fusdash.numerics.spatial.images import pixel_moments
from fusdash.numerics.spatial.regions import roi_weights


def _analyse(recording: Recording, parameters: VolterraParameters, context: Context) -> Findings:
    context.progress("Reading regions", 0.0)
    confounds = nuisance(recording, parameters)
    weighted = _with_standard_pixels(recording) if parameters.standardise_pixels else recording
    regions = scaled_regions(weighted, confounds.bad)
    setup = prepare(recording, regions.values, parameters, confounds)
    source = parameters.condition or next(iter(setup.experiment.inputs), None)
    require_changing_stimulus(setup.experiment, source)

    verdicts, fits, drifts, plan = [], [], [], None
    for i, name in enumerate(regions.names):
        context.progress(f"Fitting {name}", 0.1 + 0.9 * i / len(regions.names))
        if plan is None or plan.experiment.offset_s != regions.offsets_s[i]:
            experiment = setup.experiment.sampled_at(regions.offsets_s[i])
            test = LinearityTest(experiment, source)
            plan = Plan.build(experiment, source, parameters, np.random.default_rng(context.seed))
        values = regions.values[:, i]
        # The verdict sees the series as it came: matching energies would make any system look nonlinear.
        verdicts.append(test.judge(values, np.random.default_rng(context.seed)))
        keeps_drift = parameters.baseline == "trial" and not confounds.names and not experiment.inputs
        drifts.append(np.zeros(len(values)) if keeps_drift else test.nuisance_in(values))
        values = values - drifts[-1]
        if parameters.low_pass_hz:
            interpolate_frames(values, np.flatnonzero(confounds.bad))
            values = zero_phase_butterworth(values, experiment.rate_hz, parameters.low_pass_hz, order=5)
        fits.append(train(plan, values))
    assert plan is not None
    findings = report(recording, setup, plan, regions, fits, verdicts, np.column_stack(drifts))
    findings.warnings += [
        *setup.warnings,
        *regions.warnings,
        *skipped_filter(plan.experiment.rate_hz, parameters.low_pass_hz),
    ]
    return findings


def _with_standard_pixels(recording: Recording) -> Recording:
    """ROIs whose pixels are weighted by one over their deviation, which is to average their z-scores."""
    if recording.kind == "regions":
        return recording
    deviation = pixel_moments(recording.data)[1]
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    weights = [roi_weights(roi, recording.space.shape) * inverse for roi in recording.rois]
    rois = [
        roi.from_mask(roi.name, mask, roi.color) if mask.any() else roi
        for roi, mask in zip(recording.rois, weights, strict=True)
    ]
    return replace(recording, rois=tuple(rois))


METHOD = Method(
    name="volterra",
    title="Volterra kernels",
    question="Is the response nonlinear, so that a long stimulus is not the sum of short ones?",
    parameters=VolterraParameters,
    min_regions=1,
    needs_events=True,
    presets={"published": PUBLISHED},
    analyse=_analyse,
    citations=(KOTTI_2023,),
)
