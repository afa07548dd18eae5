"""The default of BTD and IVA: from recordings through the engine to an estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.blind.estimate import BlindEstimate, TaskSource
from fusdash.methods.blind.search_report import search_report
from fusdash.methods.region_series import RegionSeries, region_series
from fusdash.model import Events, InputError, Recording
from fusdash.model.wording import counted
from fusdash.numerics.deconvolution.deconvolve import Deconvolution, Start, deconvolve
from fusdash.numerics.deconvolution.hrfs import AREA, HrfModel
from fusdash.numerics.deconvolution.peaks import peak_events
from fusdash.numerics.deconvolution.search import SourcePrior
from fusdash.numerics.deconvolution.series import Series, find_spikes, join_runs, standardise

# Of a region's spread. Less is rounding error.
_LEAST_BESIDE_TREND = 1e-8
_STARTS = {
    "graded": "a fit of graded sources to that start and to the mean of the regions",
    "random": "a random start",
    "grown": "the fit with one source less",
    "regrouped": "a regrouping of other fits' events",
}


@dataclass(frozen=True, eq=False)
class Run:
    """The frames of one recording that are analysed."""

    recording: Recording
    series: RegionSeries
    frames: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """(frame, region), standardised."""
        return standardise(self.series.values)[self.frames]

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """`values` (frame, column) on the recording's time axis, and at their median between the frames."""
        whole = np.tile(np.median(values, axis=0), (self.recording.sample_count, 1))
        whole[self.frames] = values
        return whole


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: BlindEstimate  # of the first run's analysed frames
    deconvolution: Deconvolution
    series: Series
    theta: np.ndarray  # (source, region, 3), in the estimate's units
    spike_count: int


def read_runs(recording: Recording, context: Context, published: bool) -> list[Run]:
    """All frames of each run. The engine takes each region at its own time, where all runs share those."""
    if published and context.other_runs:
        raise InputError(
            "The published algorithm takes one run at a time. Leave out the other runs, or use the defaults."
        )
    context.progress("Reading the regions", 0.0)
    recordings = (recording, *context.other_runs)
    series = [region_series(each, at_frame_times=published) for each in recordings]
    if not all(np.allclose(each.offsets_s, series[0].offsets_s) for each in series):
        series = [region_series(each) for each in recordings]
    return [Run(*pair, np.arange(pair[0].sample_count)) for pair in zip(recordings, series, strict=True)]


def fit_sources(
    runs: Sequence[Run],
    hrfs: HrfModel,
    context: Context,
    *,
    sources: int | None,
    start: Start,
    start_name: str,
    prior: SourcePrior,
    restarts: int,
    event_s: float | None = None,
) -> Fitted:
    """`start_name` says in words what `start` is."""
    series, scales, spike_count = _joined(runs, hrfs)

    def progress(count: int, share: float) -> None:
        context.progress(f"Fitting {counted(count, 'source')}", 0.9 * (1 - 0.6 ** (count - 1 + share)))

    series = replace(series, event_s=event_s)
    found = deconvolve(series, sources, start, prior, restarts=restarts, seed=context.seed, progress=progress)
    posterior, first = found.posterior, series.runs[0]
    courses, theta, draws = posterior.courses, posterior.theta.copy(), posterior.theta_draws.copy()
    units = np.tile(scales[0], (len(theta), 1))
    if graded := posterior.best.graded:
        spread = np.maximum(courses[first].std(axis=0), 1e-12)
        courses, units = (courses - courses[first].mean(axis=0)) / spread, units * spread[:, None]
    theta[..., AREA] *= units
    draws[..., AREA] *= units
    others = [run.spread_out(courses[at]) for run, at in zip(runs[1:], series.runs[1:], strict=True)]
    tasks = tuple(
        TaskSource(
            course=course,
            events=peak_events(course, hrfs.rate_hz, hrfs.typical_peak_s)
            if graded
            else _on_periods(course, hrfs),
            hrfs=hrfs.curves(theta[index]),
            hrf_draws=hrfs.curves(draws[:, index]),
            other_runs=tuple(other[:, index] for other in others),
            stability=float(posterior.stability[index]),
        )
        for index, course in enumerate(courses[first].T)
    )
    estimate = BlindEstimate(
        tasks=tasks,
        lags_s=hrfs.curve_lags_s,
        fit=scales[0] * posterior.response[first],
        delay_rule=_delay_rule(graded, hrfs),
        description=_describe(found, len(runs), spike_count, start_name, sources is None),
        suggested_sources=found.suggested_sources,
    )
    estimate = search_report(estimate, found, runs[0].series.names, restarts, start_name)
    return Fitted(estimate, found, series, theta, spike_count)


