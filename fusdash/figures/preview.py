"""A glance at files that are about to be imported."""

from __future__ import annotations

import numpy as np

from fusdash.figures.curves import curves_figure
from fusdash.figures.maps import map_figure
from fusdash.figures.theme import Figure
from fusdash.io import Inspection
from fusdash.model import Grid
from fusdash.model.parts import Line, TimeCourse
from fusdash.numerics.spatial.images import decibels


def preview_figures(inspection: Inspection) -> list[tuple[Figure, int]]:
    """The image or the traces, and the stimulus, each with the height in pixels that suits it."""
    preview, figures = inspection.preview, []
    if preview.image is not None:
        pixel_mm = inspection.summary.get("pixel_mm")
        image, label = preview.image, preview.image_label
        if label == "Mean" and (image > 0).any():
            image, label = decibels(image), "Mean power (dB)"
        figures.append(
            (map_figure(image, grid=Grid(pixel_mm) if pixel_mm else None, background_label=label), 300)
        )
    lines = tuple(Line(name, values, region=name) for name, values in preview.traces.items())
    if preview.stimulus is not None:
        lines = (*lines, Line("Stimulus", preview.stimulus, region="Stimulus"))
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
        figure = curves_figure(part)
        figure["layout"]["showlegend"] = False
        figures.append((figure, 70 + 60 * len(lines)))
    return figures
