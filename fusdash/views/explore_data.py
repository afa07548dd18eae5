"""The maps and traces of Explore, computed once for each recording and then cached."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusdash.figures.curves import curves_figure
from fusdash.figures.geometry import to_pixels
from fusdash.figures.overlays import Overlay, best_lag_index, lag_frames, lagged_maps, result_overlays
from fusdash.figures.theme import Figure
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.region_series import roi_trace
from fusdash.model import InputError, Recording, Roi
from fusdash.model.parts import CORRELATION, Line, Map, TimeCourse
from fusdash.numerics.spatial.images import SIGNED_LABEL
from fusdash.numerics.spatial.masker import Masker
from fusdash.views.query import Query
from fusdash.views.session import cached, current_space

STIMULUS, SEED = "stimulus", "seed"
BLANK: Figure = {
    "data": [],
    "layout": {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
    },
}

# One pass over the stack serves this many conditions, so that changing between them is immediate.
_CONDITIONS_A_PASS = 9
_MOST_ROWS = 6


@dataclass(frozen=True)
class OverlayChoice:
    """What the overlay controls hold. `source` is STIMULUS, SEED or a result's id."""

    source: str
    choice: str
    seed: Sequence[int] | None

    @classmethod
    def from_query(cls, query: Query, source: str) -> OverlayChoice:
        seed = re.fullmatch(r"(\d{1,6}),(\d{1,6})", query.get("seed", ""))
        return cls(source, query.get("choice", "0"), (int(seed[1]), int(seed[2])) if seed else None)


