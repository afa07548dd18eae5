"""The figures of the quality page, and the frames of its movie."""

from __future__ import annotations

import io
from typing import Any, NamedTuple

import numpy as np

from fusdash.figures import theme
from fusdash.figures.curves import curves_figure
from fusdash.figures.geometry import extent
from fusdash.figures.maps import map_figure, sheet_marks
from fusdash.figures.matrices import matrix_figure
from fusdash.figures.shading import Shading, vessel_shading
from fusdash.figures.sheets import Sheet, sheet_of
from fusdash.figures.theme import Figure, typed
from fusdash.model import Frames, Recording
from fusdash.model.parts import Line, Map, Matrix, TimeCourse
from fusdash.numerics.preprocessing.quality import Quality
from fusdash.numerics.spatial.images import decibels, pixel_moments, swings_about_zero, varying

POWER, CHANGE = "power", "change"
_REFERENCE_FRAMES = 100
_CARPET_SHAPE = (120, 900)
_LARGEST_Z = 3.0
# The same on the global signal and the carpet, so that their time axes line up.
_TIME_MARGINS = {"l": 62, "r": 88}


class MovieScale(NamedTuple):
    """Each pixel's mean and standard deviation on the sheet, from which all frames take one colour scale."""

    mean: np.ndarray
    deviation: np.ndarray
    is_signed: bool

    @classmethod
    def of(cls, frames: Frames, sheet: Sheet) -> MovieScale:
        chosen = range(0, frames.shape[0], max(1, frames.shape[0] // _REFERENCE_FRAMES))
        sample = np.array([sheet.image(frames[i : i + 1][0]) for i in chosen])
        return cls(*pixel_moments(sample), swings_about_zero(sample))

    def shade(self, frame: np.ndarray, view: str) -> tuple[np.ndarray, Shading, str]:
        """The values to show, their colours and their label. Signed data have no power to show."""
        if view == POWER and not self.is_signed and (self.mean > 0).any():
            level = 10 * np.log10(np.where(frame > 0, frame, np.nan) / np.nanmax(self.mean))
            return level, vessel_shading(decibels(self.mean)), "Power (dB)"
        z = (frame - self.mean) / np.where(varying(self.mean, self.deviation), self.deviation, np.nan)
        return np.nan_to_num(z), Shading(theme.SIGNED_MAP, -_LARGEST_Z - 1, _LARGEST_Z + 1), "Change (SD)"


def movie_sheet(recording: Recording) -> Sheet:
    """A volume's planes lie side by side."""
    return sheet_of(recording.space, "montage")


def _flat_figure(recording: Recording, background: np.ndarray | None, overlay: Map | None = None) -> Figure:
    sheet = movie_sheet(recording)
    figure = map_figure(background, overlay, grid=sheet.grid)
    layout = figure["layout"]
    layout["annotations"], layout["shapes"] = sheet_marks(sheet, recording.space.first_column)
    layout["xaxis"]["visible"] = layout["yaxis"]["visible"] = sheet.layout == "plane"
    return figure


def frame_png(frame: np.ndarray, scale: MovieScale, view: str) -> bytes:
    from PIL import Image

    values, shading, _ = scale.shade(frame, view)
    file = io.BytesIO()
    Image.fromarray(shading.paint(values).astype(np.uint8)).save(file, "PNG", compress_level=1)
    return file.getvalue()


def movie_figure(recording: Recording, scale: MovieScale, address: str, first_frame: int) -> Figure:
    """Axes and colour bar for frames that assets/quality.js fetches from `address`.

    `first_frame` is the one that it shows when the scrubber is at 0.
    """
    views = {}
    for view in (POWER, CHANGE):
        _, shading, label = scale.shade(scale.mean, view)
        views[view] = {
            "zmin": shading.low,
            "zmax": shading.high,
            "colorscale": theme.color_scale(shading.colors),
            "colorbar": theme.color_bar(label),
        }
    figure = _flat_figure(recording, scale.mean)
    figure["data"] = [{"type": "heatmap", "z": [[0]], "opacity": 0, "hoverinfo": "skip", **views[POWER]}]
    left, right, bottom, top = extent(scale.mean.shape, recording.grid)
    box = {"x": left, "y": top, "sizex": abs(right - left), "sizey": abs(bottom - top)}
    figure["layout"]["images"] = [{"xref": "x", "yref": "y", "sizing": "stretch", **box}]
    figure["layout"]["meta"]["movie"] = {
        "address": address,
        "first": first_frame,
        "count": recording.sample_count,
        "views": views,
    }
    return figure


def snr_figure(snr: np.ndarray, recording: Recording) -> Figure:
    if recording.kind == "regions":
        bars = {"type": "bar", "y": typed(snr), "marker": {"color": list(recording.region_colors.values())}}
        names = {
            "tickvals": list(range(len(snr))),
            "ticktext": list(map(theme.escape, recording.region_names)),
        }
        layout = theme.base_layout(xaxis=theme.axis("Region", **names), yaxis=theme.axis("Mean / SD"))
        return {"data": [bars], "layout": layout}
    # A few nearly constant pixels must not take the whole colour scale.
    values = movie_sheet(recording).image(np.minimum(snr, np.nanpercentile(snr, 99.5)))
    return _flat_figure(recording, None, Map(title="", values=values, label="Mean / SD", scale="sequential"))


def global_figure(quality: Quality, recording: Recording) -> Figure:
    """The global signal with its outlier frames. The last shape is the cursor that the movie moves."""
    signal, label = quality.global_signal, "Mean signal (a.u.)"
    if quality.temporal_snr is not None and np.nanmean(signal) > 0:
        signal, label = 100 * (signal / np.nanmean(signal) - 1), "Change (%)"
    part = TimeCourse(title="", x=recording.times_s, lines=(Line("Global signal", signal),), y_label=label)
    figure, outliers = curves_figure(part, events=recording.events), quality.outliers()
    figure["data"].append(
        {
            "type": "scatter",
            "mode": "markers",
            "name": "Outlier frame",
            "x": typed(recording.times_s[outliers]),
            "y": typed(np.where(np.isnan(signal), np.nanmedian(signal), signal)[outliers]),
            "marker": {"color": theme.CONTRAST, "size": 6, "symbol": "x"},
        }
    )
    if replaced := list(recording.bad_frames):
        points = {"x": typed(recording.times_s[replaced]), "y": typed(signal[replaced])}
        marker = {"color": theme.CONTRAST, "size": 6, "symbol": "circle-open"}
        figure["data"].append(
            {"type": "scatter", "mode": "markers", "name": "Replaced", "marker": marker, **points}
        )
    cursor = {
        "type": "line",
        "x0": 0,
        "x1": 0,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"color": theme.NEUTRAL},
    }
    layout = figure["layout"]
    layout.update(shapes=[*layout["shapes"], cursor], showlegend=True, hovermode="x")
    layout["margin"] |= {**_TIME_MARGINS, "t": 26}
    return figure


def carpet_figure(quality: Quality, recording: Recording) -> Figure:
    """Pixels against time. Where frames outnumber the columns, a column shows its most unusual frame."""
    carpet = quality.carpet[:, :: -(-quality.carpet.shape[1] // _CARPET_SHAPE[0])]
    step = -(-len(carpet) // _CARPET_SHAPE[1])
    starts = np.arange(0, len(carpet), step)
    shown = [start + quality.outlier_scores[start : start + step].argmax() for start in starts]
    regions = recording.kind == "regions"
    part = Matrix(
        title="",
        values=np.clip(carpet[shown], -_LARGEST_Z, _LARGEST_Z).T,
        x=(starts + (step - 1) / 2) / recording.rate_hz,
        y=np.arange(carpet.shape[1]),
        x_label="Time (s)",
        y_label="Region"
        if regions
        else "Voxels, by plane"
        if recording.space.is_volume
        else "Pixels, shallow to deep",
        label="Change (SD)",
    )
    figure, span = matrix_figure(part), [0.0, float(recording.times_s[-1])]
    ticks: dict[str, Any] = {"showticklabels": False, "ticks": ""}
    if regions and quality.varies.sum() == len(part.y) <= 20:
        names = [theme.escape(name) for name in np.array(recording.region_names)[quality.varies]]
        ticks = {"tickvals": part.y.tolist(), "ticktext": names}
    layout = figure["layout"]
    layout["xaxis"]["range"], layout["meta"] = span, {"link": "time", "home": [span]}
    layout["yaxis"] |= {"autorange": "reversed", "fixedrange": True, "scaleanchor": False, **ticks}
    layout["margin"] |= _TIME_MARGINS
    return figure


def power_figure(power: np.ndarray, recording: Recording) -> Figure:
    return map_figure(decibels(power), grid=recording.grid, background_label="Power (dB)")
