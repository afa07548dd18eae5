"""IVA from a recording to its findings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from fusdash.methods.base import Context
from fusdash.methods.blind.anchor import anchor_to_stimulus, require_stimulus
from fusdash.methods.blind.findings import blind_findings
from fusdash.methods.blind.fitting import Run, read_runs
from fusdash.methods.iva.parameters import IvaParameters
from fusdash.methods.iva.periods import chosen_events, on_whole_recording, period_samples
from fusdash.methods.iva.refined import refined_estimate
from fusdash.methods.iva.thesis import published_estimate
from fusdash.model import Findings, InputError, Recording
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.hrf.gamma import PRIORS

_FEWEST_SAMPLES = 24
# Beyond these, the noise's cross-spectra and the fit of all HRFs at once take too long.
_MOST_REGIONS, _MOST_HRFS = 40, 120


def analyse(recording: Recording, parameters: IvaParameters, context: Context) -> Findings:
    prior, conditions, published = PRIORS[parameters.prior], parameters.conditions, parameters.follows_thesis
    runs = read_runs(recording, context, published)
    if conditions:
        runs = [
            Run(
                replace(run.recording, events=chosen_events(run.recording.events, conditions)),
                run.series,
                period_samples(run.recording, conditions, prior),
            )
            for run in runs
        ]
    first = runs[0]
    _check(first, parameters)
    if parameters.anchor:
        require_stimulus(recording)
    length_s = parameters.hrf_length_s or 1.5 * prior.length_s
    hrfs = HrfModel(prior, first.series.rate_hz, length_s, np.array(first.series.offsets_s))
    # The matrices are too small to gain from threads, whose number would also change the last digits.
    with threadpool_limits(1):
        if published:
            counting = parameters.model_copy(update={"recovery": "auto"})
            count = parameters.sources or len(refined_estimate(runs, hrfs, counting, context).tasks)
            estimate = published_estimate(first, hrfs, count, parameters, context.progress)
        else:
            estimate = refined_estimate(runs, hrfs, parameters, context)

    context.progress("Checking the result", 0.95)
    if conditions:
        description = (
            f"{estimate.description} Only the periods around the events of {', '.join(conditions)} "
            f"were analysed ({len(first.frames) / hrfs.rate_hz:.0f} s). Choosing them used the stimulus, "
            "which flatters the scores against it."
        )
        estimate = replace(on_whole_recording(estimate, first), description=description)
    if parameters.anchor:
        estimate = anchor_to_stimulus(estimate, first.recording, prior)
    findings = blind_findings(estimate, runs, hrfs)
    wanted, fewest = parameters.event_count or 0, min(len(task.events) for task in estimate.tasks)
    if fewest < wanted:
        findings.warnings.append(
            f"Only {fewest} of the {wanted} events were found for a source. Check their number."
        )
    return findings


def _check(run: Run, parameters: IvaParameters) -> None:
    (count, regions), sources, rate_hz = run.values.shape, parameters.sources or 1, run.series.rate_hz
    duration_s = count / rate_hz
    if sources > regions:
        raise InputError(
            f"IVA cannot separate {sources} sources with {regions} regions. "
            "Ask for fewer sources, or add regions."
        )
    if not parameters.follows_thesis and (regions > _MOST_REGIONS or regions * sources > _MOST_HRFS):
        raise InputError(
            f"IVA fits at most {_MOST_REGIONS} regions and {_MOST_HRFS} HRFs (regions times sources). "
            "Keep the regions that respond, ask for fewer sources, or use the published preset."
        )
    fewest = max(_FEWEST_SAMPLES, 2 * regions, round(2 * PRIORS[parameters.prior].length_s * rate_hz))
    if count < fewest:
        raise InputError(
            f"IVA needs at least {fewest} frames here, but has {count} ({duration_s:.3g} s). "
            f"Use a longer recording{', or more conditions' if parameters.conditions else ''}."
        )
    if not np.ptp(run.values, axis=0).all():
        raise InputError(
            "A region is constant throughout the chosen periods. Leave it out, or choose others."
        )
    if (parameters.event_count or 1) * max((parameters.event_duration_s or 0) * rate_hz, 1) >= count:
        raise InputError(
            f"That many events of that duration do not fit into {duration_s:.3g} s. "
            "Give fewer or shorter events, or leave both empty."
        )
