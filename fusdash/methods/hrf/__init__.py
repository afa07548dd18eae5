"""The HRF of each region for each condition or continuous input, with intervals over trials."""

from __future__ import annotations

from dataclasses import replace

from fusdash.methods.base import Context, Method
from fusdash.methods.citations import ADLI_YILMAZ_2011, EROL_2022
from fusdash.methods.confounds import nuisance
from fusdash.methods.first_level.regions import scaled_regions
from fusdash.methods.first_level.setup import prepare
from fusdash.methods.hrf.fitting import fit_regions
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.methods.hrf.report import report
from fusdash.methods.region_tables import HRF_MEASURES, map_with_hrfs
from fusdash.model import Findings, Recording


def _analyse(recording: Recording, parameters: HrfParameters, context: Context) -> Findings:
    context.progress("Reading regions", 0.0)
    confounds = nuisance(recording, parameters)
    regions = scaled_regions(recording, confounds.bad)
    setup = prepare(recording, regions.values, parameters, confounds)
    fits = fit_regions(setup.experiment, regions, parameters, context)
    context.progress("Measuring trials", 0.9)
    return report(recording, setup, regions, fits, parameters)


METHOD = Method(
    name="hrf",
    title="HRF from the known stimulus",
    question="How fast, how wide and how strong is each region's response to the stimulus?",
    parameters=HrfParameters,
    min_regions=1,
    needs_events=True,
    analyse=_analyse,
    measures=replace(HRF_MEASURES, trusted="latency_determined"),
    next_steps=map_with_hrfs,
    citations=(EROL_2022, ADLI_YILMAZ_2011),
)
