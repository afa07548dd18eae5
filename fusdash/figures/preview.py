"""A glance at files that are about to be imported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.figures.curves import curves_figure
from fusdash.figures.geometry import PIXELS, axis_titles
from fusdash.figures.maps import map_figure, sheet_marks
from fusdash.figures.sheets import sheet_of
from fusdash.figures.theme import Figure
from fusdash.io import Inspection
from fusdash.model import Space
from fusdash.model.parts import Line, TimeCourse
from fusdash.numerics.spatial.images import decibels


def preview_figures(inspection: Inspection) -> list[tuple[Figure, int]]:
    """The image, and the signals under the events, each with the height in pixels that suits it."""
    preview, figures = inspection.preview, []
    if preview.image is not None:
        image, label = preview.image, preview.image_label
        if label == "Mean" and (image > 0).any():
            image, label = decibels(image), "Mean power (dB)"
        whole, step = preview.grid or PIXELS, preview.image_step
        grid = replace(whole, pixel_mm=(step * whole.pixel_mm[0], step * whole.pixel_mm[1]))
        figure = map_figure(image, grid=grid, background_label=label)
        for axis, title in zip(("xaxis", "yaxis"), axis_titles(preview.grid), strict=True):
            figure["layout"][axis]["title"]["text"] = title
        sheet = sheet_of(Space.from_grid(grid, image.shape))
        figure["layout"]["annotations"] = sheet_marks(sheet, inspection.summary.get("left_edge"))[0]
        figures.append((figure, 280))
    lines = tuple(Line(name, values, region=name) for name, values in preview.traces.items())
    if not lines and preview.events and preview.times_s is not None and len(preview.times_s) > 1:
        on = preview.events.boxcar(len(preview.times_s), 1 / preview.times_s[1])
        lines = (Line("Stimulus", on, region="Stimulus"),)
    if lines:
        in_frames = preview.times_s is None
        part = TimeCourse(
            title="",
            x=np.arange(len(lines[0].y)) if preview.times_s is None else preview.times_s,
            x_label="Sample" if in_frames else "Time (s)",
            y_label="Value (a.u.)",
            lines=lines,
            stacked=True,
        )
        figure = curves_figure(part, events=preview.events)
        figure["layout"]["showlegend"] = False
        figures.append((figure, 110 + 55 * len(lines)))
    return figures
