"""Explore: making and changing ROIs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dash import ALL, Dash, Input, State, ctx, set_props

from fusdash.callbacks.explore_traces import LAST_PAGE, LIST_STATES, show_rois
from fusdash.callbacks.feedback import notify, require_click
from fusdash.callbacks.small_files import received_file
from fusdash.figures.geometry import to_pixels
from fusdash.figures.roi_shapes import drawn_rois, moved_outlines
from fusdash.layouts.explore import Explore
from fusdash.layouts.explore_rois import (
    PLACE_FIELDS,
    PLACE_FORM,
    Rois,
    parse_planes,
    planes_text,
    roi_control,
    roi_text,
)
from fusdash.layouts.forms import form_state, form_values, typed_number
from fusdash.methods.map_rois import MOST_BLOBS, SMALLEST_BLOB
from fusdash.model import InputError, Roi, Space
from fusdash.model.roi import PALETTE, with_added
from fusdash.model.wording import counted
from fusdash.numerics.spatial.masks import blobs, grow_roi
from fusdash.views.explore_data import Explored
from fusdash.views.explore_overlays import OverlayChoice, Overlays
from fusdash.views.explore_sheet import Position
from fusdash.views.session import current_space
from fusdash.workspace.isolated import read_rois
from fusdash.workspace.shelf import matches

_GROW_PIXELS, _GROW_VOXELS = 16, 8
_UNDO_ADVICE = "Undo takes this back."


def register(app: Dash) -> None:
    def on(*dependencies: Any) -> Callable[[Callable[..., None]], Any]:
        """The callback takes the list's states last: the recording's id, the position, and what is listed."""
        return app.callback(*dependencies, *LIST_STATES, prevent_initial_call=True)

    @on(Input(Explore.MAP, "relayoutData"), State(Explore.ROI_LAYER, "data"))
    def draw_or_move(relayout: dict[str, Any] | None, layer: dict[str, Any] | None, *states: Any) -> None:
        if not relayout or not any(key.startswith("shapes") for key in relayout):
            return
        explored = Explored(states[0])
        space = explored.recording.space
        try:
            drawn = drawn_rois(relayout, Position.stored(space, states[1]).sheet(space))
            _require_signal(explored, drawn)
        except InputError:
            show_rois(*states)
            raise
        if moved := moved_outlines(relayout, (layer or {}).get("shapes", ()), space.grid):
            _edit(lambda rois: [replace(roi, points=moved.get(roi.id, roi.points)) for roi in rois], *states)
        else:
            # A second shape drawn before the first was stored arrives together with it.
            known = {(roi.points, roi.planes) for roi in explored.recording.rois}
            _add([roi for roi in drawn if (roi.points, roi.planes) not in known], *states)

    @on(Input(Rois.PLACE, "n_clicks"), form_state(PLACE_FORM))
    def place(_clicks: int, _fields: Any, *states: Any) -> None:
        require_click()
        explored, typed = Explored(states[0]), form_values(PLACE_FORM)
        space = explored.recording.space
        x, y, width, height = (
            typed_number(label, typed.get(name), positive=name in ("width", "height"))
            for name, label in PLACE_FIELDS.items()
        )
        rows, columns = to_pixels(
            [x - width / 2, x + width / 2], [y - height / 2, y + height / 2], space.grid
        )
        planes = Position.stored(space, states[1]).at[:1] if space.is_volume else ()
        roi = Roi("ROI", typed["shape"], np.column_stack([rows, columns]).round(2).tolist(), planes=planes)
        _require_signal(explored, [roi])
        _add([roi], *states)

    @on(Input(Explore.MAP, "clickData"), State(Explore.TOOL, "value"))
    def grow(click: dict[str, Any] | None, tool: str, *states: Any) -> None:
        if tool != "grow" or not click:
            return
        recording, point = Explored(states[0]).recording, click["points"][0]
        space = recording.space
        voxel = Position.stored(space, states[1]).sheet(space).voxel_at(point["x"], point["y"])
        mask = grow_roi(recording.data, *voxel, radius=_reach(space)) if voxel else np.zeros(0)
        if not mask.any():
            raise InputError(
                "That pixel is constant or missing, so no region grows from it. Click on the brain."
            )
        _add([Roi.from_mask("ROI", mask)], *states)

    @on(
        Input(Rois.FROM_MAP, "n_clicks"),
        *(State(id, "value") for id in (Explore.SOURCE, Explore.CHOICE, Explore.LAG, Explore.THRESHOLD)),
        State(Explore.SEED_PIXEL, "data"),
    )
    def take_from_map(
        _clicks: int, source: str, choice: str, lag_s: float, threshold: float, seed: Any, *states: Any
    ) -> None:
        shown = Overlays(Explored(states[0])).map_at(OverlayChoice(source, choice, seed), lag_s or 0.0)
        masks = blobs(shown.part.values, threshold or 0.0, SMALLEST_BLOB, MOST_BLOBS + 1) if shown else []
        if not masks:
            raise InputError(f"No area of {SMALLEST_BLOB} pixels or more lies above the threshold. Lower it.")
        _add([Roi.from_mask("Area", mask) for mask in masks[:MOST_BLOBS]], *states)
        taken = f"the {MOST_BLOBS} strongest areas" if masks[MOST_BLOBS:] else counted(len(masks), "area")
        notify(f"Added {taken} above the threshold. {_UNDO_ADVICE}")

    @on(Input(roi_text(ALL, ALL), "value"))
    def retype(_texts: list[str], *states: Any) -> None:
        # Redrawing the list reports every text at once; typing reports one.
        if len(ctx.triggered) != 1 or not ctx.triggered_id:
            return
        field, text = ctx.triggered_id["roi-text"], (ctx.triggered[0]["value"] or "").strip()
        recording = current_space().recordings.open(states[0])
        roi = next((roi for roi in recording.rois if roi.id == ctx.triggered_id["roi"]), None)
        if roi is None or text == (roi.name if field == "name" else planes_text(roi, recording.space)):
            return
        try:
            if field == "name" and (not text or text in recording.regions):
                raise InputError("Each ROI needs a name of its own. Choose another.")
            new = {"name": text} if field == "name" else {"planes": parse_planes(text, recording.space)}
        except InputError:
            show_rois(*states)
            raise
        _edit(lambda rois: [replace(one, **new) if one.id == roi.id else one for one in rois], *states)

    @on(Input(roi_control("recolour", ALL), "n_clicks"))
    def recolour(_clicks: list[int], *states: Any) -> None:
        roi_id = require_click()["roi"]
        following = dict(zip(PALETTE, (*PALETTE[1:], PALETTE[0]), strict=True))
        _edit(
            lambda rois: [
                replace(roi, color=following.get(roi.color, PALETTE[0])) if roi.id == roi_id else roi
                for roi in rois
            ],
            *states,
        )

    @on(Input(roi_control("delete", ALL), "n_clicks"))
    def delete(_clicks: list[int], *states: Any) -> None:
        roi_id = require_click()["roi"]
        _edit(lambda rois: [roi for roi in rois if roi.id != roi_id], *states)
        notify(f"The ROI was deleted. {_UNDO_ADVICE}")

    @on(Input(Rois.DELETE_FOUND, "n_clicks"))
    def delete_found(_clicks: int, *states: Any) -> None:
        require_click()
        _edit(lambda rois: [roi for roi in rois if not matches(states[2]["find"], roi.name)], *states)
        notify(f"The ROIs were deleted. {_UNDO_ADVICE}")

    @on(Input(Rois.UNDO, "n_clicks"), Input(Rois.REDO, "n_clicks"))
    def undo_or_redo(_undo: int, _redo: int, *states: Any) -> None:
        current_space().recordings.undo_rois(states[0], redo=require_click() == Rois.REDO)
        show_rois(*states)

    @on(Input(Rois.IMPORT, "contents"), State(Rois.IMPORT, "filename"))
    def import_rois(contents: str | None, name: str, *states: Any) -> None:
        if not contents:
            return
        space = Explored(states[0]).recording.space
        with received_file(Rois.IMPORT, contents, name) as path:
            imported, notes = read_rois(path, space)
        _add(imported, *states)
        notify(
            " ".join([f"Added {counted(len(imported), 'ROI')}.", *notes]), "warning" if notes else "success"
        )

    @on(Input(Rois.COPY, "n_clicks"), State(Rois.COPY_TO, "value"))
    def copy(_clicks: int, targets: list[str], *states: Any) -> None:
        require_click()
        current_space().recordings.copy_rois(states[0], targets)
        set_props(Rois.COPY_TO, {"value": []})
        notify(
            f"The ROIs were copied to {counted(len(targets), 'recording')}, onto the same pixels. "
            "Check there that they lie on the same anatomy."
        )


def _reach(space: Space) -> Any:
    """How far a region may grow along each axis, in voxels: as far across planes as within one."""
    if not space.is_volume:
        return _GROW_PIXELS
    steps = np.ones(3) if space.voxel_mm is None else space.voxel_mm
    pixels = _GROW_VOXELS if space.is_dense else _GROW_PIXELS
    return min(pixels * steps[1:].max() / steps[0], _GROW_VOXELS), pixels, pixels


def _require_signal(explored: Explored, rois: Sequence[Roi]) -> None:
    try:
        for roi in rois:
            explored.roi_course(roi)
    except InputError:
        raise InputError("That shape covers no pixel with a signal. Make it larger, on the brain.") from None


def _add(new: Sequence[Roi], recording_id: str, position: Any, listed: dict[str, Any]) -> None:
    """The list turns to where they are."""
    if listed["find"]:
        set_props(Rois.SEARCH, {"value": ""})
    _edit(
        lambda rois: with_added(rois, new), recording_id, position, listed | {"find": "", "page": LAST_PAGE}
    )


def _edit(change: Callable[[tuple[Roi, ...]], Sequence[Roi]], *states: Any) -> None:
    current_space().recordings.edit_rois(states[0], change)
    show_rois(*states)
