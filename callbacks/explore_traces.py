"""Explore: the list of regions, their time courses, and that of the pixel under the pointer."""

from __future__ import annotations

import json
from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, ctx, set_props

from fusdash.figures.curves import detach_legend
from fusdash.figures.roi_outlines import rois_at
from fusdash.figures.roi_shapes import roi_layer
from fusdash.figures.theme import Figure
from fusdash.layouts.explore import Explore
from fusdash.layouts.explore_rois import Rois, roi_list
from fusdash.layouts.part_panels import legend
from fusdash.views.explore_data import BLANK, ROIS_A_PAGE, Explored, listed_regions
from fusdash.views.explore_sheet import Position
from fusdash.views.session import current_space

# What `show_rois` reads. A callback that calls it takes these last.
LIST_STATES = (
    State(Explore.RECORDING, "data"),
    State(Explore.POSITION, "data"),
    State(Rois.LISTED, "data"),
)
LAST_PAGE = 10**6
_AXIS_HEIGHT, _ROW_HEIGHT = 56, 42
_NAMED_ON_POINTING = 3


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("explore", "reportRestingPointer"),
        Input(Explore.MAP, "hoverData"),
        prevent_initial_call=True,
    )
    app.clientside_callback(ClientsideFunction("explore", "keepListing"), Input(Rois.LISTED, "data"))

    # Dash makes no first call for a page's callback that has no output.
    @app.callback(
        Output(Rois.COUNT, "title"),
        Input(Rois.SEARCH, "value"),
        Input(Rois.SCALE, "value"),
        Input(Rois.SIGNALS, "value"),
        Input(Rois.PREVIOUS, "n_clicks"),
        Input(Rois.NEXT, "n_clicks"),
        *LIST_STATES,
    )
    def list_regions(search: str, scale: str, signals: Any, _previous: int, _next: int, *states: Any) -> str:
        recording_id, position, listed = states
        step = {Rois.PREVIOUS: -1, Rois.NEXT: 1}.get(ctx.triggered_id, 0)
        page = int(listed["page"]) + step if search == listed["find"] else 0
        listed = listed | {"find": search, "scale": scale, "page": page}
        if ctx.triggered_id == Rois.SIGNALS:
            listed["signals"] = json.dumps(signals or [])
        show_rois(recording_id, position, listed, on_map=ctx.triggered_id is None)
        return "The time courses of the listed regions are drawn."

    @app.callback(
        Output(Explore.PIXEL, "figure"),
        Output(Explore.PIXEL_CAPTION, "children"),
        Input(Explore.HOVERED_POINT, "data"),
        *LIST_STATES,
        prevent_initial_call=True,
    )
    def show_pixel(point: list[float], recording_id: str, position: Any, listed: Any) -> tuple[Figure, str]:
        explored = Explored(recording_id)
        space, rois = explored.recording.space, explored.recording.rois
        voxel = Position.stored(space, position).sheet(space).voxel_at(*point)
        if voxel is None:
            return BLANK, "Point at the map to see a pixel's time course."
        course = {"Pixel": explored.voxel_course(voxel)}
        part = explored.courses_part(course, listed["scale"], explored.offset_s(voxel))
        figure = explored.courses_figure(part)
        detach_legend(figure)
        figure["layout"]["yaxis"] |= {"nticks": 3, "title": {"text": "%" if "%" in part.y_label else "a.u."}}
        names = [roi.name for roi in rois_at(rois, space.shape, voxel)][:_NAMED_ON_POINTING]
        return figure, f"The pixel at {explored.place_of(voxel)}" + (
            f", in {', '.join(names)}" if names else ""
        )


def show_rois(recording_id: str, position: Any, listed: dict[str, Any], *, on_map: bool = True) -> None:
    """List a page of the regions and draw their time courses. `on_map` renews all outlines too."""
    explored = Explored(recording_id)
    recording, space = explored.recording, explored.recording.space
    is_paged = len(recording.regions) > ROIS_A_PAGE
    search = listed["find"] if is_paged else ""
    names, page, count = listed_regions(recording.regions, search, int(listed["page"]))
    courses, problems = explored.courses(names)
    signals = explored.drawn_signals(listed.get("signals"))
    figure = explored.courses_figure(explored.courses_part(courses, listed["scale"]), signals)
    rows = sum(name.startswith("yaxis") for name in figure["layout"])
    # The list or the rows already name each region.
    conditions = [entry for entry in detach_legend(figure) if entry.group is None]
    first = page * ROIS_A_PAGE
    changes: dict[str, dict[str, Any]] = {
        Rois.LISTED: {"data": listed | {"page": page}},
        Rois.PAGER: {"hidden": not is_paged},
        Rois.TRACES: {"figure": figure, "style": {"minHeight": _AXIS_HEIGHT + _ROW_HEIGHT * rows}},
        Rois.KEY: {"children": legend(conditions)},
    }
    if is_paged:
        changes |= {
            Rois.COUNT: {
                "children": f"{first + 1}–{first + len(names)} of {count}" if count else "None matches"
            },
            Rois.PREVIOUS: {"disabled": page == 0},
            Rois.NEXT: {"disabled": first + len(names) >= count},
        }
    if recording.kind != "regions":
        rois = [roi for roi in recording.rois if roi.name in names]
        children = roi_list(rois, problems, space) if rois or not recording.rois else []
        can_undo = current_space().recordings.can_undo_rois
        changes |= {
            Rois.LIST: {"children": children},
            Rois.UNDO: {"disabled": not can_undo(recording_id)},
            Rois.REDO: {"disabled": not can_undo(recording_id, redo=True)},
        }
        if on_map:
            shown = Position.stored(space, position)
            changes[Explore.ROI_LAYER] = {"data": roi_layer(recording.rois, shown.sheet(space), shown.at[0])}
    for id, props in changes.items():
        set_props(id, props)
