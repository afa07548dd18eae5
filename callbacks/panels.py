"""What a panel does on any page: it is drawn again when its view changes."""

from __future__ import annotations

from typing import Any

from dash import MATCH, ClientsideFunction, Dash, Input, Output, State, set_props

from fusdash.figures.scenes import scene_of
from fusdash.figures.view import View
from fusdash.layouts.panel_controls import Panel
from fusdash.layouts.part_panels import draw
from fusdash.model import InputError
from fusdash.model.parts import Map, Movie, Table
from fusdash.views.panels import open_source


def register(app: Dash) -> None:
    def own(kind: Panel) -> dict[str, Any]:
        return {"type": kind, "index": MATCH}

    app.clientside_callback(
        ClientsideFunction("panels", "setThreshold"),
        Output(own(Panel.GRAPH), "figure", allow_duplicate=True),
        Input(own(Panel.THRESHOLD), "value"),
        State(own(Panel.GRAPH), "figure"),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("panels", "showDrawn"),
        Output(own(Panel.GRAPH), "figure"),
        Input(own(Panel.DRAWN), "data"),
        State(own(Panel.DRAWN), "id"),
        prevent_initial_call=True,
    )
    app.callback(
        Output(own(Panel.DRAWN), "data"),
        Output(own(Panel.KEY), "children"),
        Output(own(Panel.PLOT), "style"),
        Input(own(Panel.VIEW), "data"),
        prevent_initial_call=True,
    )(_redraw)


def _redraw(wanted: dict[str, Any]) -> tuple[Any, ...]:
    """A click on three cuts moves them to that voxel."""
    shown = open_source(wanted["source"], View.of(wanted.get("view")))
    if isinstance(shown.part, Table):
        raise InputError("A table has no figure. Reload the page.")
    if "click" in wanted and isinstance(shown.part, Map | Movie):
        voxel = scene_of(shown).sheet.voxel_at(*wanted["click"]) or ()
        place = dict(zip(("plane", "row", "column"), voxel, strict=False))
        shown = open_source(wanted["source"], shown.view.model_copy(update=place))
        set_props(Panel.PLANE.of(wanted["index"]), {"value": shown.view.plane})
    drawing = draw(shown, bool(wanted["narrow"]))
    return drawing.figure, drawing.key, drawing.style
