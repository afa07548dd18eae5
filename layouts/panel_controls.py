"""The controls of a figure. assets/panels.js puts each one's value into the view's field of that name."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.numbers import format_value
from fusdash.figures.paging import Page
from fusdash.figures.scenes import Scene, space_of
from fusdash.figures.shading import Shading
from fusdash.figures.sheets import LAYOUT_NAMES, layouts_of
from fusdash.figures.theme import COLOR_MAPS
from fusdash.figures.view import Shown
from fusdash.layouts.widgets import hint, menu, slider
from fusdash.model.parts import Matrix, Movie, TimeCourse


class Panel(StrEnum):
    """The types of pattern-matching ids. Their `index` tells the panels of a page apart."""

    GRAPH = "part-graph"
    PLOT = "part-plot"
    KEY = "part-key"
    VIEW = "part-view"  # a store
    DRAWN = "part-drawn"  # a store: the figure for that view
    THRESHOLD = "part-threshold"
    PLANE = "part-plane"
    FRAME = "part-frame"

    def of(self, index: str) -> dict[str, str]:
        return {"type": self, "index": index}


def look_menu(shown: Shown, shading: Shading, scene: Scene | None = None) -> list[Component]:
    """The colours of a map or a matrix, and what is drawn over a map. Nothing, or one menu."""
    items = []
    if scene is None or scene.part.scale != "classes":
        current = next(name for name, colors in COLOR_MAPS.items() if colors == shading.colors)
        items += [
            _number("Colours from", "low", shading.low),
            _number("Colours to", "high", shading.high),
            hint("Leave a box empty to take its value from the data."),
            choice("Colour map", "colors", {name: name for name in COLOR_MAPS}, current),
        ]
    if scene is not None:
        offered = {"rois": shown.origin.rois, "atlas": shown.origin.space.anatomy}
        names = {"none": "None", "rois": "ROIs", "atlas": "Atlas areas"}
        outlines = {key: name for key, name in names.items() if offered.get(key, True)}
        items += [choice("Outlines", "outlines", outlines, "none")] * (len(outlines) > 1)
        bar = choice("Scale bar", "scale_bar", {True: "Shown", False: "Hidden"}, True)
        items += [bar if scene.sheet.grid else hint("A scale bar needs the pixel size.")]
    return [menu("Look", items)] if items else []


def scene_controls(shown: Shown, scene: Scene, index: str) -> list[Component]:
    """Rows for the plane, the time and the threshold."""
    space, rows = space_of(scene.sheet.shape, shown.origin), []
    if space.plane_count > 1:
        layouts = {layout: LAYOUT_NAMES[layout] for layout in layouts_of(space)}
        plane = _range("Plane", "plane", Panel.PLANE.of(index), space.plane_count, scene.at[0])
        rows.append([choice("Show", "layout", layouts, scene.sheet.layout), plane])
    if isinstance(shown.part, Movie):
        play = html.Button("Play", type="button", className="button play")
        rows.append(
            [play, _range("Time", "frame", Panel.FRAME.of(index), len(shown.part.values), scene.frame)]
        )
    return [*(html.Div(row, className="view-controls") for row in rows), *_threshold(scene, index)]


def plot_controls(shown: Shown, page: Page | None) -> list[Component]:
    part, regressors, controls = shown.part, shown.origin.regressors, []
    if page is not None and page.caption:
        count, names = len(page.shown), dict(enumerate(page.names))
        controls += [
            choice("Start at", "first", names, page.shown.start),
            _step(f"Previous {count}", "‹", -count),
            _step(f"Next {count}", "›", count),
        ]
    if isinstance(part, TimeCourse) and regressors:
        options = {"": "None", **{one.name: one.name for one in regressors}}
        controls.append(choice("Regressor", "regressor", options, shown.view.regressor or ""))
    if isinstance(part, Matrix) and part.cluster_order:
        controls.append(choice("Order", "clustered", {False: "As listed", True: "By cluster"}, False))
    return [html.Div(controls, className="view-controls")] if controls else []


def threshold_unit(scene: Scene) -> float:
    """What one unit of the slider is worth: it cannot step through very small or large numbers."""
    power = math.floor(math.log10(scene.largest or 1))
    return 1.0 if -3 <= power <= 4 else 10.0**power


def _threshold(scene: Scene, index: str) -> list[Component]:
    part, unit = scene.part, threshold_unit(scene)
    if (
        part.scale == "classes"
        or not scene.largest
        or (part.scale == "sequential" and part.threshold is None)
    ):
        return []
    start = part.threshold if part.threshold is not None and math.isfinite(part.threshold) else 0.0
    power = math.floor(math.log10(max(scene.largest, start)))
    step = float(f"{10.0 ** (power - 2) / unit:.0e}") if power != -1 else 0.01
    top = float(f"{math.ceil(max(scene.largest, start) / unit / step) * step:.6g}")
    label = "Threshold" if unit == 1 else f"Threshold (× {unit:.0e})"
    value = float(f"{round(start / unit / step) * step:.6g}")
    return [slider(label, Panel.THRESHOLD.of(index), 0, top, step, value)]


def labelled(label: str, control: Component) -> Component:
    return html.Label([html.Span(label, className="field-label"), control], className="view-control")


def choice(label: str, name: str, options: Mapping[Any, str], current: Any) -> Component:
    """The browser's own list: a page holds many, and these cost nothing to draw."""
    listed = [
        html.Option(text, value=json.dumps(key), selected=key == current) for key, text in options.items()
    ]
    return labelled(label, html.Select(listed, name=name))


def _number(label: str, name: str, default: float) -> Component:
    return labelled(
        label, dcc.Input(name=name, type="text", placeholder=format_value(default), autoComplete="off")
    )


def _range(label: str, name: str, id: Any, count: int, value: int) -> Component:
    return labelled(
        label, dcc.Input(id=id, name=name, type="range", min=0, max=count - 1, step=1, value=value)
    )


def _step(label: str, sign: str, step: int) -> Component:
    data: dict[str, Any] = {"data-step": step, "aria-label": label}
    return html.Button(sign, type="button", className="button quiet", **data)
