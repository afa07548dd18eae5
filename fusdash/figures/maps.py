"""Maps over the vessels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.areas import area_traces, lines_trace
from fusdash.figures.geometry import PIXELS, axis_titles, extent
from fusdash.figures.scenes import Scene, scale_bar
from fusdash.figures.shading import OPACITY, Shading, class_names, part_shading, vessel_shading
from fusdash.figures.sheets import Sheet, side_marks
from fusdash.figures.theme import Figure, escape, shortened, typed
from fusdash.model import Grid
from fusdash.model.parts import Map
from fusdash.model.space import Side

# Names of the traces that assets/figures.js looks for.
VESSELS, OVERLAY = "vessels", "overlay"
# Plotly draws a figure twice if it has to widen a margin.
_BAR_WIDTH = 78
_TAG = {"showarrow": False, "bgcolor": "rgba(0,0,0,0.55)", "font": {"color": "white", "size": 10}}


def map_figure(
    background: np.ndarray | None,
    overlay: Map | None = None,
    *,
    grid: Grid | None = None,
    colors: Mapping[str, str] | None = None,
    background_label: str | None = None,
    shading: Shading | None = None,
    vessels: Shading | None = None,
) -> Figure:
    """`overlay` over `background` (depth, lateral), to scale and with depth downward. One may be None.

    Traces are the vessels, then the overlay. The overlay keeps all its values and is thresholded by its
    colour scale, so a browser can move the threshold alone. `colors` are the regions', for a map of classes.
    With `background_label` the vessels get a colour bar too. `shading` and `vessels` keep one scale of
    colours over the planes of a volume.
    """
    traces: list[dict[str, Any]] = []
    if background is not None:
        bar = theme.color_bar(background_label or "", **({"len": 0.5, "y": 0.25} if overlay else {}))
        traces.append(
            _image(VESSELS, background, vessels or vessel_shading(background), grid)
            | {"showscale": bool(background_label), "colorbar": bar, "hoverinfo": "none"}
        )
    if overlay is not None:
        traces.append(_overlay(overlay, grid, shading or part_shading(overlay, colors)))
        if background is not None and background_label:
            traces[-1]["colorbar"] |= {"len": 0.5, "y": 0.75}
    shape = np.shape(background if overlay is None else overlay.values)  # type: ignore[arg-type]
    left, right, bottom, top = extent(shape, grid)
    x_title, y_title = axis_titles(grid)
    fixed = {"constrain": "domain", "showgrid": False, "ticks": "outside", "ticklen": 3, "automargin": False}
    layout = theme.base_layout(
        xaxis=theme.axis(x_title, range=[left, right], **fixed),
        yaxis=theme.axis(y_title, range=[bottom, top], scaleanchor="x", **fixed),
        showlegend=False,
        meta={"link": x_title, "home": [[left, right], [bottom, top]]},
        margin={"l": 42, "r": _BAR_WIDTH if overlay or background_label else 8, "t": 8, "b": 38},
    )
    return {"data": traces, "layout": layout}


def scene_figure(scene: Scene, has_scale_bar: bool = True) -> Figure:
    """Only a single plane has axes: across a montage or cuts, positions would mean nothing."""
    sheet = scene.sheet
    figure = map_figure(
        scene.background, scene.part, grid=sheet.grid, shading=scene.shading, vessels=scene.vessels
    )
    layout, overlay = figure["layout"], figure["data"][-1]
    figure["data"] += _roi_traces(scene)
    figure["data"] += area_traces(scene.anatomy, sheet) if scene.anatomy else []
    if scene.vessels is not None:
        figure["data"][0]["meta"] = _colors_for_scripts(scene.vessels)
    layout["annotations"], layout["shapes"] = sheet_marks(sheet, scene.first_column)
    if sheet.layout != "plane":
        layout["xaxis"]["visible"] = layout["yaxis"]["visible"] = False
        layout["margin"] |= {"l": 4, "b": 8}
        layout["meta"]["link"] = f"{sheet.layout} of {sheet.shape}"
        if "hovertemplate" in overlay:
            overlay["hovertemplate"] = f"{escape(scene.part.label)}: %{{z:.3g}}<extra></extra>"
    if has_scale_bar and sheet.grid:
        start, end, y, text = scale_bar(*scene.extent)
        place = {"x0": start, "x1": end, "ysizemode": "pixel", "yanchor": y, "y0": -2, "y1": 2}
        look = {"type": "rect", "fillcolor": "white", "line": {"color": "black", "width": 0.7}}
        layout["shapes"].insert(0, look | place)
        layout["annotations"].insert(
            0, {"text": text, "x": (start + end) / 2, "y": y, "yanchor": "bottom", "yshift": 3, **_TAG}
        )
        layout["meta"]["scaleBar"] = True
    return figure


def sheet_marks(sheet: Sheet, first_column: Side | None) -> tuple[list[dict], list[dict]]:
    """The annotations and shapes of a flat image: its tiles' names, the animal's sides, and the cuts."""
    annotations = [
        {"text": text, "x": x, "y": y, "xanchor": "left", "yanchor": "top", **_TAG}
        for x, y, text in sheet.labels
    ]
    annotations += [
        {"text": text, "x": x, "y": y, "xanchor": side, "yanchor": "bottom", **_TAG}
        for (x, y, text), side in zip(side_marks(sheet, first_column), ("left", "right"), strict=False)
    ]
    pen = {"type": "line", "line": {"color": theme.CROSSHAIR, "width": 1, "dash": "2px,3px"}}
    return annotations, [dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True)) | pen for ends in sheet.rules]


def move_bar_below(figure: Figure) -> None:
    """Put the overlay's colour bar under the map, which leaves more width to the image."""
    bar = next(trace for trace in figure["data"] if trace["name"] == OVERLAY)["colorbar"]
    bar |= {
        "orientation": "h",
        "yref": "container",
        "y": 0,
        "yanchor": "bottom",
        "ypad": 0,
        "thickness": 8,
        "len": 0.8,
    }
    bar["title"]["side"] = "bottom"
    figure["layout"]["margin"] |= {"r": 8, "b": figure["layout"]["margin"]["b"] + 50, "autoexpand": False}


