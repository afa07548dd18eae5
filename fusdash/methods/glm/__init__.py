"""The general linear model: a z map of a contrast, with false discoveries controlled."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Measures, Method
from fusdash.methods.first_level.experiment import (
    SLOW_RATE_HZ,
    prepare_experiment,
)
from fusdash.methods.first_level.pixels import Pixels, join_fits
from fusdash.methods.glm import hrf_choice
from fusdash.methods.glm.design import build_model
from fusdash.methods.glm.parameters import GlmParameters
from fusdash.methods.glm.report import report
from fusdash.model import Findings, Recording
from fusdash.numerics.stats.gls import Gls


def _analyse(recording: Recording, parameters: GlmParameters, context: Context) -> Findings:
    context.progress("Building the design", 0.0)
    pixels = Pixels(recording)
    sample = pixels.sample()
    usual_order = 0 if recording.sample_rate_hz < SLOW_RATE_HZ else 2
    order = usual_order if parameters.trend_order is None else parameters.trend_order
    experiment = prepare_experiment(recording, sample, parameters, order)
    warnings = [*pixels.warnings, *experiment.warnings]
    model = build_model(experiment, pixels, parameters, context, warnings)
    hrf = next(iter(model.hrfs.values()))
    if parameters.hrf != "estimated" and hrf_choice.misses_the_response(hrf, model.experiment, sample):
        warnings.append(
            "The clearest responses come earlier or later than this HRF predicts, so the map misses much of "
            "them. Run again with the HRF 'estimated', and check the onsets."
        )
    gls = Gls(model.design, np.array(list(model.contrasts.values())), model.noise, sample)
    fit = join_fits(
        [gls.fit(chunk) for chunk in pixels.chunks(context.progress, "Fitting pixels", (0.5, 1.0))]
    )
    findings = report(model, fit, pixels, recording.rois, parameters.fdr)
    findings.warnings = warnings
    return findings


METHOD = Method(
    name="glm",
    title="GLM activation map",
    question="Which pixels respond to the stimulus, or more to one condition than to another?",
    parameters=GlmParameters,
    kinds=IMAGE_KINDS,
    needs_events=True,
    analyse=_analyse,
    measures=Measures(table="effects", columns=("effect",), maps="effects", map_names="sources"),
    citations=(
        "Friston KJ, Holmes AP, Worsley KJ, Poline JP, Frith CD, Frackowiak RSJ (1994). Statistical "
        "parametric maps in functional imaging: a general linear approach. Human Brain Mapping 2, 189-210.",
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society B 57, 289-300.",
    ),
)
