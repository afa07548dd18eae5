"""One source's trials: their averages, their images and how much they vary."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from fusdash.methods.first_level.regions import Regions
from fusdash.model import Events
from fusdash.model.parts import Curves, Line, Matrix, Part
from fusdash.numerics.hrf.design import lag_design, transients
from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.stats.averages import Mean
from fusdash.numerics.stats.trials import duration_groups, epochs, fano_factor, finite_mean

_PEAK_WINDOW_S = 10.0  # as in Erol et al. (2022); longer where the response is
_OPEN_IMAGES = 3
_AXIS = "Time after onset (s)"


@dataclass(frozen=True, eq=False)
class Trials:
    source: str
    events: Events
    lags_s: np.ndarray
    data: np.ndarray  # (trial, lag, region), less drift and the fitted responses to all other events
    fit: np.ndarray  # (trial, lag, region)
    peaks: np.ndarray  # (trial, region): the extreme in the direction of the fit
    groups: dict[float, np.ndarray]  # the trials of each duration

    def fano_factors(self, deviations: np.ndarray) -> np.ndarray:
        """(region,), of series scaled to unit deviation. Durations are kept apart, as they differ anyway."""
        sizes = self.peaks * np.sign(finite_mean(self.peaks)) / deviations
        by_group = [
            [fano_factor(column[np.isfinite(column)]) for column in sizes[members].T]
            for members in self.groups.values()
        ]
        return finite_mean(np.array(by_group))


def cut_trials(
    experiment: Experiment,
    name: str,
    source: Source,
    kernel_lags_s: np.ndarray,
    kernels: np.ndarray,
    residual: np.ndarray,
    offsets_s: tuple[float, ...],
) -> Trials:
    """`kernels` is (part, lag, region), and `residual` (time, region) is what the whole model leaves."""
    events, rate, length = experiment.events.select(source), experiment.rate_hz, experiment.hrf_length_s
    end_s = min(max(max(events.durations_s) + length, _PEAK_WINDOW_S), experiment.times_s[-1])
    lags = np.arange(-np.ceil(length / 4 * rate), np.ceil(end_s * rate) + 1) / rate
    fit, hrfs = np.zeros((len(events), len(lags), len(offsets_s))), kernels.sum(axis=0)
    for (trial, onset), offset in product(enumerate(events.onsets_s), set(offsets_s)):
        event, times = experiment.timed(events.take([trial])), round(onset * rate) / rate + lags + offset
        sampled = np.equal(offsets_s, offset)
        for part, kernel in zip((event, *transients(event)), kernels[:, :, sampled], strict=False):
            if kernel.any():
                fit[trial][:, sampled] += lag_design(part, times, kernel_lags_s) @ kernel
    data = fit + epochs(residual, rate, events.onsets_s, lags)
    ends_s = np.maximum(np.add(events.durations_s, length / 2), _PEAK_WINDOW_S)
    within = (lags >= 0) & (lags <= ends_s[:, None])
    sign = np.where(hrfs.max(axis=0) >= -hrfs.min(axis=0), 1.0, -1.0)
    peaks = sign * np.fmax.reduce(np.where(within[:, :, None], sign * data, np.nan), axis=1)
    return Trials(name, events, lags, data, fit, peaks, duration_groups(events.durations_s, rate, most=6))


def trial_parts(trials: Trials, regions: Regions, length_s: float) -> list[Part]:
    """An average for each duration, then an image for each region."""
    parts = [_average_part(trials, duration, regions, length_s) for duration in trials.groups]
    if len(trials.events) < 2:
        return parts
    order = np.concatenate(list(trials.groups.values()))
    for i, region in enumerate(regions.names):
        parts.append(
            Matrix(
                title=f"Trial by trial: {region}",
                component=trials.source,
                values=trials.data[order, :, i].astype(np.float32),
                x=trials.lags_s,
                y=np.arange(1, len(order) + 1),
                x_label=_AXIS,
                y_label="Trial" if len(trials.groups) == 1 else "Trial, shortest stimulus first",
                label=f"Change ({regions.unit})",
                diagnostic=len(regions.names) > _OPEN_IMAGES,
            )
        )
    return parts


def trial_tables(all_trials: list[Trials], regions: Regions) -> dict[str, pd.DataFrame]:
    """The tables `trial_peaks` and `trial_averages`."""
    if not all_trials:
        return {}
    peaks, averages = [], []
    for trials in all_trials:
        for i, region in enumerate(regions.names):
            key = {"source": trials.source, "region": region}
            timing = {"onset_s": trials.events.onsets_s, "duration_s": trials.events.durations_s}
            peaks.append(pd.DataFrame({**key, **timing, "peak": trials.peaks[:, i]}))
            for duration, members in trials.groups.items():
                mean, low, high = Mean.of(trials.data[members, :, i]).with_interval
                values = {
                    "time_s": trials.lags_s + regions.offsets_s[i],
                    "value": mean,
                    "low": low,
                    "high": high,
                }
                averages.append(pd.DataFrame({**key, "duration_s": duration, **values}))
    return {
        "trial_peaks": pd.concat(peaks, ignore_index=True),
        "trial_averages": pd.concat(averages, ignore_index=True),
    }


def _average_part(trials: Trials, duration_s: float, regions: Regions, length_s: float) -> Part:
    members = trials.groups[duration_s]
    shown = trials.lags_s <= max(duration_s + length_s, _PEAK_WINDOW_S)
    lines = []
    for i, region in enumerate(regions.names):
        mean, *band = Mean.of(trials.data[members, :, i][:, shown]).with_interval
        low, high = band if len(members) > 2 else (None, None)
        x = trials.lags_s[shown] + regions.offsets_s[i] if regions.offsets_s[i] else None
        lines.append(Line("Mean of trials", mean, region=region, x=x, low=low, high=high))
        lines.append(
            Line("Fit", trials.fit[members, :, i].mean(axis=0)[shown], "baseline", region=region, x=x)
        )
    which = f" of {duration_s:g} s" if len(trials.groups) > 1 else ""
    return Curves(
        title=f"Average of {len(members)} trials{which}" if len(members) > 1 else f"The only trial{which}",
        component=trials.source,
        x=trials.lags_s[shown],
        lines=tuple(lines),
        x_label=_AXIS,
        y_label=f"Change ({regions.unit})",
        stacked=True,
        marks={"on": 0.0, "off": duration_s} if duration_s else {"event": 0.0},
        note="Drift and the fitted responses to other events are removed. Shaded bands are 95% intervals.",
    )
