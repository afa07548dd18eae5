"""ROIs as Plotly's editable shapes, and back."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusdash.figures.geometry import to_axes, to_pixels
from fusdash.figures.maps import roi_trace
from fusdash.figures.theme import escape
from fusdash.model import Grid, Roi
from fusdash.model.roi import RoiShape

Shape = dict[str, Any]
Points = tuple[tuple[float, float], ...]
_SHAPE_BY_TYPE: dict[str, RoiShape] = {"rect": "rectangle", "circle": "ellipse", "path": "polygon"}
_TYPE_BY_SHAPE = {shape: name for name, shape in _SHAPE_BY_TYPE.items()}
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_EDITED_KEY = re.compile(r"shapes\[(\d+)\]\.(\w+)")
_SIMPLIFY_PIXELS = 0.3


def roi_layer(rois: Sequence[Roi], image_shape: tuple[int, int], grid: Grid | None) -> dict[str, Any]:
    """What a map needs to show ROIs: shapes for drawn ones, outline traces for pixel sets, and names."""
    return {
        "shapes": [_shape(roi, grid) for roi in rois if roi.shape != "pixels"],
        "traces": [roi_trace(roi, image_shape, grid) for roi in rois if roi.shape == "pixels"],
        "annotations": [_name_tag(roi, grid) for roi in rois],
    }


def drawn_outlines(relayout: Mapping[str, Any], grid: Grid | None) -> list[tuple[RoiShape, Points]]:
    """The shapes in a relayout event that are no ROI yet. Those of ROIs are named by its id."""
    from skimage.measure import approximate_polygon

    outlines = []
    for shape in relayout.get("shapes", ()):
        if not shape.get("name"):
            points = _points(shape, grid)
            if shape["type"] == "path":
                # A freehand stroke has hundreds of vertices; a few can be dragged afterwards.
                points = approximate_polygon(points, _SIMPLIFY_PIXELS)
            outlines.append((_SHAPE_BY_TYPE[shape["type"]], tuple(map(tuple, points.tolist()))))
    return outlines


def moved_outlines(
    relayout: Mapping[str, Any], shown: Sequence[Shape], grid: Grid | None
) -> dict[str, Points]:
    """The new points of each edited ROI, by id. An edit sends only the changed keys of the `shown` shapes."""
    edited: dict[int, Shape] = {}
    for key, value in relayout.items():
        if (match := _EDITED_KEY.fullmatch(key)) and (index := int(match[1])) < len(shown):
            edited.setdefault(index, dict(shown[index]))[match[2]] = value
    return {shape["name"]: tuple(map(tuple, _points(shape, grid).tolist())) for shape in edited.values()}


def _points(shape: Shape, grid: Grid | None) -> np.ndarray:
    if shape["type"] == "path":
        x, y = np.array(_NUMBER.findall(shape["path"]), dtype=float).reshape(-1, 2).T
    else:
        x, y = [shape["x0"], shape["x1"]], [shape["y0"], shape["y1"]]
    return np.column_stack(to_pixels(x, y, grid)).round(2)


def _shape(roi: Roi, grid: Grid | None) -> Shape:
    x, y = _on_axes(roi, grid)
    if roi.shape == "polygon":
        place: Shape = {"path": "M" + "L".join(f"{a:.5f},{b:.5f}" for a, b in zip(x, y, strict=True)) + "Z"}
    else:
        place = {"x0": x.min(), "x1": x.max(), "y0": y.min(), "y1": y.max()}
    line = {"color": roi.color, "width": 2}
    return {"type": _TYPE_BY_SHAPE[roi.shape], "name": roi.id, "editable": True, "line": line, **place}


def _name_tag(roi: Roi, grid: Grid | None) -> dict[str, Any]:
    x, y = _on_axes(roi, grid)
    return {
        "text": escape(roi.name if len(roi.name) <= 20 else f"{roi.name[:19]}…"),
        "x": (x.min() + x.max()) / 2,
        "y": y.min(),
        "yanchor": "bottom",
        "yshift": 2,
        "showarrow": False,
        "bgcolor": "rgba(0,0,0,0.65)",
    }


def _on_axes(roi: Roi, grid: Grid | None) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.transpose(roi.points)
    return to_axes(rows, columns, grid)
