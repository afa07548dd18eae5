"""The parts that show one source."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.signal import welch

from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate
from fusdash.methods.blind.intervals import LEVEL, central_interval
from fusdash.model import Events, Recording
from fusdash.model.parts import EventTrain, Hrfs, Line, Map, Part, Spectrum, Table, TimeCourse
from fusdash.numerics.spatial.regions import roi_weights

_SPECTRUM_WINDOW_S = 100.0
_TITLES = {
    "region": "Region",
    "peak_latency_s": "Peak latency (s)",
    "peak_latency_low_s": "Latency from (s)",
    "peak_latency_high_s": "Latency to (s)",
    "fwhm_s": "Width (s)",
    "fwhm_low_s": "Width from (s)",
    "fwhm_high_s": "Width to (s)",
    "amplitude": "Amplitude",
    "reference": "Peaks after",
    "difference_s": "By (s)",
    "low_s": "From (s)",
    "high_s": "To (s)",
}


def task_parts(
    name: str, estimate: BlindEstimate, recording: Recording, tables: dict[str, pd.DataFrame]
) -> list[Part]:
    task, regions = estimate.named_tasks[name], recording.regions
    low = high = [None] * len(regions)
    band_note = interval_note = ""
    if task.hrf_draws is not None:
        low, high = (list(bound.T) for bound in central_interval(task.hrf_draws, task.hrfs))
        band_note, interval_note = f"Bands hold {LEVEL:.0%}. ", f"From and to bound a {LEVEL:.0%} interval. "
    lines = tuple(
        Line(region, task.hrfs[:, i], region=region, low=low[i], high=high[i])
        for i, region in enumerate(regions)
    )
    events = Events(task.events.onsets_s, task.events.durations_s, [name] * len(task.events))
    return [
        *_common_parts(name, task.course, recording),
        Hrfs(
            title="HRFs", component=name, x=estimate.lags_s, lines=lines, note=band_note + estimate.delay_rule
        ),
        Table(
            title="Peak latency and width",
            component=name,
            frame=_for_reading(tables["hrf_metrics"], name),
            note=f"{interval_note}Width is at half height. Amplitudes are relative to each region's spread.",
        ),
        Table(
            title="Latency differences",
            component=name,
            frame=_for_reading(tables["latency_differences"], name),
            note=f"{interval_note}Differences hardly depend on the common delay, so trust them more.",
            diagnostic=len(regions) > 4,
        ),
        EventTrain(title="Recovered events", component=name, events=events),
    ]


def artifact_parts(name: str, artifact: ArtifactSource, recording: Recording) -> list[Part]:
    weights = pd.DataFrame({"Region": recording.regions, "Weight": artifact.weights})
    note = "An artifact reaches all regions at once, without an HRF."
    return [
        *_common_parts(name, artifact.course, recording),
        Table(title="Weight in each region", component=name, frame=weights, note=note),
    ]


def _common_parts(name: str, course: np.ndarray, recording: Recording) -> list[Part]:
    rate_hz = recording.sample_rate_hz
    window = min(len(course), max(64, round(_SPECTRUM_WINDOW_S * rate_hz)))
    frequencies, power = welch(course, rate_hz, nperseg=window)
    return [
        *([] if recording.kind == "regions" else [_roi_map(name, recording)]),
        TimeCourse(
            title="Source",
            component=name,
            x=recording.times_s,
            lines=(Line(name, course),),
            y_label="Source (a.u.)",
        ),
        Spectrum(
            title="Spectrum of the source",
            component=name,
            x=frequencies[1:],
            lines=(Line(name, power[1:]),),
            y_label="Power (a.u./Hz)",
            log_y=bool(power[1:].min() > 0),
        ),
    ]


def _roi_map(name: str, recording: Recording) -> Map:
    labels = np.full(recording.image_shape, np.nan, dtype=np.float32)
    for index, roi in enumerate(recording.rois):
        labels[roi_weights(roi, recording.image_shape) > 0] = index
    regions = recording.regions
    return Map(title="ROIs", component=name, values=labels, label="ROI", scale="classes", classes=regions)


def _for_reading(table: pd.DataFrame, source: str) -> pd.DataFrame:
    own = table[table.source == source].dropna(axis=1, how="all").reset_index(drop=True)
    return own[[column for column in _TITLES if column in own]].rename(columns=_TITLES)
