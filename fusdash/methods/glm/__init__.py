"""The general linear model: a z map of a contrast, with false discoveries controlled."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Measures, Method
from fusdash.methods.confounds import nuisance
from fusdash.methods.first_level.setup import prepare
from fusdash.methods.first_level.voxels import Fitter, Voxels
from fusdash.methods.glm.contrast import parse_contrast
from fusdash.methods.glm.design import build_model
from fusdash.methods.glm.parameters import GlmParameters
from fusdash.methods.glm.report import report
from fusdash.model import Events, Findings, Recording
from fusdash.numerics.hrf.experiment import SLOW_RATE_HZ
from fusdash.numerics.stats.gls import Gls, GlsFit


def _analyse(recording: Recording, parameters: GlmParameters, context: Context) -> Findings:
    context.progress("Building the design", 0.0)
    confounds = nuisance(recording, parameters)
    voxels = Voxels(recording, confounds.bad)
    usual_order = 0 if recording.sample_rate_hz < SLOW_RATE_HZ else 2
    order = usual_order if parameters.trend_order is None else parameters.trend_order
    model = build_model(
        prepare(recording, voxels.sample, parameters, confounds, order), voxels, parameters, context
    )

    def fitter_at(offset_s: float, sample: np.ndarray) -> Fitter:
        return Gls(model.design(offset_s), np.array(list(model.contrasts.values())), model.noise, sample).fit

    fit = GlsFit(*voxels.fit(fitter_at, context.during(0.5, 1.0), f"Fitting {voxels.noun}s"))
    return report(recording, model, fit, voxels, parameters.fdr)


def _check(parameters: GlmParameters, events: Events) -> None:
    """A pattern among the inputs has names that only the recording can tell."""
    is_pattern = any(mark in name for name in parameters.inputs for mark in "*?[")
    if (parameters.contrast or "").strip() and not is_pattern:
        parse_contrast(parameters.contrast or "", (*events.conditions, *parameters.inputs))


METHOD = Method(
    name="glm",
    title="GLM activation map",
    question="Which pixels respond to the stimulus, or more to one condition than to another?",
    parameters=GlmParameters,
    kinds=IMAGE_KINDS,
    needs_events=True,
    check=_check,
    analyse=_analyse,
    measures=Measures(
        table="effects", columns=("effect",), labels=("Effect",), maps="effects", map_names="sources"
    ),
    citations=(
        "Friston KJ, Holmes AP, Worsley KJ, Poline JP, Frith CD, Frackowiak RSJ (1994). Statistical "
        "parametric maps in functional imaging: a general linear approach. Human Brain Mapping 2, 189-210.",
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society B 57, 289-300.",
    ),
)
