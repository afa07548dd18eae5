"""Explore: the map over the vessels, the ROIs and their time courses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.theme import GRAPH_CONFIG, Figure
from fusdash.layouts import widgets as w
from fusdash.layouts.part_panels import figure_links
from fusdash.model import Roi
from fusdash.views.explore_data import BLANK, SEED

_TOOLS = {
    "zoom": ("Zoom", "Drag to zoom; double-click to reset. Click an ROI's outline to move or reshape it."),
    "drawrect": ("Rectangle", "Drag from corner to corner."),
    "drawcircle": ("Ellipse", "Drag from the centre outward."),
    "drawclosedpath": ("Polygon", "Drag around the region."),
    "grow": ("Grow", "Click a pixel: neighbours with a similar time course join it."),
    SEED: ("Seed", "Click a pixel to correlate all others with it."),
}


class Explore(StrEnum):
    RECORDING = "explore-recording"
    BASE_FIGURE = "explore-base-figure"
    OVERLAY_TRACE = "explore-overlay-trace"
    ROI_LAYER = "explore-roi-layer"
    SEED_PIXEL = "explore-seed-pixel"
    HOVERED_POINT = "explore-hovered-point"
    MAP = "explore-map"
    TOOL = "explore-tool"
    SOURCE = "explore-source"
    CHOICE = "explore-choice"
    LAG = "explore-lag"
    BEST_LAG = "explore-best-lag"
    THRESHOLD = "explore-threshold"
    OPACITY = "explore-opacity"
    CAPTION = "explore-caption"
    ROI_LIST = "explore-roi-list"
    BLOBS = "explore-blobs"
    UNDO = "explore-undo"
    IMPORT = "explore-import"
    TRACES = "explore-traces"
    PIXEL = "explore-pixel"
    PIXEL_CAPTION = "explore-pixel-caption"


@dataclass(frozen=True, kw_only=True)
class MapView:
    """The state in which the map's controls open."""

    figure: Figure
    sources: dict[str, str]
    source: str
    choices: dict[str, str]
    choice: str
    lags_s: Sequence[float]
    lag_s: float
    threshold: float
    seed: Sequence[int] | None


def roi_control(action: str, roi_id: Any) -> dict[str, Any]:
    return {"roi-action": action, "roi": roi_id}


def explore_images(recording_id: str, view: MapView, editable: bool) -> Component:
    stores: dict[str, Any] = {
        Explore.RECORDING: recording_id,
        Explore.BASE_FIGURE: view.figure,
        Explore.SEED_PIXEL: view.seed or [],
    }
    pixel = w.card(
        None,
        html.P("Point at the map to see a pixel's time course.", id=Explore.PIXEL_CAPTION, className="hint"),
        _graph(Explore.PIXEL, displayModeBar=False),
        className="pixel-card",
    )
    return html.Div(
        [
            *(dcc.Store(id=id, data=data) for id, data in stores.items()),
            *map(dcc.Store, [Explore.OVERLAY_TRACE, Explore.ROI_LAYER, Explore.HOVERED_POINT]),
            _map_card(view, editable),
            html.Div([_roi_card(recording_id, editable), pixel], className="stack"),
        ],
        className="explore",
    )


