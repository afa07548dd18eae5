"""Atlas areas over a map: their outlines, and their names on pointing."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.geometry import extent, to_axes
from fusdash.figures.sheets import Sheet
from fusdash.model import Grid
from fusdash.model.anatomy import Anatomy
from fusdash.numerics.spatial.outlines import label_outlines

AREA_OUTLINES = "atlas outlines"  # assets/areas.js looks for this trace
OUTLINE_COLOR = "#7fdbff"


def area_traces(anatomy: Anatomy, sheet: Sheet) -> list[dict[str, Any]]:
    """The outlines. They carry the labels as runs, so the browser names the area under the pointer."""
    labels = np.nan_to_num(sheet.image(anatomy.labels)).astype(int)
    starts = np.flatnonzero(np.diff(labels.ravel(), prepend=-1))
    meta = {
        "shape": labels.shape,
        "extent": extent(labels.shape, sheet.grid),
        "starts": starts.tolist(),
        "labels": labels.ravel()[starts].tolist(),
        "titles": [
            "",
            *(
                f"{title} ({name.rpartition(' ')[0]})"
                for title, name in zip(anatomy.titles, anatomy.names, strict=True)
            ),
        ],
    }
    return [outline_trace(labels, sheet.grid) | {"meta": meta}]


def outline_trace(labels: np.ndarray, grid: Grid | None) -> dict[str, Any]:
    rows, columns = label_outlines(labels).T
    x, y = to_axes(rows, columns, grid)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": AREA_OUTLINES,
        "x": theme.typed(x),
        "y": theme.typed(y),
        "line": {"color": OUTLINE_COLOR, "width": 1},
        "hoverinfo": "skip",
    }
