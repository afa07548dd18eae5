"""The parts that show one source."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.signal import welch

from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate, source_title
from fusdash.methods.blind.intervals import LEVEL, central_interval
from fusdash.model import Events, Recording
from fusdash.model.parts import EventTrain, Hrfs, Line, Map, Part, Spectrum, Table, TimeCourse
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.spatial.regions import roi_weights

_SPECTRUM_WINDOW_S = 100.0


def task_parts(
    name: str, estimate: BlindEstimate, recording: Recording, tables: dict[str, pd.DataFrame]
) -> list[Part]:
    task, regions = estimate.named_tasks[name], recording.regions
    metrics, differences = (
        t[t.source == name] for t in (tables["hrf_metrics"], tables["latency_differences"])
    )
    low = high = [None] * len(regions)
    notes = ["Faint HRFs are not to be interpreted."] * (not metrics.trusted.all())
    if task.hrf_draws is not None:
        low, high = (list(bound.T) for bound in central_interval(task.hrf_draws, task.hrfs))
        notes.insert(0, f"Shaded bands are {LEVEL:.0%} intervals.")
    lines = tuple(
        Line(
            region,
            task.hrfs[:, i],
            region=region,
            low=low[i],
            high=high[i],
            faint=not metrics.trusted.iloc[i],
        )
        for i, region in enumerate(regions)
    )
    timing = {
        "Region": regions,
        "Peak latency": _with_intervals(
            metrics, "peak_latency_s", "peak_latency_low_s", "peak_latency_high_s"
        ),
        "Width at half height": _with_intervals(metrics, "fwhm_s", "fwhm_low_s", "fwhm_high_s"),
        "Amplitude": metrics.amplitude.to_numpy(),
        "Can be interpreted": np.where(metrics.trusted, "yes", "no"),
    }
    pairs = {
        "Region": differences.region.to_numpy(),
        "Peaks after": differences.reference.to_numpy(),
        "By": _with_intervals(differences, "difference_s", "low_s", "high_s"),
    }
    events = Events(task.events.onsets_s, task.events.durations_s, [name] * len(task.events))
    return [
        *_common_parts(name, task.course, recording, task.separated),
        Hrfs(
            title="HRFs",
            component=name,
            x=estimate.lags_s,
            lines=lines,
            note=" ".join([*notes, estimate.delay_rule]),
        ),
        Table(
            title="Peak latency and width",
            component=name,
            frame=pd.DataFrame(timing),
            note="Amplitudes are relative to each region's standard deviation.",
        ),
        Table(
            title="Latency differences",
            component=name,
            frame=pd.DataFrame(pairs),
            note="Differences hardly depend on the delay common to all regions, so trust them more.",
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


def _common_parts(
    name: str, course: np.ndarray, recording: Recording, separated: np.ndarray | None = None
) -> list[Part]:
    rate_hz = recording.sample_rate_hz
    window = min(len(course), max(64, round(_SPECTRUM_WINDOW_S * rate_hz)))
    frequencies, power = welch(course, rate_hz, nperseg=window)
    lines, note = [Line(source_title(name), course)], ""
    if separated is not None:
        lines.append(Line("IVA alone", course.mean() + course.std() * standardise(separated), "baseline"))
        note = "'IVA alone' is what IVA itself separated, before any later step. It is rescaled."
    return [
        *([] if recording.kind == "regions" else [_roi_map(name, recording)]),
        TimeCourse(
            title="Source",
            component=name,
            x=recording.times_s,
            lines=tuple(lines),
            note=note,
            y_label="Source (a.u.)",
        ),
        Spectrum(
            title="Spectrum of the source",
            component=name,
            x=frequencies[1:],
            lines=(Line(source_title(name), power[1:]),),
            y_label="Power (a.u./Hz)",
            log_y=bool(power[1:].min() > 0),
        ),
    ]


def _roi_map(name: str, recording: Recording) -> Map:
    labels = np.full(recording.space.shape, np.nan, dtype=np.float32)
    for index, roi in enumerate(recording.rois):
        labels[roi_weights(roi, recording.space.shape) > 0] = index
    regions = recording.regions
    return Map(title="ROIs", component=name, values=labels, label="ROI", scale="classes", classes=regions)


def _with_intervals(table: pd.DataFrame, *columns: str) -> list[str]:
    """Seconds as text, from the `columns` of the value and, where there are any, of its bounds."""
    return [
        f"{value:.2f} s" + f" ({LEVEL:.0%} CI {low:.2f} to {high:.2f})" * bool(np.isfinite(low))
        for value, low, high in table.reindex(columns=columns).to_numpy()
    ]
