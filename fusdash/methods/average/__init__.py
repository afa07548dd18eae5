"""Trial averages: the response to each condition, without a model of its shape."""

from __future__ import annotations

import numpy as np

from fusdash.methods.average.parameters import AverageParameters
from fusdash.methods.average.report import PixelAverages, report
from fusdash.methods.average.trials import FEW_TRIALS, Condition, Trials, plan_trials
from fusdash.methods.base import Context, Measures, Method
from fusdash.methods.confounds import nuisance
from fusdash.methods.region_series import region_series
from fusdash.model import Findings, InputError, Recording
from fusdash.model.wording import listed
from fusdash.numerics.spatial.images import pixel_moments, swings_about_zero, varying
from fusdash.numerics.spatial.masker import Masker
from fusdash.numerics.stats.averages import Mean, NuisanceFit, change_from_baseline, cut_trials
from fusdash.numerics.stats.trials import finite_mean

_LEAST_INDEPENDENT_SHARE = 0.2


class _Averager:
    """Treats regions and pixels alike."""

    def __init__(self, recording: Recording, chosen: AverageParameters, percent: bool) -> None:
        self.rate_hz, self.percent = recording.sample_rate_hz, percent
        self.noise = nuisance(recording, chosen)
        self.trials: Trials = plan_trials(recording, chosen, self.noise.bad)
        drift = np.linspace(-1, 1, recording.sample_count)[:, None][:, : int(chosen.detrend)]
        self.removed = [*self.noise.names, *["linear drift"] * chosen.detrend]
        # A free response to a single trial would fit all its frames, and leave none to show the drift.
        _, groups, counts = np.unique(recording.events.labels, return_inverse=True, return_counts=True)
        groups[counts[groups] < FEW_TRIALS] = -1
        onsets = np.multiply(recording.events.onsets_s, self.rate_hz)
        self.fit = NuisanceFit(
            np.hstack([self.noise.values, drift]),
            ~self.noise.bad & ~self.trials.rejected(recording.times_s),
            [onsets[groups == group] for group in np.unique(groups)],
            self.trials.lags[self.trials.lags >= 0],
        )

    def cleaned(self, series: np.ndarray) -> np.ndarray:
        return self.fit.remove(np.where(np.isfinite(series) & ~self.noise.bad[:, None], series, np.nan))

    def changes(self, series: np.ndarray, condition: Condition, offsets_s: np.ndarray) -> np.ndarray:
        """All trials (trial, lag, n) of `series` (time, n), each sampled so long after the frames' times."""
        changes = np.empty((len(condition.onsets_s), len(self.trials.lags), series.shape[1]))
        for offset_s in np.unique(offsets_s):
            own = offsets_s == offset_s
            cut = cut_trials(series[:, own], (condition.onsets_s - offset_s) * self.rate_hz, self.trials.lags)
            changes[..., own] = change_from_baseline(cut, self.trials.is_baseline, self.percent)
        return changes


def _analyse(recording: Recording, chosen: AverageParameters, context: Context) -> Findings:
    context.progress("Averaging the regions", 0.0)
    mean, deviation = pixel_moments(recording.data)
    is_stack = recording.kind != "regions"
    is_power = not swings_about_zero(recording.data) if is_stack else not (recording.data[:] < 0).any()
    if chosen.scale == "percent" and not is_power:
        raise InputError(
            "These data have negative values, so they have no percent change. Set Scale to difference, or "
            "use the recording from before it was scaled."
        )
    averager = _Averager(recording, chosen, is_power and chosen.scale != "difference")
    trials, noise = averager.trials, averager.noise
    changes = {}
    regions = region_series(recording, at_frame_times=False, bad=noise.bad) if recording.regions else None
    if regions:
        series = averager.cleaned(regions.values)
        changes = {
            c.name: averager.changes(series, c, np.array(regions.offsets_s)) for c in trials.conditions
        }
    pixels = None
    if is_stack:
        pixels = _average_pixels(recording, Masker(varying(mean, deviation)), averager, context)

    findings = report(recording, chosen, trials, changes, pixels, noise, averager.percent)
    shares = zip(averager.removed, averager.fit.independent_share, strict=True)
    if entangled := [name for name, share in shares if share < _LEAST_INDEPENDENT_SHARE]:
        findings.warnings.append(
            f"The effect of {listed(entangled)} can hardly be separated from the response, so removing it "
            "may distort the averages more than their intervals show. Compare with a run that keeps it."
        )
    findings.warnings += [*trials.warnings, *noise.warnings, *(regions.warnings if regions else ())]
    return findings


def _average_pixels(
    recording: Recording, masker: Masker, averager: _Averager, context: Context
) -> PixelAverages:
    if not len(masker):
        raise InputError(
            "Every pixel is constant, so none has a response. Check that this is the right array."
        )
    conditions, offsets_s = averager.trials.conditions, recording.space.offsets_s[masker.planes]
    movies = np.empty((len(conditions), len(averager.trials.lags), len(masker)), np.float32)
    responses, errors, p = np.empty((3, len(conditions), len(masker)), np.float32)
    for voxels, block in masker.voxel_blocks(recording.data, 2**22, context.cache_dir):
        context.progress("Averaging the pixels", 0.2 + 0.8 * voxels.start / len(masker))
        series = averager.cleaned(block)
        for i, condition in enumerate(conditions):
            changes = averager.changes(series, condition, offsets_s[voxels])[condition.kept]
            movies[i, :, voxels] = finite_mean(changes)
            mean = Mean.of(finite_mean(changes[:, condition.is_response], axis=1))
            responses[i, voxels], errors[i, voxels], p[i, voxels] = mean.value, mean.error, mean.p
    return PixelAverages(*map(masker.images, (movies, responses, errors, p)))


METHOD = Method(
    name="average",
    title="Trial average",
    question="How large is the response to each condition, and what does it look like, without a model?",
    parameters=AverageParameters,
    needs_events=True,
    analyse=_analyse,
    measures=Measures(
        table="responses",
        columns=("mean_response", "peak", "time_to_peak_s"),
        labels=("Mean response", "Peak", "Time to peak (s)"),
        curves="averages",
        maps="response",
        map_names="conditions",
    ),
)
