"""Explore: the list of ROIs or region series, and their time courses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import groupby
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import text_field_id
from fusdash.layouts.help import help_link
from fusdash.layouts.part_panels import figure_links
from fusdash.model import InputError, Roi, Space
from fusdash.views.explore_data import BLANK

PLACE_FORM = "explore-place"
PLACE_FIELDS = {"x": "Centre, lateral", "y": "Centre, depth", "width": "Width", "height": "Height"}


class Rois(StrEnum):
    LIST = "explore-roi-list"
    LISTED = "explore-listed"
    KEY = "explore-key"
    TRACES = "explore-traces"
    SCALE = "explore-scale"
    SIGNALS = "explore-signals"
    PAGER = "explore-pager"
    SEARCH = "explore-search"
    PREVIOUS = "explore-previous"
    NEXT = "explore-next"
    COUNT = "explore-count"
    DELETE_FOUND = "explore-delete-found"
    FROM_MAP = "explore-from-map"
    PLACE = "explore-place"
    IMPORT = "explore-import"
    UNDO = "explore-undo"
    REDO = "explore-redo"
    COPY = "explore-copy"
    COPY_TO = "explore-copy-to"


@dataclass(frozen=True, kw_only=True)
class ListView:
    """The state in which the list opens."""

    scales: dict[str, str]
    scale: str
    search: str
    page: int
    signals: Sequence[str]
    drawn_signals: Sequence[str]
    chosen_signals: str  # as the address has them; empty until the user chooses


def roi_control(action: str, roi_id: Any) -> dict[str, Any]:
    return {"roi-action": action, "roi": roi_id}


def roi_text(field: Any, roi_id: Any) -> dict[str, Any]:
    return {"roi-text": field, "roi": roi_id}


def filling_graph(id: str, **config: Any) -> Component:
    return dcc.Graph(
        id=id, figure=BLANK, config=GRAPH_CONFIG | config, responsive=True, style={"height": "auto"}
    )


def regions_card(recording_id: str, view: ListView) -> Component:
    actions = [
        w.link_button("Rename…", w.href(f"/recordings/{recording_id}/details")),
        w.menu("Save", _downloads(recording_id)),
        _analyse_button(recording_id),
    ]
    return w.card(
        "Regions", _pager(view, None), *_courses(view, help_link("explore", "Time courses")), actions=actions
    )


def roi_card(
    recording_id: str, space: Space, view: ListView, others: dict[str, str], editable: bool
) -> Component:
    save = [
        *_downloads(recording_id),
        w.download_link("ROIs as JSON", w.href(f"/download/recordings/{recording_id}/rois.json")),
    ]
    actions = [
        html.Div(w.menu("Add", _add_items(recording_id, space)), hidden=not editable, className="add-rois"),
        w.button("Undo", Rois.UNDO, disabled=True),
        w.button("Redo", Rois.REDO, disabled=True),
        w.menu("Copy", _copy_items(recording_id, others)),
        w.menu("Save", save),
        _analyse_button(recording_id),
    ]
    shared = w.hint("This recording is shared with you. Only its owner can change its ROIs.")
    return w.card(
        "ROIs",
        None if editable else shared,
        _pager(view, w.button("Delete these", Rois.DELETE_FOUND, "quiet", hidden=not editable)),
        html.Fieldset(id=Rois.LIST, disabled=not editable),
        *_courses(view, help_link("explore", "ROIs")),
        actions=actions,
        className="roi-card",
    )


def roi_list(rois: Sequence[Roi], problems: Sequence[str], space: Space) -> list[Component]:
    if not rois:
        return [w.hint("There is no ROI yet. Choose a tool and draw on the map, or use the Add menu.")]
    rows = html.Div([_roi_row(roi, space) for roi in rois], className="roi-rows")
    return [rows, *(w.notice(text, "warning") for text in problems[:1])]


def planes_text(roi: Roi, space: Space) -> str:
    """The planes of a drawn ROI, counted from 1: "2-4, 7"."""
    numbered = enumerate(plane + 1 for plane in roi.planes or range(space.plane_count))
    runs = ([plane for _, plane in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def parse_planes(text: str, space: Space) -> tuple[int, ...]:
    """The inverse of `planes_text`."""
    planes: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,6})\s*(?:[-–]\s*(\d{1,6})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= space.plane_count:
            raise InputError(
                f"The planes are '{text}'. Give numbers from 1 to {space.plane_count}, such as 1-2."
            )
        planes += range(first - 1, last)
    return tuple(planes)


def _roi_row(roi: Roi, space: Space) -> Component:
    recolour: dict[str, Any] = {"aria-label": f"Next colour for {roi.name}", "title": "Next colour"}
    delete: dict[str, Any] = {"aria-label": f"Delete {roi.name}", "title": "Delete"}
    name = w.text_input(roi_text("name", roi.id), roi.name, debounce=True, maxLength=80)
    planes = w.text_input(roi_text("planes", roi.id), planes_text(roi, space), debounce=True)
    spans = html.Label([html.Span("Planes", className="hint"), planes], className="roi-planes")
    return html.Div(
        [
            html.Button(
                id=roi_control("recolour", roi.id),
                className="swatch",
                style={"background": roi.color},
                **recolour,
            ),
            html.Label([html.Span("ROI name", className="visually-hidden"), name], title=roi.name),
            spans if space.is_volume and roi.shape != "pixels" else None,
            w.button("×", roi_control("delete", roi.id), "quiet", **delete),
        ],
        className="roi-row",
    )


def _courses(view: ListView, help: Component) -> list[Component]:
    scale = w.radios("Scale of the time courses", Rois.SCALE, view.scales, view.scale, "segmented")
    # Many rows scroll rather than overprint, and a keyboard must be able to scroll them.
    plot = html.Div(filling_graph(Rois.TRACES), className="courses", tabIndex=0)
    boxes = dcc.Checklist(list(view.signals), list(view.drawn_signals), id=Rois.SIGNALS)
    signals = html.Div(
        w.menu("Signals", [w.hint("Draw under the time courses:"), boxes]), hidden=not view.signals
    )
    return [plot, html.Div([w.row(scale, signals), html.Div(id=Rois.KEY), help], className="courses-foot")]


def _pager(view: ListView, extra: Component | None) -> Component:
    """Shown once there are more regions than one plot can hold."""
    search = w.text_input(Rois.SEARCH, view.search, "Find by name", debounce=0.25)
    controls = w.row(
        html.Label([html.Span("Find by name", className="visually-hidden"), search]),
        w.button("Previous", Rois.PREVIOUS),
        w.button("Next", Rois.NEXT),
        html.Span(id=Rois.COUNT, className="hint"),
        extra,
    )
    listed = {"find": view.search, "scale": view.scale, "page": view.page, "signals": view.chosen_signals}
    return html.Div([controls, dcc.Store(id=Rois.LISTED, data=listed)], id=Rois.PAGER, hidden=True)


def _add_items(recording_id: str, space: Space) -> list[Component]:
    pages, unit = f"/recordings/{recording_id}", "mm" if space.grid else "pixels"
    shapes = {"ellipse": "Ellipse", "rectangle": "Rectangle"}
    fields = [
        w.field(f"{label} ({unit})", w.text_input(text_field_id(PLACE_FORM, name)))
        for name, label in PLACE_FIELDS.items()
    ]
    typed = [
        w.radios("Shape", text_field_id(PLACE_FORM, "shape"), shapes, "ellipse", "segmented"),
        html.Div(fields, className="fields compact"),
        w.button("Add this ROI", Rois.PLACE, "primary"),
    ]
    return [
        w.button("From the map: each area above the threshold", Rois.FROM_MAP),
        dcc.Link("From the atlas", href=w.href(f"{pages}/atlas")),
        dcc.Link("From spatial ICA", href=w.href(f"{pages}/analyse", operation="ica")),
        w.small_upload("From a label image, ImageJ ROIs or JSON…", Rois.IMPORT),
        w.folded("By typing its position and size", typed),
    ]


def _copy_items(recording_id: str, others: dict[str, str]) -> list[Component]:
    options: Any = [{"value": key, "label": name} for key, name in others.items()]
    register = dcc.Link(
        "Register", href=w.href(f"/recordings/{recording_id}/register"), className="help-link"
    )
    advice = (
        "Copy all ROIs onto the same pixels of these recordings."
        if others
        else "None of your other recordings has images of this size."
    )
    return [
        w.hint(advice),
        dcc.Checklist(options, [], id=Rois.COPY_TO),
        w.button("Copy the ROIs", Rois.COPY, "primary", hidden=not others),
        w.hint(["If the probe has moved, carry them over under ", register, "."]),
    ]


def _downloads(recording_id: str) -> list[Component]:
    """assets/explore.js adds to the figures' addresses what is shown."""
    files = f"/download/recordings/{recording_id}"
    courses = w.download_link("Time courses as CSV", w.href(f"{files}/courses.csv"))
    return [*figure_links(f"{files}/explore"), courses]


def _analyse_button(recording_id: str) -> Component:
    return w.link_button("Analyse →", w.href(f"/recordings/{recording_id}/analyse"), "primary")
