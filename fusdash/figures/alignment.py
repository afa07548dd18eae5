"""The pictures by which a placement or a registration is judged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.areas import area_traces
from fusdash.figures.geometry import PIXELS, to_axes
from fusdash.figures.maps import map_figure, sheet_marks
from fusdash.figures.shading import png_address, vessel_shading
from fusdash.figures.sheets import Sheet, sheet_of
from fusdash.figures.theme import Figure
from fusdash.io.atlas.regions import anatomy_of
from fusdash.model import Space
from fusdash.model.atlas import Atlas
from fusdash.model.space import Side, as_affine
from fusdash.numerics.spatial.pose import centred

_PREVIEW_PIXELS, _OUTLINE_PIXELS = 160, 200
# For each cut: the atlas's axis along its rows, and the words at its left and right edges.
_CUTS = {"Coronal": ((1, 0, 0), "Left", "Right"), "Sagittal": ((0, -1, 0), "Front", "Back")}


def alignment_figure(
    vessels: np.ndarray, sheet: Sheet, layer: dict[str, Any], landmarks: np.ndarray, first_column: Side | None
) -> Figure:
    """`layer` over the vessels, with `landmarks` (n, 3) as numbered marks on the planes in view."""
    figure = map_figure(sheet.image(vessels), grid=sheet.grid)
    annotations, _ = sheet_marks(sheet, first_column)
    # Plotly draws an image below a heatmap, which is still needed to take the clicks.
    figure["data"][0]["opacity"] = int(layer["type"] != "image")
    figure["data"] += [layer, _landmark_trace(sheet, landmarks)]
    figure["layout"] |= {"annotations": annotations, "uirevision": sheet.layout}
    return figure


def placement_trace(atlas: Atlas, affine: np.ndarray, space: Space, sheet: Sheet) -> dict[str, Any]:
    """The atlas's outlines. On one plane they are finer than its pixels, so that they move smoothly."""
    if sheet.layout != "plane":
        return area_traces(anatomy_of(atlas, affine, space.shape), sheet)[0]
    height, width = space.shape[-2:]
    factor = -(-_OUTLINE_PIXELS // max(height, width))
    to_pixels = np.diag([1, 1 / factor, 1 / factor, 1])
    to_pixels[:3, 3] = sheet.voxels[0, 0] // (height * width), *[(1 / factor - 1) / 2] * 2
    fine = Space.from_grid(sheet.grid or PIXELS).affine @ to_pixels
    shape = height * factor, width * factor
    return area_traces(anatomy_of(atlas, affine @ to_pixels, shape), sheet_of(Space(shape, as_affine(fine))))[
        0
    ]


def blend_trace(own: np.ndarray, other: np.ndarray, sheet: Sheet, shown: str) -> dict[str, Any]:
    """This recording in green and the other in magenta, which add up to white where their vessels meet."""
    green, magenta = (_brightness(sheet.image(image)) for image in (own, other))
    channels = {"own": (green,) * 3, "other": (magenta,) * 3}.get(shown, (magenta, green, magenta))
    (dy, dx), (y0, x0) = (sheet.grid or PIXELS).pixel_mm, (sheet.grid or PIXELS).origin_mm
    source = png_address(np.stack(channels, axis=-1))
    return {"type": "image", "source": source, "x0": x0, "dx": dx, "y0": y0, "dy": dy, "hoverinfo": "skip"}


def atlas_previews(atlas: Atlas) -> dict[str, Figure]:
    """Two cuts with their sides named, to check that the atlas was read the right way up."""
    low, high = atlas.bounds_mm
    step = (high - low).max() / _PREVIEW_PIXELS
    figures = {}
    for title, (along, first, last) in _CUTS.items():
        shape = round((high - low)[2] / step), round(abs((high - low) @ along) / step)
        axes = np.eye(4)
        axes[:3] = np.column_stack([np.cross(along, (0, 0, 1)), (0, 0, -1), along, (low + high) / 2])
        axes[0, 3] += 0.08 * (high - low)[0] * (not along[0])  # Little lies on the midline itself.
        affine = axes @ centred(shape, [step] * 3)
        anatomy, sheet = anatomy_of(atlas, affine, shape), sheet_of(Space(shape, as_affine(affine)))
        figure = figures[title] = map_figure((anatomy.labels > 0) * 1.0, grid=sheet.grid)
        figure["data"][0] |= {"zmin": 0, "zmax": 4}
        figure["data"] += area_traces(anatomy, sheet)
        figure["layout"]["xaxis"]["title"]["text"] = f"{first} to {last.lower()} (mm)"
        figure["layout"]["yaxis"]["title"]["text"] = "Top to bottom (mm)"
    return figures


def _brightness(image: np.ndarray) -> np.ndarray:
    if not np.isfinite(image).any():
        return np.zeros(image.shape, np.uint8)
    shading = vessel_shading(image)
    return (
        255 * np.nan_to_num((image - shading.low) / (shading.high - shading.low)).clip(0, 1) ** 1.5
    ).astype(np.uint8)


def _landmark_trace(sheet: Sheet, voxels: Sequence[Sequence[float]] | np.ndarray) -> dict[str, Any]:
    shape, marks = (1, *sheet.shape)[-3:], []
    for number, voxel in enumerate(voxels, start=1):
        flat = np.ravel_multi_index(tuple(np.rint(voxel).astype(int)), shape, mode="clip")
        marks += [(*pixel, number) for pixel in np.argwhere(sheet.voxels == flat)[:1]]
    rows, columns, numbers = np.reshape(marks, (-1, 3)).T
    x, y = to_axes(rows, columns, sheet.grid)
    return {
        "type": "scatter",
        "mode": "markers+text",
        "x": x.tolist(),
        "y": y.tolist(),
        "text": [f"{number:.0f}" for number in numbers],
        "textposition": "top right",
        "textfont": {"color": theme.CROSSHAIR, "size": 13},
        "marker": {"color": theme.CROSSHAIR, "size": 11, "symbol": "circle-open-dot", "line": {"width": 2}},
        "hoverinfo": "skip",
    }
