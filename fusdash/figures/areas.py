"""Borders over a map, and the names of an atlas's areas on pointing."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusdash.figures.geometry import extent, to_axes
from fusdash.figures.sheets import Sheet
from fusdash.figures.theme import typed
from fusdash.model import Grid
from fusdash.model.anatomy import Anatomy
from fusdash.numerics.spatial.outlines import label_outlines

OUTLINE_COLOR = "#7fdbff"


def area_traces(anatomy: Anatomy, sheet: Sheet) -> list[dict[str, Any]]:
    """The outlines. They carry the labels as runs, so assets/areas.js names the area under the pointer."""
    labels = np.nan_to_num(sheet.image(anatomy.labels)).astype(int)
    starts = np.flatnonzero(np.diff(labels.ravel(), prepend=-1))
    titles = zip(anatomy.titles, anatomy.names, strict=True)
    trace = outline_trace(labels, sheet.grid)
    trace["meta"]["areas"] = {
        "shape": labels.shape,
        "extent": extent(labels.shape, sheet.grid),
        "starts": typed(starts),
        "labels": typed(labels.ravel()[starts]),
        "titles": ["", *(f"{title} ({name.rpartition(' ')[0]})" for title, name in titles)],
    }
    return [trace]


def outline_trace(
    labels: np.ndarray, grid: Grid | None, color: str = OUTLINE_COLOR, width: float = 1, margin: int = 0
) -> dict[str, Any]:
    """The borders in a label image (row, column). With a `margin` of 1, those at its edge too."""
    ends = label_outlines(np.pad(labels, margin)).reshape(-1, 3, 2)[:, :2] - margin
    return lines_trace(np.stack(to_axes(ends[..., 0], ends[..., 1], grid), axis=-1), color, width)


def lines_trace(ends: np.ndarray, color: str, width: float) -> dict[str, Any]:
    """Straight lines (line, end, x or y). Plotly takes seconds for many, so assets/outlines.js draws them."""
    outline = {"ends": typed(ends.ravel()), "color": color, "width": width}
    return {"type": "scatter", "name": "outlines", "x": [], "y": [], "meta": {"outline": outline}}