def thresholded_scale(shading: Shading, threshold: float) -> list[list[Any]]:
    """A colour scale that is clear for magnitudes below `threshold`. assets/figures.js does the same."""
    stops = theme.color_scale(shading.colors)
    span = shading.high - shading.low
    start, end = (float(np.clip((edge - shading.low) / span, 0, 1)) for edge in (-threshold, threshold))
    if start >= end:
        return stops

    def edge(place: float) -> list[Any]:
        color = shading.paint(np.array(shading.low + place * span))
        return [place, "rgb({:.0f},{:.0f},{:.0f})".format(*color)]

    below = [*(stop for stop in stops if stop[0] < start), edge(start)] if start > 0 else []
    above = [edge(end), *(stop for stop in stops if stop[0] > end)] if end < 1 else []
    return [*below, [start, theme.CLEAR], [end, theme.CLEAR], *above]


def _roi_traces(scene: Scene) -> list[dict[str, Any]]:
    """One for each colour."""
    lines: dict[str, list[np.ndarray]] = {}
    for _, color, x, y in scene.outlines:
        points = np.column_stack([x, y])
        ends = np.stack([points[:-1], points[1:]], axis=1)
        lines.setdefault(color, []).append(ends[np.isfinite(ends).all(axis=(1, 2))])
    return [lines_trace(np.concatenate(own), color, 1.5) for color, own in lines.items()]


def _colors_for_scripts(shading: Shading) -> dict[str, Any]:
    return {"colors": [theme.rgb(color) for color in shading.colors]}


def _image(name: str, values: np.ndarray, shading: Shading, grid: Grid | None) -> dict[str, Any]:
    (dy, dx), (y0, x0) = (grid or PIXELS).pixel_mm, (grid or PIXELS).origin_mm
    return {
        "type": "heatmap",
        "name": name,
        "z": typed(values),
        "x0": x0,
        "dx": dx,
        "y0": y0,
        "dy": dy,
        "zmin": shading.low,
        "zmax": shading.high,
        "colorscale": theme.color_scale(shading.colors) if len(shading.colors) > 1 else None,
    }


def _overlay(part: Map, grid: Grid | None, shading: Shading) -> dict[str, Any]:
    trace = _image(OVERLAY, part.values, shading, grid) | {"hoverongaps": False}
    if part.scale != "classes":
        return trace | {
            "opacity": OPACITY,
            "colorscale": thresholded_scale(shading, part.threshold or 0),
            "meta": _colors_for_scripts(shading),
            "colorbar": theme.color_bar(part.label),
            "hovertemplate": f"{escape(part.label)}: %{{z:.3g}}<br>at %{{x:.4g}}, %{{y:.4g}}<extra></extra>",
        }
    names, count = class_names(part), len(shading.colors)
    fills = [
        theme.CLEAR if name == theme.PASSIVE else color
        for name, color in zip(names, shading.colors, strict=True)
    ]
    ticks = {"tickvals": list(range(count)), "ticktext": [escape(shortened(name, 16)) for name in names]}
    return trace | {
        "opacity": 0.8,
        "zmin": -0.5,
        "zmax": count - 0.5,
        "colorscale": [[(i + end) / count, color] for i, color in enumerate(fills) for end in (0, 1)],
        "colorbar": theme.color_bar("", len=min(1, 0.08 + 0.08 * count), **ticks),
        "hoverinfo": "none",
    }
