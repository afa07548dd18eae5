"""Explore: making, changing and showing ROIs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, set_props

from fusdash.callbacks.feedback import notify, require_click
from fusdash.callbacks.small_files import received_file
from fusdash.figures.curves import detach_legend
from fusdash.figures.roi_shapes import drawn_outlines, moved_outlines, roi_layer
from fusdash.layouts.explore import Explore, roi_control, roi_list
from fusdash.layouts.part_panels import legend
from fusdash.methods.map_rois import MOST_BLOBS, SMALLEST_BLOB
from fusdash.model import InputError, Roi
from fusdash.model.roi import PALETTE, with_added
from fusdash.model.wording import counted
from fusdash.numerics.spatial.masks import blobs, grow_roi
from fusdash.views.explore_data import Explored, OverlayChoice
from fusdash.views.session import current_space
from fusdash.workspace.isolated import read_rois

_RECORDING = State(Explore.RECORDING, "data")


def register(app: Dash) -> None:
    # Dash makes no first call for a page's callback that has no output.
    app.callback(Output(Explore.ROI_LIST, "children"), Input(Explore.RECORDING, "data"))(_draw_and_list)

    @app.callback(
        Input(Explore.MAP, "relayoutData"),
        State(Explore.ROI_LAYER, "data"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def draw_or_move(
        relayout: dict[str, Any] | None, layer: dict[str, Any] | None, recording_id: str
    ) -> None:
        if not any(key.startswith("shapes") for key in relayout or ()):
            return
        explored = Explored(recording_id)
        grid = explored.recording.grid
        try:
            drawn = [Roi("ROI", *outline) for outline in drawn_outlines(relayout or {}, grid)]
            for roi in drawn:
                explored.roi_course(roi)
        except InputError:
            _show(recording_id)
            raise InputError(
                "That shape covers no pixel with a signal. Draw a larger one, on the brain."
            ) from None
        moved = moved_outlines(relayout or {}, (layer or {}).get("shapes", ()), grid)

        def change(rois: tuple[Roi, ...]) -> Sequence[Roi]:
            # A second shape drawn before the first was stored arrives together with it.
            new = [roi for roi in drawn if roi.points not in {known.points for known in rois}]
            return with_added([replace(roi, points=moved.get(roi.id, roi.points)) for roi in rois], new)

        _edit(recording_id, change)

    @app.callback(
        Input(Explore.MAP, "clickData"), State(Explore.TOOL, "value"), _RECORDING, prevent_initial_call=True
    )
    def grow(click: dict[str, Any] | None, tool: str, recording_id: str) -> None:
        if tool == "grow" and click:
            explored = Explored(recording_id)
            pixel = explored.pixel_at(click["points"][0]["x"], click["points"][0]["y"])
            grown = Roi.from_mask("ROI", grow_roi(explored.recording.data, *pixel))
            _edit(recording_id, lambda rois: with_added(rois, [grown]))

    @app.callback(
        Input(Explore.BLOBS, "n_clicks"),
        *(State(id, "value") for id in (Explore.SOURCE, Explore.CHOICE, Explore.LAG, Explore.THRESHOLD)),
        State(Explore.SEED_PIXEL, "data"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def take_blobs(
        _clicks: int, source: str, choice: str, lag_s: float, threshold: float, seed: Any, recording_id: str
    ) -> None:
        found = Explored(recording_id).map_at(OverlayChoice(source, choice, seed), lag_s or 0.0)
        masks = blobs(found[0].values, threshold or 0.0, SMALLEST_BLOB) if found else []
        if not masks:
            raise InputError(f"No blob of {SMALLEST_BLOB} pixels or more lies above the threshold. Lower it.")
        taken = [Roi.from_mask("Blob", mask) for mask in masks[:MOST_BLOBS]]
        _edit(recording_id, lambda rois: with_added(rois, taken))
        notify(f"Added {len(taken)} of {counted(len(masks), 'blob')}, strongest first. Undo takes them back.")

    @app.callback(Input(roi_control("rename", ALL), "value"), _RECORDING, prevent_initial_call=True)
    def rename(_names: list[str], recording_id: str) -> None:
        # Redrawing the list reports every name at once; typing reports one.
        if len(ctx.triggered) != 1 or not ctx.triggered_id:
            return
        roi_id, name = ctx.triggered_id["roi"], (ctx.triggered[0]["value"] or "").strip()
        names = {roi.id: roi.name for roi in current_space().recordings.rois(recording_id)[0]}
        if names.get(roi_id, name) == name:
            return
        if not name or name in names.values():
            _show(recording_id)
            raise InputError("Each ROI needs a name of its own. Choose another.")
        _edit(
            recording_id, lambda rois: [replace(roi, name=name) if roi.id == roi_id else roi for roi in rois]
        )

    @app.callback(Input(roi_control("recolour", ALL), "n_clicks"), _RECORDING, prevent_initial_call=True)
    def recolour(_clicks: list[int], recording_id: str) -> None:
        roi_id = require_click()["roi"]
        following = dict(zip(PALETTE, (*PALETTE[1:], PALETTE[0]), strict=True))
        _edit(
            recording_id,
            lambda rois: [
                replace(roi, color=following.get(roi.color, PALETTE[0])) if roi.id == roi_id else roi
                for roi in rois
            ],
        )

    @app.callback(Input(roi_control("delete", ALL), "n_clicks"), _RECORDING, prevent_initial_call=True)
    def delete(_clicks: list[int], recording_id: str) -> None:
        roi_id = require_click()["roi"]
        _edit(recording_id, lambda rois: [roi for roi in rois if roi.id != roi_id])
        notify("ROI deleted. Undo brings it back.")

    @app.callback(Input(Explore.UNDO, "n_clicks"), _RECORDING, prevent_initial_call=True)
    def undo(_clicks: int, recording_id: str) -> None:
        current_space().recordings.undo_rois(recording_id)
        _show(recording_id)

    @app.callback(
        Input(Explore.IMPORT, "contents"),
        State(Explore.IMPORT, "filename"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def import_rois(contents: str | None, name: str, recording_id: str) -> None:
        if not contents:
            return
        image_shape = Explored(recording_id).recording.image_shape
        with received_file(Explore.IMPORT, contents, name) as path:
            imported, notes = read_rois(path, image_shape)
        _edit(recording_id, lambda rois: with_added(rois, imported))
        notify(
            " ".join([f"Added {counted(len(imported), 'ROI')}.", *notes]), "warning" if notes else "success"
        )


def _edit(recording_id: str, change: Callable[[tuple[Roi, ...]], Sequence[Roi]]) -> None:
    current_space().recordings.edit_rois(recording_id, change)
    _show(recording_id)


def _show(recording_id: str) -> None:
    set_props(Explore.ROI_LIST, {"children": _draw_and_list(recording_id)})


def _draw_and_list(recording_id: str) -> Any:
    """Put the stored ROIs on the map and their courses in the plot, and return their list."""
    explored = Explored(recording_id)
    recording = explored.recording
    courses, problems = explored.roi_courses()
    figure = explored.courses_figure(courses)
    # The list already gives each ROI's colour.
    conditions = [entry for entry in detach_legend(figure) if entry.group is None]
    set_props(Explore.TRACES, {"figure": figure})
    set_props(Explore.ROI_LAYER, {"data": roi_layer(recording.rois, recording.image_shape, recording.grid)})
    return [*roi_list(recording.rois, problems), *legend(conditions)]
