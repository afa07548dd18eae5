"""The default: IVA's sources start the engine, whose sources are then independent trains of events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusdash.methods.base import Context
from fusdash.methods.blind.estimate import BlindEstimate, TaskSource
from fusdash.methods.blind.fitting import Run, fit_sources
from fusdash.methods.iva.parameters import IvaParameters
from fusdash.methods.iva.transfer_report import with_transfers
from fusdash.methods.iva.transform import MEASURING, SEPARATING, Transform
from fusdash.numerics.deconvolution.hrfs import HrfModel, as_gamma
from fusdash.numerics.deconvolution.iva import separate
from fusdash.numerics.deconvolution.scoring import correlation_matrix
from fusdash.numerics.deconvolution.search import SourcePrior
from fusdash.numerics.deconvolution.series import Series, standardise
from fusdash.numerics.deconvolution.starts import advanced
from fusdash.numerics.deconvolution.transfer import sequential_transfer
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth

_PRIORS = {
    "auto": SourcePrior("auto", turns=False),
    "events": SourcePrior("on_off", turns=False),
    "graded": SourcePrior("graded", turns=False),
}


def refined_estimate(
    runs: list[Run], hrfs: HrfModel, parameters: IvaParameters, context: Context
) -> BlindEstimate:
    def start(series: Series, count: int) -> np.ndarray:
        rate_hz = series.hrfs.rate_hz / series.hrfs.step
        transform = Transform.of(parameters, rate_hz, len(series.values), SEPARATING)
        smooth = zero_phase_butterworth(series.values, rate_hz, transform.low_pass_hz)
        auxiliary = parameters.updates == "auxiliary"
        return advanced(
            series, separate(smooth, transform.stft, count, auxiliary=auxiliary).sources, smoothing=0.25
        )

    fitted = fit_sources(
        runs,
        replace(hrfs, length_s=max(hrfs.length_s, hrfs.prior.length_s)),
        context,
        sources=parameters.sources,
        start=start,
        start_name="frequency-domain independent vector analysis (Tao 2022)",
        prior=_PRIORS[parameters.recovery],
        restarts=parameters.restarts,
        event_s=parameters.event_duration_s,
    )
    estimate, series, posterior = fitted.estimate, fitted.series, fitted.deconvolution.posterior
    first, searched = series.runs[0], fitted.deconvolution.ranking.candidates[0].fit
    separated = searched.on_frames(start(searched.series, len(estimate.tasks)), len(series.values))[first]
    order = linear_sum_assignment(correlation_matrix(estimate.courses, separated), maximize=True)[1]
    shown = estimate.lags_s <= hrfs.length_s * (1 + 1e-9)
    tasks = tuple(
        replace(
            _strongest_events(task, parameters.event_count, hrfs.rate_hz),
            separated=course,
            hrfs=task.hrfs[shown],
            hrf_draws=None if task.hrf_draws is None else task.hrf_draws[:, shown],
        )
        for task, course in zip(estimate.tasks, standardise(separated).T[order], strict=True)
    )
    slow, slow_left = (
        advanced(series, v)[first].var(axis=0) for v in (series.values, series.values - posterior.response)
    )
    summary = {
        "recovery": "graded" if posterior.best.graded else "events",
        "suggested_sources": estimate.suggested_sources,
        "share_left_by_events": float(min(slow_left.sum() / slow.sum(), 1)),
        "spikes_bridged": fitted.spike_count,
    }
    values = runs[0].values
    transform = Transform.of(parameters, hrfs.rate_hz, len(values), MEASURING)
    frequencies_hz = transform.stft.f[transform.passed]
    return with_transfers(
        replace(estimate, tasks=tasks, lags_s=estimate.lags_s[shown], summary=estimate.summary | summary),
        runs[0].series.names,
        frequencies_hz,
        sequential_transfer(transform.stft, values, estimate.courses)[transform.passed],
        as_gamma(fitted.theta.swapaxes(0, 1)).transfer(frequencies_hz),
    )


def _strongest_events(task: TaskSource, count: int | None, rate_hz: float) -> TaskSource:
    """With no more than `count` events: those under which the source has the largest area."""
    areas = [
        task.events.take([i]).boxcar(len(task.course), rate_hz) @ task.course for i in range(len(task.events))
    ]
    return replace(task, events=task.events.take(np.sort(np.argsort(areas)[::-1][:count]).tolist()))
