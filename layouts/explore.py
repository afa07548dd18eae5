"""Explore: the map over the vessels, beside the ROIs and their time courses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.sheets import LAYOUT_NAMES, Layout
from fusdash.figures.theme import Figure
from fusdash.layouts import widgets as w
from fusdash.layouts.explore_rois import ListView, filling_graph, regions_card, roi_card
from fusdash.layouts.help import help_link
from fusdash.layouts.recording_details import orientation_controls
from fusdash.model import Space
from fusdash.views.explore_overlays import SEED
from fusdash.views.explore_sheet import Position

_TOOLS = {
    "zoom": (
        "Zoom",
        "Drag to zoom; double-click to reset. Click an ROI's outline to edit it.",
    ),
    "drawrect": ("Rectangle", "Drag from corner to corner."),
    "drawcircle": ("Ellipse", "Drag from the centre outward."),
    "drawclosedpath": ("Polygon", "Click each corner, then the first one again. Or drag freehand."),
    "grow": ("Grow", "Click a pixel. Neighbours with a similar time course join it."),
    SEED: ("Seed", "Click a pixel to correlate all others with it."),
}


class Explore(StrEnum):
    RECORDING = "explore-recording"
    BASE_FIGURE = "explore-base-figure"
    OVERLAY_TRACE = "explore-overlay-trace"
    ROI_LAYER = "explore-roi-layer"
    SEED_PIXEL = "explore-seed-pixel"
    HOVERED_POINT = "explore-hovered-point"
    POSITION = "explore-position"  # what the map shows; the next three ask for another
    LAYOUT = "explore-layout"
    PLANE = "explore-plane"
    CROSSING = "explore-crossing"
    PEAK = "explore-peak"
    MAP = "explore-map"
    TOOL = "explore-tool"
    SOURCE = "explore-source"
    CHOICE = "explore-choice"
    LAG = "explore-lag"
    BEST_LAG = "explore-best-lag"
    THRESHOLD = "explore-threshold"
    OPACITY = "explore-opacity"
    OUTLINES = "explore-outlines"
    CAPTION = "explore-caption"
    PIXEL = "explore-pixel"
    PIXEL_CAPTION = "explore-pixel-caption"


@dataclass(frozen=True, kw_only=True)
class MapView:
    """The state in which the map's controls open."""

    space: Space
    figure: Figure
    position: Position
    layouts: Sequence[Layout]
    sources: dict[str, str]
    source: str
    choices: dict[str, str]
    choice: str
    lags_s: Sequence[float]
    lag_s: float
    threshold: float
    opacity: float
    outlined: bool
    seed: Sequence[int] | None
    needs_seed: bool


def explore_images(
    recording_id: str, view: MapView, listing: ListView, others: dict[str, str], editable: bool
) -> Component:
    """`others` are the recordings that the ROIs can be copied to."""
    stores: dict[str, Any] = {
        Explore.RECORDING: recording_id,
        Explore.BASE_FIGURE: view.figure,
        Explore.SEED_PIXEL: view.seed or [],
        Explore.POSITION: vars(view.position),
        Explore.CROSSING: view.position.at[1:],
    }
    pixel = w.card(
        None,
        html.P("Point at the map to see a pixel's time course.", id=Explore.PIXEL_CAPTION, className="hint"),
        filling_graph(Explore.PIXEL, displayModeBar=False),
        className="pixel-card",
    )
    return html.Div(
        [
            *(dcc.Store(id=id, data=data) for id, data in stores.items()),
            *map(dcc.Store, [Explore.OVERLAY_TRACE, Explore.ROI_LAYER, Explore.HOVERED_POINT]),
            _map_card(view, editable),
            html.Div(
                [roi_card(recording_id, view.space, listing, others, editable), pixel], className="stack"
            ),
        ],
        className="explore",
    )


def explore_regions(recording_id: str, listing: ListView) -> Component:
    stores = [dcc.Store(id=Explore.RECORDING, data=recording_id), dcc.Store(id=Explore.POSITION)]
    return html.Div([*stores, regions_card(recording_id, listing)], className="explore-regions")


def _map_card(view: MapView, editable: bool) -> Component:
    tools = {tool: label for tool, (label, _) in _TOOLS.items() if editable or tool in ("zoom", SEED)}
    step = view.lags_s[1] - view.lags_s[0]
    outlines = dcc.Checklist({"on": "Outlines"}, ["on"] * view.outlined, id=Explore.OUTLINES)
    return w.card(
        None,
        html.Div(
            [
                w.field("Overlay", w.select(Explore.SOURCE, view.sources, view.source)),
                w.field("Condition or source", w.select(Explore.CHOICE, view.choices, view.choice)),
                w.slider("Lag (s)", Explore.LAG, view.lags_s[0], view.lags_s[-1], step, view.lag_s),
                w.button("Best lag", Explore.BEST_LAG),
            ],
            className="overlay-controls",
        ),
        w.row(
            w.radios("Tool", Explore.TOOL, tools, SEED if view.needs_seed else "zoom", "segmented"),
            *(html.P(advice, className=f"hint tool-advice {tool}") for tool, (_, advice) in _TOOLS.items()),
            className="tools",
        ),
        _plane_controls(view),
        filling_graph(Explore.MAP, modeBarButtons=[["zoomIn2d", "zoomOut2d", "resetScale2d"]]),
        html.Div(
            [html.P("Correlating…", id=Explore.CAPTION, className="hint"), outlines], className="under-map"
        ),
        html.Div(
            [
                w.slider("Threshold", Explore.THRESHOLD, 0, max(1, view.threshold), 0.01, view.threshold),
                w.slider("Opacity", Explore.OPACITY, 0, 1, 0.05, view.opacity),
                html.Div(w.menu("Orientation", orientation_controls(view.space)), hidden=not editable),
                help_link("explore", "The map"),
            ],
            className="display-controls",
        ),
        className="map-card",
    )


def _plane_controls(view: MapView) -> Component:
    names = {layout: LAYOUT_NAMES[layout] for layout in view.layouts}
    controls = [
        w.radios("View", Explore.LAYOUT, names, view.position.layout, "segmented"),
        w.slider("Plane", Explore.PLANE, 1, max(view.space.plane_count, 2), 1, view.position.at[0] + 1),
        w.hint("With the Zoom tool, click a plane to open it."),
        w.button("Go to the peak", Explore.PEAK),
    ]
    return html.Div(controls, className="plane-controls", hidden=view.space.plane_count == 1)