def explore_regions(recording_id: str, figure: Figure, region_count: int) -> Component:
    row_height = min(200, max(56, 480 // region_count))
    graph = dcc.Graph(figure=figure, config=GRAPH_CONFIG, style={"height": 90 + row_height * region_count})
    actions = [w.menu("Save", _figure_links(recording_id)), _analyse_button(recording_id)]
    return w.card("Regions", w.hint("Drag to zoom in time."), graph, actions=actions)


def roi_list(rois: Sequence[Roi], problems: Sequence[str]) -> list[Component]:
    if not rois:
        return [w.hint("No ROI yet. Pick a tool and draw on the map, or take the blobs above the threshold.")]
    rows = [_roi_row(roi) for roi in rois]
    return [html.Div(rows, className="roi-rows"), *(w.notice(text, "warning") for text in problems)]


def _roi_row(roi: Roi) -> Component:
    recolour: dict[str, Any] = {"aria-label": f"Next colour for {roi.name}", "title": "Next colour"}
    delete: dict[str, Any] = {"aria-label": f"Delete {roi.name}", "title": "Delete"}
    name = w.text_input(roi_control("rename", roi.id), roi.name, debounce=True, maxLength=80)
    return html.Div(
        [
            html.Button(
                id=roi_control("recolour", roi.id),
                className="swatch",
                style={"background": roi.color},
                **recolour,
            ),
            html.Label([html.Span("ROI name", className="visually-hidden"), name]),
            w.button("×", roi_control("delete", roi.id), "quiet", **delete),
        ],
        className="roi-row",
    )


def _map_card(view: MapView, editable: bool) -> Component:
    tools: Any = [
        {"value": tool, "label": label}
        for tool, (label, _) in _TOOLS.items()
        if editable or tool in ("zoom", SEED)
    ]
    step = view.lags_s[1] - view.lags_s[0]
    return w.card(
        None,
        html.Div(
            [
                w.field("Overlay", w.select(Explore.SOURCE, view.sources, view.source)),
                w.field("Condition or component", w.select(Explore.CHOICE, view.choices, view.choice)),
                w.slider("Lag (s)", Explore.LAG, view.lags_s[0], view.lags_s[-1], step, view.lag_s),
                w.button("Best lag", Explore.BEST_LAG),
            ],
            className="overlay-controls",
        ),
        w.row(
            dcc.RadioItems(
                tools, SEED if view.source == SEED else "zoom", id=Explore.TOOL, className="segmented"
            ),
            *(html.P(advice, className=f"hint tool-advice {tool}") for tool, (_, advice) in _TOOLS.items()),
            className="tools",
        ),
        _graph(Explore.MAP, modeBarButtons=[["zoomIn2d", "zoomOut2d", "resetScale2d"]]),
        html.Div(
            [
                html.P("Correlating…", id=Explore.CAPTION, className="hint"),
                w.slider("Threshold", Explore.THRESHOLD, 0, 1, 0.01, view.threshold),
                w.slider("Opacity", Explore.OPACITY, 0, 1, 0.05, 0.85),
            ],
            className="display-controls",
        ),
        className="map-card",
    )


def _roi_card(recording_id: str, editable: bool) -> Component:
    files = f"/download/recordings/{recording_id}"
    save = [
        *_figure_links(recording_id),
        w.download_link("Time courses as CSV", w.href(f"{files}/courses.csv")),
        w.download_link("ROIs as JSON", w.href(f"{files}/rois.json")),
    ]
    more = [
        w.small_upload("Import a label image, ImageJ ROIs or JSON…", Explore.IMPORT),
        dcc.Link(
            "Find regions with spatial ICA",
            href=w.href(f"/recordings/{recording_id}/analyse", operation="ica"),
        ),
    ]
    actions = [
        w.button(
            "Take blobs",
            Explore.BLOBS,
            title="Make an ROI of each blob above the threshold",
            disabled=not editable,
        ),
        w.button("Undo", Explore.UNDO, disabled=not editable),
        w.menu("More", more),
        w.menu("Save", save),
        _analyse_button(recording_id),
    ]
    return w.card(
        "ROIs",
        None
        if editable
        else w.hint("This recording is shared with you. Only its owner can change its ROIs."),
        html.Fieldset(id=Explore.ROI_LIST, disabled=not editable),
        _graph(Explore.TRACES),
        actions=actions,
        className="roi-card",
    )


def _figure_links(recording_id: str) -> list[Component]:
    """assets/explore.js adds the overlay that is shown."""
    return figure_links(f"/download/recordings/{recording_id}/explore")


def _analyse_button(recording_id: str) -> Component:
    return w.link_button("Analyse →", w.href(f"/recordings/{recording_id}/analyse"), "primary")


def _graph(id: str, **config: Any) -> Component:
    return dcc.Graph(
        id=id, figure=BLANK, config=GRAPH_CONFIG | config, responsive=True, style={"height": "auto"}
    )