def _joined(runs: Sequence[Run], hrfs: HrfModel) -> tuple[Series, np.ndarray, int]:
    """The runs without spikes and bad frames, the scales (run, region) taken out, and the count of spikes."""
    spikes = [find_spikes(run.values) for run in runs]
    bad = [
        jumps | np.isin(run.frames, run.recording.bad_frames) for run, jumps in zip(runs, spikes, strict=True)
    ]
    for run, missing in zip(runs, bad, strict=True):
        if (~missing).sum() < max(hrfs.tap_count, len(missing) / 4):
            raise InputError(
                f"'{run.recording.name}' has only {counted(int((~missing).sum()), 'good frame')}, "
                "too few for blind deconvolution. Use a longer recording, or one with fewer bad frames."
            )
    series, scales = join_runs([run.values for run in runs], bad, hrfs)
    if flat := [runs[0].series.names[i] for i in np.flatnonzero(scales.min(axis=0) < _LEAST_BESIDE_TREND)]:
        raise InputError(
            f"Region '{flat[0]}' holds nothing but a slow trend or single spikes. Leave it out under Regions."
        )
    return series, scales, int(sum(map(np.sum, spikes)))


def _on_periods(probability: np.ndarray, hrfs: HrfModel) -> Events:
    return Events.from_indicator(probability > 0.5, hrfs.rate_hz)


def _delay_rule(graded: bool, hrfs: HrfModel) -> str:
    low, high = hrfs.prior.peak_range_s
    by = "" if graded else "the sources' on/off shape, the HRFs' gamma form and "
    return (
        f"The delay common to all regions was set by {by}a prior that expects peaks about {low:g} to "
        f"{high:g} s after onset. It is less certain than the differences between regions."
    )


def _describe(
    found: Deconvolution, run_count: int, spike_count: int, start_name: str, counted_by_data: bool
) -> str:
    best, plain = found.posterior.best, found.ranking.plain_weight
    count, regions, _ = best.theta.shape
    if best.graded:
        kind = "Each source was a Gaussian autoregressive process."
    elif len(best.trains) < count:
        kind = "The sources took turns, as on/off events of a hidden semi-Markov model."
    else:
        kind = "Each source was a train of on/off events with a hidden semi-Markov prior."
    sentences = [
        f"The standardised series of {regions} regions were modelled as {counted(count, 'source')}, "
        "convolved with a gamma haemodynamic response function (HRF) for each source and region, plus a "
        "polynomial trend and vector-autoregressive noise with Student-t innovations.",
        kind,
        f"The {run_count} runs shared their HRFs and noise model." * (run_count > 1),
        f"Frames with spikes ({spike_count}) were left out." * bool(spike_count),
        "The number of sources was chosen by the model evidence." * counted_by_data,
        f"This model, which is fusdash's own, was fitted without the stimulus by Monte Carlo expectation "
        f"maximisation, from random starts and from {start_name}.",
        f"The best fit began from {_STARTS.get(found.ranking.candidates[0].start, start_name)}.",
        "Fits were averaged by their tempered evidence"
        + (f", with a weight of {plain:.2f} on the smoothed mean of the regions." if plain >= 0.005 else "."),
    ]
    return " ".join(filter(None, sentences))
