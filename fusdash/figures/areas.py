"""Atlas areas over a map: their outlines, and their names on pointing."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.geometry import PIXELS, to_axes
from fusdash.figures.sheets import Sheet
from fusdash.model import Grid
from fusdash.model.anatomy import Anatomy
from fusdash.numerics.spatial.outlines import label_outlines

AREA_OUTLINES, AREA_NAMES = "atlas outlines", "atlas names"
OUTLINE_COLOR = "#7fdbff"


def area_traces(anatomy: Anatomy, sheet: Sheet) -> list[dict[str, Any]]:
    """The outlines, and a clear image that names the area under the pointer."""
    labels, grid = np.nan_to_num(sheet.image(anatomy.labels)).astype(int), sheet.grid
    titles = np.array(["Outside the brain", *map(theme.escape, anatomy.titles)], object)
    (dy, dx), (y0, x0) = (grid or PIXELS).pixel_mm, (grid or PIXELS).origin_mm
    names = {
        "type": "heatmap",
        "name": AREA_NAMES,
        "z": theme.typed(labels),
        "text": titles[labels].tolist(),
        **{"x0": x0, "dx": dx, "y0": y0, "dy": dy},
        "colorscale": [[0, theme.CLEAR], [1, theme.CLEAR]],
        "showscale": False,
        "hovertemplate": "%{text}<extra></extra>",
    }
    return [outline_trace(labels, grid), names]


def outline_trace(labels: np.ndarray, grid: Grid | None) -> dict[str, Any]:
    x, y = to_axes(*label_outlines(labels).T, grid)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": AREA_OUTLINES,
        "x": theme.typed(x),
        "y": theme.typed(y),
        "line": {"color": OUTLINE_COLOR, "width": 1},
        "hoverinfo": "skip",
    }
