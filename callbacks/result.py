"""What the page of a result does."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, ctx, dcc, set_props

from fusdash.callbacks import panels
from fusdash.callbacks.feedback import navigate, notify, require_click
from fusdash.export.cautions import stored_cautions
from fusdash.export.reproduction import reproduce
from fusdash.figures.clicks import cell_traces, pixel_hrf
from fusdash.figures.parts import find_component, lead_component, map_at, parts_of
from fusdash.figures.scenes import scene_of
from fusdash.figures.view import View
from fusdash.layouts.component_list import Listing, component_items
from fusdash.layouts.dock import Dock, curves_dock, exclusion_dock
from fusdash.layouts.part_grid import MAKE_ROIS
from fusdash.layouts.result import (
    OpenResult,
    Page,
    component_detail,
    damaged_page,
    home_of,
    label_states,
    result_page,
)
from fusdash.layouts.result_menus import Manage, form_address, next_steps, record, share_label
from fusdash.layouts.widgets import href
from fusdash.methods.map_rois import Selection, map_masks
from fusdash.model import InputError, Roi
from fusdash.model.flips import flip_images
from fusdash.model.parts import Map, Matrix
from fusdash.model.roi import with_added
from fusdash.model.wording import counted
from fusdash.views.panels import open_source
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
    selected = find_component(opened.result, query.get("component")) or lead_component(opened.result)
    return result_page(opened, selected, stored_cautions(space, entry))


PAGES = {"/results/<result_id>": view}


def register(app: Dash) -> None:
    def on(*dependencies: Any) -> Any:
        return app.callback(*dependencies, State(Page.RESULT, "data"), prevent_initial_call=True)

    panels.register(app)
    selected = State(Listing.SELECTED, "data")
    on(Output(Page.DETAIL, "children"), Input(Listing.SELECTED, "data"))(_show_component)
    on(Output(Listing.ITEMS, "children"), Input(Listing.SORT, "value"), Input(Page.LABEL, "data"), selected)(
        _list
    )
    on(Input(Page.UNFOLD, "data"))(_unfold)
    on(Output(Dock.PANEL, "children"), Input(Dock.CLICK, "data"))(_show_click)
    on(Input(MAKE_ROIS, "data"))(_make_rois)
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
        content = opened.grid.rows(parts_of(opened.result, wanted["component"], diagnostic=True))
    set_props(fold, {"children": content})


def _show_click(clicked: Data, page: Data) -> Any:
    """A map gives a place on its axes, and a named axis of a matrix the index of a name."""
    opened = _open(page["id"])
    shown = open_source(clicked["source"], View.of(clicked["view"]))
    part, result = shown.part, opened.result
    if isinstance(part, Map):
        voxel = scene_of(shown).sheet.voxel_at(clicked["x"], clicked["y"])
        return curves_dock(pixel_hrf(result, part, voxel), result.origin.events)
    if not isinstance(part, Matrix) or not part.y_names:
        raise InputError("Nothing lies behind this figure. Reload the page.")
    if not part.excludes:
        traces = cell_traces(result, part, int(clicked["y"]), int(clicked["x"]))
        return curves_dock(traces, result.origin.events)
    chosen = list(
        result.parameters.get(part.excludes, ()) if clicked["chosen"] is None else clicked["chosen"]
    )
    name = part.y_names[int(clicked["y"])]
    chosen = [other for other in chosen if other != name] if name in chosen else [*chosen, name]
    address = form_address(opened.entry, again=page["id"], **{part.excludes: chosen})
    return exclusion_dock(chosen, address if opened.has_recording else None)


def _make_rois(wanted: Data, page: Data) -> None:
    opened = _open(page["id"])
    part = map_at(opened.result, wanted["part"])
    threshold = View.of(wanted.get("view")).threshold
    selection = Selection(
        threshold=(part.threshold or 0) if threshold is None else threshold, **wanted["selection"]
    )
    component = find_component(opened.result, part.component)
    masks = map_masks(part, selection, component.title if component else part.title)
    recording_id, flips = opened.entry.recording_id, current_space().recordings.flips_since(opened.entry)
    new = [Roi.from_mask(name, flip_images(mask, flips)) for name, mask in masks.items()]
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
    notify(
        [f"{entry.name} is now in the bin. ", dcc.Link("Restore it there", href=href("/storage") + "#bin")]
    )
    try:
        if not entry.study_id:
            space.recordings.entry(entry.recording_id)
        navigate(home_of(entry))
    except NotFound:
        navigate("/")
