"""BTD from a recording to its findings."""

from __future__ import annotations

import numpy as np
from threadpoolctl import threadpool_limits

from fusdash.methods.base import Context
from fusdash.methods.blind import blind_findings, standardise
from fusdash.methods.blind.anchor import anchor_to_stimulus, require_stimulus
from fusdash.methods.blind.gammas import Gammas
from fusdash.methods.btd.likelihood import decompose_by_likelihood
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.btd.published import decompose_tensor
from fusdash.methods.btd.restart_report import add_restarts
from fusdash.methods.region_series import region_series
from fusdash.model import Findings, InputError, Recording
from fusdash.numerics.hrf.gamma import PRIORS

_FEWEST_SAMPLES, _FEWEST_HRF_LENGTHS = 40, 3
_MOST_FILTERS = 240  # a Newton step takes time in proportion to their cube


def analyse(recording: Recording, parameters: BtdParameters, context: Context) -> Findings:
    prior = PRIORS[parameters.prior]
    gammas = Gammas(prior, recording.sample_rate_hz, parameters.hrf_length_s or prior.length_s)
    _check(recording, parameters, gammas)
    context.progress("Reading the regions", 0.0)
    series = region_series(recording)
    decompose = decompose_tensor if parameters.algorithm == "tensor" else decompose_by_likelihood
    # The matrices are too small to gain from threads, whose number would also change the last digits.
    with threadpool_limits(1):
        outcome = decompose(standardise(series.values), gammas, parameters, context)
    context.progress("Checking the result", 0.97)
    estimate = outcome.estimate
    if parameters.anchor:
        estimate = anchor_to_stimulus(estimate, recording, prior)
    description = (
        f"The {len(series.names)} standardised region series were modelled, after Erol et al. (2022), as "
        f"{_sources(parameters.task_sources, 'task')} through gamma HRFs of {gammas.length_s:g} s, plus "
        f"{_sources(parameters.artifact_sources, 'artifact')}, from {parameters.restarts} random starts. "
        f"{outcome.description}"
    )
    findings = blind_findings(estimate, recording, series, prior, description)
    findings.warnings += _too_many_sources(len(series.names), parameters)
    findings.warnings += _outside_prior(findings.tables["hrf_metrics"].peak_latency_s.to_numpy(), gammas)
    findings.summary.update(outcome.summary)
    if "suggested_task_sources" in outcome.summary and findings.summary["reliable"]:
        _add_suggestion(findings)
    add_restarts(findings, outcome.restarts, series.names)
    return findings


def _add_suggestion(findings: Findings) -> None:
    suggested = findings.summary["suggested_task_sources"]
    aside = ", and background activity that could be a second" if findings.summary["background_term"] else ""
    findings.headline += f" The data suggest {_sources(suggested, 'task')}{aside}."
    if suggested == 0:
        findings.warnings.append(
            "Artifacts alone describe these regions as well: there is no reliable source with HRFs that "
            "differ between them. Choose regions that respond differently, or record for longer."
        )


def _check(recording: Recording, parameters: BtdParameters, gammas: Gammas) -> None:
    needed = max(_FEWEST_SAMPLES, _FEWEST_HRF_LENGTHS * len(gammas.lags_s))
    if recording.sample_count < needed:
        raise InputError(
            f"BTD needs at least {needed} samples ({needed / gammas.rate_hz:.0f} s) at these settings, "
            f"but this recording has {recording.sample_count}. Use a longer recording."
        )
    if gammas.length_s < 1.2 * gammas.prior.peak_range_s[1]:
        raise InputError(
            f"HRFs of {gammas.length_s:g} s would end before a '{parameters.prior}' HRF has passed its peak. "
            "Make the HRF length longer, or leave it empty."
        )
    filters = len(recording.regions) * (parameters.task_sources + parameters.artifact_sources)
    if filters > _MOST_FILTERS:
        raise InputError(
            f"Regions times sources make {filters}, and BTD fits at most {_MOST_FILTERS}. "
            "Use fewer regions or fewer sources."
        )
    if parameters.anchor:
        require_stimulus(recording)


def _too_many_sources(regions: int, parameters: BtdParameters) -> list[str]:
    sources = parameters.task_sources + parameters.artifact_sources
    if sources <= regions:
        return []
    return [
        f"There are more sources ({sources}) than regions ({regions}), so the sources may be mixed up. "
        "Add regions, or ask for fewer sources."
    ]


def _outside_prior(peaks_s: np.ndarray, gammas: Gammas) -> list[str]:
    low, high = gammas.prior.peak_range_s
    if peaks_s.min() <= high and peaks_s.max() >= low:
        return []
    return [
        f"Every HRF peaks outside the {low:g} to {high:g} s that the prior expects, so the timing is "
        "doubtful. Check the frame rate and the kind of HRF."
    ]


def _sources(count: int, kind: str) -> str:
    return f"{count or 'no'} {kind} source{'s' if count > 1 else ''}"
