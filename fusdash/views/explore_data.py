"""A recording as Explore shows it, and its time courses, which are computed once and then cached."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from fusdash.figures.curves import curves_figure
from fusdash.figures.geometry import position_text
from fusdash.figures.sheets import Voxel
from fusdash.figures.theme import Figure
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.region_series import region_series, roi_trace
from fusdash.model import InputError, Recording, Regressor, Roi
from fusdash.model.parts import Line, TimeCourse
from fusdash.numerics.spatial.images import SIGNED_LABEL, VesselImage
from fusdash.numerics.spatial.masker import Masker
from fusdash.views.session import cached, current_space
from fusdash.workspace.shelf import matches

T = TypeVar("T")
MEAN, REST, RAW = "mean", "rest", "raw"
BLANK: Figure = {
    "data": [],
    "layout": {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
    },
}
ROIS_A_PAGE = 9
_MOST_ROWS, _SIGNALS_AT_FIRST = 6, 3
_Y_LABELS = {MEAN: "Change (%)", REST: "Change from rest (%)", RAW: "Signal (a.u.)"}


class Explored:
    """One recording, as the current visitor may see it."""

    def __init__(self, recording_id: str) -> None:
        self.id = recording_id
        self.recording: Recording = as_power_doppler(current_space().recordings.open(recording_id))

    @cached_property
    def vessels(self) -> VesselImage:
        return current_space().recordings.vessels(self.id)

    @cached_property
    def rest(self) -> np.ndarray:
        """Which frames (time,) lie before the first event, or in the later half of a pause after one."""
        recording, frames = self.recording, np.arange(self.recording.sample_count)
        offsets_s = recording.space.offsets_s
        on = recording.stimulus(lag_s=-offsets_s.min()) + recording.stimulus(lag_s=-offsets_s.max()) > 0
        last = np.maximum.accumulate(np.where(on, frames, -np.inf))
        coming = np.minimum.accumulate(np.where(on, frames, len(frames))[::-1])[::-1]
        return ~on & (frames - last >= coming - frames)

    @cached_property
    def scales(self) -> dict[str, str]:
        """The scales on offer for time courses, the usual one first. A signed signal has no percent."""
        if self.recording.kind == "regions":
            values = self.recording.data[:]
            signed = bool(np.any([_mean(column) <= 0 for column in values.T]))
        else:
            signed = self.vessels.label == SIGNED_LABEL
        names = {MEAN: "% of mean", REST: "% of rest", RAW: "Raw"}
        has_rest = len(self.recording.events) > 0 and self.rest.any()
        order = (RAW, MEAN, REST) if self.recording.kind == "regions" else (MEAN, REST, RAW)
        return {
            scale: names[scale]
            for scale in order
            if scale == RAW or (not signed and (has_rest or scale == MEAN))
        }

    def drawn_signals(self, wanted: str | None) -> list[Regressor]:
        """Those that `wanted` names, as a list in JSON. Until the user has chosen, the newest few."""
        signals = self.recording.regressors
        try:
            names = json.loads(wanted or "")
            return [signal for signal in signals if signal.name in names]
        except (ValueError, TypeError):
            return list(signals[-_SIGNALS_AT_FIRST:])

    def cached(self, key: tuple[object, ...], compute: Callable[[], T]) -> T:
        """Kept through changes that leave the numbers alone, such as a new place in the atlas."""
        return cached(self.id, key, compute, version=self._version)

    @cached_property
    def _version(self) -> str:
        annotations = current_space().recordings.annotations(self.id)
        return _digest((annotations.events, replace(annotations.corrections, space=None)))

    def place_of(self, voxel: Voxel) -> str:
        """Where a voxel lies, in words: as on the map's axes, and with its area of the atlas."""
        space = self.recording.space
        area = space.anatomy and space.anatomy.title_at(voxel)
        return position_text(voxel, space.grid) + (f" ({area})" if area else "")

    def offset_s(self, voxel: Voxel) -> float:
        """How long after a frame's time the voxel was imaged."""
        return float(self.recording.space.offsets_s[voxel[0] if len(voxel) == 3 else 0])

    def holds(self, voxel: Sequence[int]) -> bool:
        shape = self.recording.space.shape
        return len(voxel) == len(shape) and all(0 <= i < n for i, n in zip(voxel, shape, strict=True))

    def voxel_course(self, voxel: Voxel) -> np.ndarray:
        mask = np.zeros(self.recording.space.shape, bool)
        mask[tuple(voxel)] = True
        course = next(Masker(mask).voxel_blocks(self.recording.data))[1][:, 0].astype(float)
        return np.where(np.isfinite(course), course, np.nan)

    def roi_course(self, roi: Roi) -> np.ndarray:
        """At the frames' times, whenever its planes were imaged."""

        def compute() -> np.ndarray:
            if self.recording.space.offsets_s.any():
                return region_series(replace(self.recording, rois=(roi,))).values[:, 0]
            return roi_trace(self.recording.data, roi)

        return self.cached(("trace", _outline_digest(roi)), compute)

    def courses(self, names: Sequence[str]) -> tuple[dict[str, np.ndarray], list[str]]:
        """The courses of these regions by name, and why any ROI has none."""
        recording, courses, problems = self.recording, {}, []
        if recording.kind == "regions":
            columns = dict(zip(recording.regions, recording.data[:].T, strict=True))
            return {name: columns[name].astype(float) for name in names}, []
        if recording.sample_count == 1:
            return {}, ["A single image has no time courses. Use Copy to give its ROIs to a recording."]
        for roi in (roi for roi in recording.rois if roi.name in names):
            try:
                courses[roi.name] = self.roi_course(roi)
            except InputError as error:
                problems.append(str(error))
        return courses, problems

    def courses_part(self, courses: dict[str, np.ndarray], scale: str, offset_s: float = 0.0) -> TimeCourse:
        scale = scale if scale in self.scales else next(iter(self.scales))
        baseline, colors = self.rest if scale == REST else slice(None), self.recording.region_colors
        lines = tuple(
            Line(
                name,
                y if scale == RAW else _percent_change(y, _mean(y[baseline])),
                region=name if name in colors else None,
            )
            for name, y in courses.items()
        )
        return TimeCourse(
            title="Time courses",
            x=self.recording.times_s + offset_s,
            lines=lines,
            y_label=_Y_LABELS[scale],
            stacked=self.recording.kind == "regions" or 1 < len(lines) <= _MOST_ROWS,
        )

    def courses_figure(self, part: TimeCourse, signals: Sequence[Regressor] = ()) -> Figure:
        if not part.lines:
            return BLANK
        recording = self.recording
        figure = curves_figure(
            part, events=recording.events, colors=recording.region_colors, regressors=signals
        )
        figure["layout"]["xaxis"]["uirevision"] = self.id
        return figure


def listed_regions(names: Sequence[str], search: str | None, page: int) -> tuple[list[str], int, int]:
    """One page of the names that match, that page's number within bounds, and how many match in all."""
    found = [name for name in names if matches(search, name)]
    page = max(0, min(page, (len(found) - 1) // ROIS_A_PAGE))
    return found[page * ROIS_A_PAGE : (page + 1) * ROIS_A_PAGE], page, len(found)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


@lru_cache(maxsize=256)
def _outline_digest(roi: Roi) -> str:
    return _digest((roi.shape, roi.points, roi.weights, roi.planes))


def _mean(course: np.ndarray) -> float:
    return float(np.nanmean(course)) if np.isfinite(course).any() else np.nan


def _percent_change(course: np.ndarray, baseline: float) -> np.ndarray:
    return 100 * (course - baseline) / abs(baseline) if baseline else course * np.nan
