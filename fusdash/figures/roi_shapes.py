"""ROIs as Plotly's editable shapes, and back."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusdash.figures.areas import outline_trace
from fusdash.figures.geometry import to_axes, to_pixels
from fusdash.figures.roi_outlines import roi_labels
from fusdash.figures.sheets import Sheet
from fusdash.figures.theme import escape, shortened
from fusdash.model import Grid, InputError, Roi
from fusdash.model.roi import RoiShape

Shape = dict[str, Any]
Points = tuple[tuple[float, float], ...]
_SHAPE_BY_TYPE: dict[str, RoiShape] = {"rect": "rectangle", "circle": "ellipse", "path": "polygon"}
_TYPE_BY_SHAPE = {shape: name for name, shape in _SHAPE_BY_TYPE.items()}
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_EDITED_KEY = re.compile(r"shapes\[(\d+)\]\.(\w+)")
_SIMPLIFY_PIXELS, _MOST_VERTICES = 0.3, 12
_MOST_TAGS = 9  # more names would hide the map; pointing still names an ROI


def roi_layer(rois: Sequence[Roi], sheet: Sheet, plane: int) -> dict[str, Any]:
    """What a map needs to show ROIs: shapes for those drawn on `plane`, outlines for all else, and names."""
    drawn = {
        number: roi
        for number, roi in enumerate(rois, start=1)
        if roi.shape != "pixels" and sheet.layout != "montage" and plane in (roi.planes or [plane])
    }
    outlines = []
    others: dict[int, np.ndarray] = {}  # the label image that shows each of them
    for image in roi_labels(rois, sheet.shape):
        labels = image.labels[sheet.voxels]
        front = labels[: sheet.shape[-2], : sheet.shape[-1]]
        front[np.isin(front, list(drawn))] = 0
        if labels.any():
            outlines.append(outline_trace(labels, sheet.grid, image.color, 1.5, margin=1))
            others |= {n: labels for n in np.unique(labels).tolist() if n and n not in drawn}
    tags = []
    if len(drawn) + len(others) <= _MOST_TAGS:
        tags = [(roi.name, np.array(roi.points)) for roi in drawn.values()]
        tags += [(rois[n - 1].name, np.argwhere(_first_tile(on == n, sheet))) for n, on in others.items()]
    return {
        "shapes": [_shape(roi, sheet.grid) for roi in drawn.values()],
        "outlines": outlines,
        "annotations": [_name_tag(*tag, sheet.grid) for tag in tags],
    }


def drawn_rois(relayout: Mapping[str, Any], sheet: Sheet) -> list[Roi]:
    """The shapes in a relayout event that are no ROI yet, each on the plane under it. Others have a name."""
    from skimage.measure import approximate_polygon

    rois = []
    for shape in relayout.get("shapes", ()):
        if shape.get("name"):
            continue
        points = _points(shape, sheet.grid)
        planes: tuple[int, ...] = ()
        if shape["type"] == "path" and len(points) > _MOST_VERTICES:
            # A freehand stroke has hundreds of vertices; a few can be dragged afterwards.
            points = approximate_polygon(points, _SIMPLIFY_PIXELS)
        if len(sheet.shape) == 3:
            centre = np.rint(points.mean(axis=0))
            voxel = sheet.voxel_at(*map(float, to_axes(centre[0], centre[1], sheet.grid)))
            if voxel is None or (sheet.layout == "cuts" and (centre != voxel[1:]).any()):
                raise InputError(
                    "An ROI is drawn on one plane. Draw it there, then type its planes in the list."
                )
            points, planes = (points - centre + voxel[1:]).round(2), voxel[:1]
        rois.append(Roi("ROI", _SHAPE_BY_TYPE[shape["type"]], points.tolist(), planes=planes))
    return rois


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
    x, y = _on_axes(np.array(roi.points), grid)
    if roi.shape == "polygon":
        place: Shape = {"path": "M" + "L".join(f"{a:.5f},{b:.5f}" for a, b in zip(x, y, strict=True)) + "Z"}
    else:
        place = {"x0": x.min(), "x1": x.max(), "y0": y.min(), "y1": y.max()}
    line = {"color": roi.color, "width": 2}
    return {"type": _TYPE_BY_SHAPE[roi.shape], "name": roi.id, "editable": True, "line": line, **place}


def _first_tile(mask: np.ndarray, sheet: Sheet) -> np.ndarray:
    """The part of a mask that lies on the first plane of the sheet that shows any of it."""
    planes = sheet.voxels // math.prod(sheet.shape[-2:])
    tile = mask & (planes == planes[mask][0])
    if sheet.layout == "cuts" and tile[: sheet.shape[-2], : sheet.shape[-1]].any():
        tile[sheet.shape[-2] :] = tile[:, sheet.shape[-1] :] = False
    return tile


def _name_tag(name: str, points: np.ndarray, grid: Grid | None) -> dict[str, Any]:
    x, y = _on_axes(points, grid)
    return {
        "text": escape(shortened(name, 20)),
        "x": (x.min() + x.max()) / 2,
        "y": y.min(),
        "yanchor": "bottom",
        "yshift": 2,
        "showarrow": False,
        "bgcolor": "rgba(0,0,0,0.65)",
    }


def _on_axes(points: np.ndarray, grid: Grid | None) -> tuple[np.ndarray, np.ndarray]:
    return to_axes(points[:, 0], points[:, 1], grid)
