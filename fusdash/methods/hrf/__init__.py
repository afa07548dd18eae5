"""The HRF of each region for each condition of a known stimulus, with intervals over trials."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import Context, Measures, Method
from fusdash.methods.citations import ADLI_YILMAZ_2011, EROL_2022
from fusdash.methods.first_level.experiment import prepare_experiment, require_changing_stimulus
from fusdash.methods.first_level.regions import scaled_regions
from fusdash.methods.hrf.clarity import ClarityTest
from fusdash.methods.hrf.estimators import (
    Estimate,
    Problem,
    estimate_fir,
    estimate_forward,
    estimate_gamma,
)
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.methods.hrf.report import report
from fusdash.methods.region_series import region_series
from fusdash.methods.region_tables import map_with_hrfs
from fusdash.model import Findings, Recording
from fusdash.numerics.hrf.forward import ForwardSettings


def _analyse(recording: Recording, parameters: HrfParameters, context: Context) -> Findings:
    context.progress("Reading regions", 0.0)
    series = region_series(recording)
    regions = scaled_regions(recording, series)
    experiment = prepare_experiment(recording, regions.values, parameters)
    pooled = parameters.pool_conditions and len(experiment.events.conditions) > 1
    conditions = {"all": None} if pooled else {name: name for name in experiment.events.conditions}
    for condition in conditions.values():
        require_changing_stimulus(experiment, condition)
    free_lags = experiment.subdivided_lags_s if parameters.regularise else experiment.lags_s
    lags = experiment.fine_lags_s if parameters.model == "gamma" else free_lags
    problem = Problem.build(experiment, conditions, lags)

    test = ClarityTest(experiment, conditions)

    estimates, verdicts = [], []
    for i, name in enumerate(regions.names):
        context.progress(f"Fitting {name}", 0.1 + 0.8 * i / len(regions.names))
        # The same draws for every region, so that its intervals do not depend on which others are there.
        values, rng = regions.values[:, i], np.random.default_rng(context.seed)
        estimates.append(_estimate(problem, values, rng, parameters))
        verdicts.append(test.judge(values, rng))
    context.progress("Measuring trials", 0.9)
    findings = report(problem, regions, estimates, verdicts, parameters)
    findings.warnings = [*findings.warnings, *experiment.warnings, *series.warnings]
    return findings


def _estimate(
    problem: Problem, series: np.ndarray, rng: np.random.Generator, parameters: HrfParameters
) -> Estimate:
    if parameters.model == "gamma":
        return estimate_gamma(problem, series, rng)
    if parameters.model == "fir":
        return estimate_fir(problem, series, rng, parameters.regularise)
    return estimate_forward(problem, series, rng, ForwardSettings(fill_gaps=parameters.regularise))


METHOD = Method(
    name="hrf",
    title="HRF from the known stimulus",
    question="How fast, how wide and how strong is each region's response to the stimulus?",
    parameters=HrfParameters,
    min_regions=1,
    needs_events=True,
    analyse=_analyse,
    measures=Measures(table="hrf_metrics", columns=("peak_latency_s", "fwhm_s", "amplitude"), curves="hrfs"),
    next_steps=map_with_hrfs,
    citations=(EROL_2022, ADLI_YILMAZ_2011),
)
