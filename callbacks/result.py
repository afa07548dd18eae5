"""What the page of a result does."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import MATCH, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, set_props

from fusdash.callbacks.feedback import navigate, notify, require_click
from fusdash.export.reproduction import reproduce
from fusdash.figures.geometry import to_pixels
from fusdash.figures.parts import find_component, map_at, pixel_hrf
from fusdash.layouts.component_list import Listing, component_items
from fusdash.layouts.part_panels import Panel
from fusdash.layouts.result import (
    OpenResult,
    Page,
    component_detail,
    damaged_page,
    label_states,
    pixel_panel,
    result_page,
)
from fusdash.layouts.result_menus import Manage, next_steps, record, share_label
from fusdash.layouts.widgets import href
from fusdash.methods.map_rois import Selection, map_masks
from fusdash.model import InputError, Roi
from fusdash.model.roi import with_added
from fusdash.model.wording import counted
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace import NotFound

Data = dict[str, Any]


def view(query: Query, result_id: str) -> Any:
    space = current_space()
    entry = space.results.entry(result_id)
    try:
        opened = _open(result_id)
    except InputError as error:
        return damaged_page(entry, str(error), space.owns(entry))
    components = opened.result.components
    wanted = find_component(opened.result, query.get("component"))
    return result_page(opened, wanted or (components[0] if components else None))


PAGES = {"/results/<result_id>": view}


def register(app: Dash) -> None:
    def on(*dependencies: Any) -> Any:
        return app.callback(*dependencies, State(Page.RESULT, "data"), prevent_initial_call=True)

    graph, slider = ({"type": kind, "index": MATCH} for kind in (Panel.GRAPH, Panel.THRESHOLD))
    app.clientside_callback(
        ClientsideFunction("results", "setThreshold"),
        Output(graph, "figure"),
        Input(slider, "value"),
        State(graph, "figure"),
        prevent_initial_call=True,
    )
    selected = State(Listing.SELECTED, "data")
    on(Output(Page.DETAIL, "children"), Input(Listing.SELECTED, "data"))(_show_component)
    on(Output(Listing.ITEMS, "children"), Input(Listing.SORT, "value"), Input(Page.LABEL, "data"), selected)(
        _list
    )
    on(Input(Page.UNFOLD, "data"))(_unfold)
    on(Output(Page.PIXEL_HRF, "children"), Input(Page.PIXEL, "data"))(_show_pixel)
    on(Input(Panel.MAKE_ROIS, "data"))(_make_rois)
    on(Input(Manage.RENAME, "n_clicks"), Input(Manage.NAME, "n_submit"), State(Manage.NAME, "value"))(_rename)
    on(Output(Manage.SHARE, "children"), Input(Manage.SHARE, "n_clicks"))(_share)
    on(Input(Manage.DELETE, "submit_n_clicks"))(_delete)


def _open(result_id: str) -> OpenResult:
    space = current_space()
    entry, result = space.results.entry(result_id), space.results.open(result_id)
    try:
        recording = space.recordings.entry(entry.recording_id)
    except NotFound:
        recording = None
    return OpenResult(
        entry=entry,
        result=result,
        labels=space.results.labels(result_id),
        is_own=space.owns(entry),
        has_recording=recording is not None,
        can_add_rois=recording is not None and space.owns(recording),
    )


def _show_component(selected: Data, page: Data) -> Any:
    opened = _open(page["id"])
    component = find_component(opened.result, selected["name"])
    if component is None:
        raise InputError("This result has no such component. Reload the page.")
    return component_detail(opened, component)


def _list(order: str, labelled: Data | None, selected: Data | None, page: Data) -> Any:
    """Sorting and labelling both change the list."""
    name = selected["name"] if selected else page["component"]
    if labelled and ctx.triggered_id == Page.LABEL:
        _toggle_label(page["id"], labelled["component"], labelled["label"], name)
    opened = _open(page["id"])
    return component_items(page["id"], opened.result, opened.labels, name, order)


def _toggle_label(result_id: str, component: str, label: str, shown: str) -> None:
    results = current_space().results
    results.set_label(
        result_id, component, None if results.labels(result_id).get(component) == label else label
    )
    opened = _open(result_id)
    for button, state in label_states(opened.labels.get(shown)).items():
        set_props(button, state)
    if opened.has_recording:
        set_props(Manage.NEXT_STEPS, {"children": next_steps(opened.entry, opened.result, opened.labels)})


def _unfold(wanted: Data, page: Data) -> None:
    opened, fold = _open(page["id"]), Page(wanted["fold"])
    if fold == Page.RECORD:
        content: Any = record(opened.result, reproduce(current_space(), page["id"]))
    else:
        content = opened.grid(wanted["component"], diagnostic=True)
    set_props(fold, {"children": content})


def _show_pixel(clicked: Data, page: Data) -> Any:
    result = current_space().results.open(page["id"])
    row, column = np.rint(to_pixels(clicked["x"], clicked["y"], result.origin.grid)).astype(int).tolist()
    part = pixel_hrf(result, map_at(result, clicked["part"]), row, column)
    return pixel_panel(part, bool(np.nan_to_num(part.lines[0].y).any()))


def _make_rois(wanted: Data, page: Data) -> None:
    opened = _open(page["id"])
    part = map_at(opened.result, wanted["part"])
    threshold = wanted["thresholds"].get(str(wanted["part"]), part.threshold or 0)
    selection = Selection(threshold=float(threshold), **wanted["selection"])
    component = find_component(opened.result, part.component)
    masks = map_masks(part, selection, component.title if component else part.title)
    new = [Roi.from_mask(name, mask) for name, mask in masks.items()]
    recording_id = opened.entry.recording_id
    current_space().recordings.edit_rois(recording_id, lambda rois: with_added(rois, new))
    explore = dcc.Link("See or undo in Explore", href=href(f"/recordings/{recording_id}/explore"))
    notify([f"Added {counted(len(new), 'ROI')} to the recording. ", explore])


def _rename(_clicks: int | None, _submits: int | None, name: str | None, page: Data) -> None:
    require_click()
    results = current_space().results
    results.rename(page["id"], name or "")
    set_props(Page.TITLE, {"children": results.entry(page["id"]).name})


def _share(_clicks: int | None, page: Data) -> str:
    require_click()
    results = current_space().results
    shared = not results.entry(page["id"]).shared
    results.share(page["id"], shared)
    notify(
        "All users of this server can now see this result." if shared else "Only you can see this result now."
    )
    return share_label(shared)


def _delete(_clicks: int | None, page: Data) -> None:
    require_click()
    space = current_space()
    entry = space.results.entry(page["id"])
    space.results.delete(entry.id)
    notify(f"Deleted {entry.name}.")
    try:
        navigate(f"/recordings/{space.recordings.entry(entry.recording_id).id}/results")
    except NotFound:
        navigate("/")
