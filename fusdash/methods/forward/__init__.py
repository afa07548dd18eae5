"""An HRF for every pixel, then classes of pixels by their HRFs (Adli Yilmaz 2011)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Method
from fusdash.methods.citations import ADLI_YILMAZ_2011
from fusdash.methods.confounds import nuisance
from fusdash.methods.first_level.setup import prepare
from fusdash.methods.first_level.voxels import Voxels
from fusdash.methods.forward.classes import classify
from fusdash.methods.forward.deconvolution import deconvolve_blind, deconvolve_known
from fusdash.methods.forward.parameters import PUBLISHED, ForwardParameters
from fusdash.methods.forward.report import report
from fusdash.methods.region_tables import HRF_MEASURES, map_with_hrfs
from fusdash.model import Events, Findings, InputError, Recording

_FEWEST_PIXELS = 12


def _analyse(recording: Recording, parameters: ForwardParameters, context: Context) -> Findings:
    context.progress("Reading pixels", 0.0)
    has_stimulus = len(recording.events) > 0
    blind = parameters.model == "map" or (parameters.model is None and not has_stimulus)
    if not blind and not has_stimulus:
        raise InputError(
            "ForWaRD needs a stimulus, but this recording has none. Add one under Stimulus, "
            "or set Deconvolution to map, which needs none."
        )
    if blind and parameters.condition is not None:
        raise InputError(
            "Blind deconvolution uses no stimulus. Leave the condition empty, or add a stimulus."
        )
    confounds = nuisance(recording, parameters)
    voxels = Voxels(recording, confounds.bad)
    if len(voxels) < _FEWEST_PIXELS:
        raise InputError(
            f"Only {len(voxels)} pixels vary, too few to sort into classes. Draw ROIs and use the method hrf."
        )
    analysed = replace(recording, events=Events()) if blind else recording
    setup = prepare(analysed, voxels.sample, parameters, confounds)
    deconvolve = deconvolve_blind if blind else deconvolve_known
    found = deconvolve(voxels, setup.experiment, parameters, context.during(0.05, 0.8))
    context.progress("Sorting pixels into classes", 0.8)
    classes = classify(found, parameters, np.random.default_rng(context.seed))
    context.progress("Measuring HRFs", 0.95)
    return report(voxels, setup, found, classes, parameters)


METHOD = Method(
    name="forward",
    title="HRF of every pixel (ForWaRD)",
    question="What does the response look like in each pixel, and which pixels are active?",
    parameters=ForwardParameters,
    kinds=IMAGE_KINDS,
    presets={"published": PUBLISHED},
    analyse=_analyse,
    measures=HRF_MEASURES,
    next_steps=map_with_hrfs,
    citations=(ADLI_YILMAZ_2011,),
)
