"""BTD from a recording to its findings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from fusdash.methods.base import Context
from fusdash.methods.blind.anchor import anchor_to_stimulus, require_stimulus
from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate
from fusdash.methods.blind.findings import blind_findings
from fusdash.methods.blind.fitting import Run, fit_sources, read_runs
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.btd.published import published_estimate
from fusdash.model import Findings, InputError, Recording
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.search import SourcePrior
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.deconvolution.tensor import tensor_start
from fusdash.numerics.hrf.gamma import PRIORS

_FEWEST_SAMPLES, _FEWEST_HRF_LENGTHS = 40, 3
_MOST_FILTERS = 240  # a Gauss-Newton step takes time in proportion to their cube


def analyse(recording: Recording, parameters: BtdParameters, context: Context) -> Findings:
    prior, published = PRIORS[parameters.prior], parameters.algorithm == "tensor"
    length_s = parameters.hrf_length_s or prior.length_s
    hrfs = HrfModel(prior, recording.sample_rate_hz, length_s, np.zeros(len(recording.regions)))
    _check(recording, parameters, hrfs)
    runs = read_runs(recording, context, published)
    hrfs, tasks = replace(hrfs, offsets_s=np.array(runs[0].series.offsets_s)), parameters.task_sources
    # The matrices are too small to gain from threads, whose number would also change the last digits.
    with threadpool_limits(1):
        if published:
            tasks = tasks or len(_fitted_estimate(runs, hrfs, parameters, context).tasks)
            estimate = published_estimate(runs[0], hrfs, tasks, parameters, context)
        else:
            estimate = _fitted_estimate(runs, hrfs, parameters, context)
    context.progress("Checking the result", 0.97)
    if parameters.anchor:
        estimate = anchor_to_stimulus(estimate, recording, prior)
    findings = blind_findings(estimate, runs, hrfs)
    sources, regions = len(estimate.tasks) + len(estimate.artifacts) * published, len(recording.regions)
    if sources > regions:
        findings.warnings.append(
            f"There are more sources ({sources}) than regions ({regions}), so the sources may be mixed up. "
            "Add regions, or ask for fewer sources."
        )
    return findings


def _fitted_estimate(
    runs: list[Run], hrfs: HrfModel, parameters: BtdParameters, context: Context
) -> BlindEstimate:
    fitted = fit_sources(
        runs,
        hrfs,
        context,
        sources=parameters.task_sources,
        start=partial(tensor_start, artifacts=parameters.artifact_sources, seed=context.seed),
        start_name="the block-term decomposition of Erol et al. (2022)",
        prior=SourcePrior(parameters.source_shape),
        restarts=parameters.restarts,
    )
    estimate, best = fitted.estimate, fitted.deconvolution.posterior.best
    summary = {
        "source_shape": "graded"
        if best.graded
        else "states"
        if len(best.trains) < len(best.theta)
        else "on_off",
        "background_term": best.noise.coloured,
        "spike_frames": fitted.spike_count,
        "suggested_task_sources": estimate.suggested_sources,
    }
    artifacts = _artifacts(runs[0].values - estimate.fit, parameters.artifact_sources)
    return replace(estimate, artifacts=artifacts, summary=estimate.summary | summary)


def _artifacts(residual: np.ndarray, count: int) -> tuple[ArtifactSource, ...]:
    """The leading principal components of all that the task sources leave, spikes and trend included."""
    axes = np.linalg.svd(residual - residual.mean(axis=0), full_matrices=False)[2][:count]
    axes = np.pad(
        axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1), ((0, count - len(axes)), (0, 0))
    )
    return tuple(
        ArtifactSource(course=course, weights=course @ residual / len(course))
        for course in standardise(residual @ axes.T).T
    )


def _check(recording: Recording, parameters: BtdParameters, hrfs: HrfModel) -> None:
    needed = max(_FEWEST_SAMPLES, _FEWEST_HRF_LENGTHS * hrfs.tap_count)
    if recording.sample_count < needed:
        raise InputError(
            f"BTD needs at least {needed} samples ({needed / hrfs.rate_hz:.0f} s) at these settings, "
            f"but this recording has {recording.sample_count}. Use a longer recording."
        )
    if hrfs.length_s < 1.2 * hrfs.prior.peak_range_s[1]:
        raise InputError(
            f"HRFs of {hrfs.length_s:g} s would end before a '{parameters.prior}' HRF has passed its peak. "
            "Make the HRF length longer, or leave it empty."
        )
    filters = len(recording.regions) * ((parameters.task_sources or 1) + parameters.artifact_sources)
    if filters > _MOST_FILTERS:
        raise InputError(
            f"Regions times sources make {filters}, and BTD fits at most {_MOST_FILTERS}. "
            "Use fewer regions or fewer sources."
        )
    if parameters.anchor:
        require_stimulus(recording)
