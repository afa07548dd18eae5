"""Volterra kernels of each region's response, and whether that response is nonlinear (Kotti et al. 2023)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.methods.base import Context, Method
from fusdash.methods.citations import KOTTI_2023
from fusdash.methods.first_level.experiment import prepare_experiment, require_changing_stimulus
from fusdash.methods.first_level.pixels import nuisance_basis
from fusdash.methods.first_level.regions import scaled_regions
from fusdash.methods.region_series import region_series
from fusdash.methods.region_tables import map_with_hrfs
from fusdash.methods.volterra.linearity import LinearityTest
from fusdash.methods.volterra.parameters import PUBLISHED, VolterraParameters
from fusdash.methods.volterra.report import report
from fusdash.methods.volterra.training import Plan, train
from fusdash.model import Findings, Recording
from fusdash.numerics.preprocessing.filters import butterworth
from fusdash.numerics.spatial.images import pixel_moments
from fusdash.numerics.spatial.regions import roi_weights


def _analyse(recording: Recording, parameters: VolterraParameters, context: Context) -> Findings:
    context.progress("Reading regions", 0.0)
    series = region_series(_with_standard_pixels(recording) if parameters.standardise_pixels else recording)
    regions = scaled_regions(recording, series)
    experiment = prepare_experiment(recording, regions.values, parameters)
    require_changing_stimulus(experiment, parameters.condition)
    warnings = [*experiment.warnings, *series.warnings]
    nuisance = nuisance_basis(experiment, parameters.condition)
    test = LinearityTest(experiment, parameters.condition, nuisance)
    plan = Plan.build(experiment, parameters, np.random.default_rng(context.seed))

    verdicts, fits, drifts = [], [], []
    for i, name in enumerate(regions.names):
        context.progress(f"Fitting {name}", 0.1 + 0.9 * i / len(regions.names))
        values = regions.values[:, i]
        # The verdict sees the series as it came: matching energies would make any system look nonlinear.
        verdicts.append(test.judge(values, np.random.default_rng(context.seed)))
        drift = test.nuisance_in(values) if parameters.baseline == "drift" else np.zeros(len(values))
        values = values - drift
        if parameters.low_pass_hz:
            values = butterworth(values, experiment.rate_hz, parameters.low_pass_hz, warnings, order=5)
        fits.append(train(plan, values))
        drifts.append(drift)
    findings = report(plan, regions, fits, verdicts, np.column_stack(drifts))
    findings.warnings += warnings
    return findings


def _with_standard_pixels(recording: Recording) -> Recording:
    """ROIs whose pixels are weighted by one over their deviation, which is to average their z-scores."""
    if recording.kind == "regions":
        return recording
    deviation = pixel_moments(recording.data)[1]
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    weights = [roi_weights(roi, recording.image_shape) * inverse for roi in recording.rois]
    rois = [
        roi.from_mask(roi.name, own, roi.color) if own.any() else roi
        for roi, own in zip(recording.rois, weights, strict=True)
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
    next_steps=map_with_hrfs,
    citations=(KOTTI_2023,),
)