class Explored:
    """One recording, as the current visitor may see it."""

    def __init__(self, recording_id: str) -> None:
        self.id = recording_id
        self.recording: Recording = as_power_doppler(current_space().recordings.open(recording_id))

    @cached_property
    def lags_s(self) -> np.ndarray:
        return lag_frames(self.recording.rate_hz) / self.recording.rate_hz

    def choices(self, source: str) -> dict[str, str]:
        if source == SEED:
            return {"0": "The clicked pixel"}
        return {str(i): overlay.title for i, overlay in enumerate(self._overlays(source))}

    def map_at(self, wanted: OverlayChoice, lag_s: float) -> tuple[Map, float | None] | None:
        """The overlay, and the lag nearest to `lag_s` if it has lags. None while there is nothing to show."""
        maps = self._maps(wanted)
        if isinstance(maps, np.ndarray):
            index = int(np.abs(self.lags_s - lag_s).argmin())
            return Map(title="Correlation", values=maps[index], label=CORRELATION), float(self.lags_s[index])
        return None if maps is None else (maps, None)

    def best_lag_s(self, wanted: OverlayChoice) -> float:
        maps = self._maps(wanted)
        if not isinstance(maps, np.ndarray):
            raise InputError("Only a correlation map has a lag. Choose the stimulus, or click a seed pixel.")
        return float(self.lags_s[best_lag_index(maps)])

    def pixel_at(self, x: float, y: float) -> tuple[int, int]:
        position = np.rint(to_pixels(x, y, self.recording.grid))
        row, column = np.clip(position, 0, np.subtract(self.recording.image_shape, 1)).astype(int).tolist()
        return row, column

    def pixel_course(self, row: int, column: int) -> np.ndarray:
        rows, columns = self.recording.image_shape
        if not (0 <= row < rows and 0 <= column < columns):
            raise InputError("That pixel lies outside the image. Click on the map.")
        mask = np.zeros(self.recording.space.shape, bool)
        mask[row, column] = True
        course = next(Masker(mask).voxel_blocks(self.recording.data))[1][:, 0].astype(float)
        return np.where(np.isfinite(course), course, np.nan)

    def roi_course(self, roi: Roi) -> np.ndarray:
        outline = hashlib.sha256(repr((roi.shape, roi.points, roi.weights)).encode()).hexdigest()
        return cached(self.id, ("trace", outline), lambda: roi_trace(self.recording.data, roi))

    def roi_courses(self) -> tuple[dict[str, np.ndarray], list[str]]:
        """The ROIs' courses by name, and why any ROI has none."""
        courses, problems = {}, []
        for roi in self.recording.rois:
            try:
                courses[roi.name] = self.roi_course(roi)
            except InputError as error:
                problems.append(str(error))
        return courses, problems

    def series_part(self) -> TimeCourse:
        """The series of a region recording, as they are."""
        columns = zip(self.recording.region_names, self.recording.data[:].T, strict=True)
        lines = tuple(Line(name, column, region=name) for name, column in columns)
        times_s = self.recording.times_s
        return TimeCourse(title="Regions", x=times_s, lines=lines, y_label="Signal (a.u.)", stacked=True)

    def courses_part(self, courses: dict[str, np.ndarray]) -> TimeCourse:
        """Courses by region name: in percent of their mean, unless the stack is signed."""
        signed = current_space().recordings.vessels(self.id).label == SIGNED_LABEL
        colors = self.recording.region_colors
        lines = tuple(
            Line(name, y if signed else _percent_change(y), region=name if name in colors else None)
            for name, y in courses.items()
        )
        return TimeCourse(
            title="Time courses",
            x=self.recording.times_s,
            lines=lines,
            y_label="Signal (a.u.)" if signed else "Change (%)",
            stacked=1 < len(lines) <= _MOST_ROWS,
        )

    def courses_figure(self, courses: dict[str, np.ndarray]) -> Figure:
        if not courses:
            return BLANK
        events, colors = self.recording.events, self.recording.region_colors
        figure = curves_figure(self.courses_part(courses), events=events, colors=colors)
        figure["layout"]["xaxis"]["uirevision"] = self.id
        return figure

    def _overlays(self, source: str) -> list[Overlay]:
        recording = self.recording
        if source != STIMULUS:
            return result_overlays(current_space().results.open(source), recording)
        conditions = recording.events.conditions
        pooled = [Overlay("All conditions", recording.stimulus())] if len(conditions) > 1 else []
        return [*pooled, *(Overlay(name, recording.stimulus(name)) for name in conditions)]

    def _maps(self, wanted: OverlayChoice) -> np.ndarray | Map | None:
        """A result's own map, or r (lag, depth, lateral)."""
        if wanted.source == SEED:
            if not wanted.seed:
                return None
            row, column = map(int, wanted.seed)
            return cached(
                self.id, (SEED, row, column), lambda: self._correlate([self.pixel_course(row, column)])[0]
            )
        overlays = self._overlays(wanted.source)
        if wanted.choice not in map(str, range(len(overlays))):
            return None
        index = int(wanted.choice)
        content = overlays[index].content
        if isinstance(content, Map):
            return content

        def compute() -> np.ndarray:
            if wanted.source != STIMULUS:
                return self._correlate([content])[0]
            first = index - index % _CONDITIONS_A_PASS
            series = [np.asarray(overlay.content) for overlay in overlays[first : first + _CONDITIONS_A_PASS]]
            stacks = lagged_maps(self.recording.data, series, lag_frames(self.recording.rate_hz))
            for other, stack in enumerate(stacks, start=first):
                cached(self.id, (STIMULUS, other), stack.copy)
            return stacks[index - first]

        return cached(self.id, (wanted.source, index), compute)

    def _correlate(self, series: list[np.ndarray]) -> np.ndarray:
        centred = [np.nan_to_num(one - _mean(one)) for one in series]
        return lagged_maps(self.recording.data, centred, lag_frames(self.recording.rate_hz))


def _mean(course: np.ndarray) -> float:
    return float(np.nanmean(course)) if np.isfinite(course).any() else 0.0


def _percent_change(course: np.ndarray) -> np.ndarray:
    mean = _mean(course)
    return 100 * (course - mean) / abs(mean) if mean else course * 0
