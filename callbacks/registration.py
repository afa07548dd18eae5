"""A recording's Register tab: aligning it with a reference, and carrying ROIs, a placement and maps over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dash import Dash, Input, Output, State, dcc, set_props

from fusdash.callbacks import alignment as shared
from fusdash.callbacks.feedback import navigate, notify, require_click
from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.export.names import file_stem
from fusdash.export.nifti import write_maps_zip
from fusdash.figures.alignment import alignment_figure, blend_trace
from fusdash.layouts.registration import (
    IDS,
    RegisterTab,
    choice_page,
    match_notice,
    registration_sliders,
    registration_tab,
)
from fusdash.model import InputError, Space
from fusdash.model.flips import flip_images
from fusdash.model.parts import Map
from fusdash.model.space import Side
from fusdash.numerics.spatial import registration
from fusdash.numerics.spatial.pose import Kind
from fusdash.numerics.spatial.resampling import carry_rois, resample
from fusdash.views.alignment import Alignment, Numbers, nearest_axes
from fusdash.views.placing import Message, add_rois, image_space, save_placement
from fusdash.views.query import Query
from fusdash.views.session import current_space

_MOST_RESULTS = 50


@dataclass(frozen=True, eq=False)
class _Pair:
    """What the tab's controls say. The reference is the source, and this recording the target."""

    own_id: str
    other_id: str
    own: Space
    other: Space
    numbers: dict[str, float]

    @classmethod
    def of(cls, controls: tuple[Any, ...]) -> _Pair:
        values, exact, other_id, own_id = controls
        own, other = image_space(own_id), image_space(other_id)
        return cls(
            own_id,
            other_id,
            own,
            other,
            shared.current_numbers(registration_sliders(own, other), values, exact),
        )

    @property
    def alignment(self) -> Alignment:
        return Alignment(registration.centred_pair(self.other, self.own)[1], np.eye(4))

    @property
    def other_to_mm(self) -> np.ndarray:
        return registration.centred_pair(self.other, self.own)[0]

    @property
    def to_source(self) -> np.ndarray:
        return np.linalg.solve(self.other_to_mm, self.alignment.affine(self.numbers))

    def images(self) -> tuple[np.ndarray, np.ndarray, Space, Space]:
        """The first arguments of `register`."""
        vessels = current_space().recordings.vessels
        return vessels(self.other_id).values, vessels(self.own_id).values, self.other, self.own

    def show(self, numbers: Numbers) -> None:
        shared.show_numbers(IDS, registration_sliders(self.own, self.other), numbers)

    def report(self, message: Message) -> None:
        if registration.assess(*self.images(), self.to_source).is_poor:
            message = f"{message[0]} The match is poor, so check the outcome.", "warning"
        notify(*message)


def _controls(kind: Any) -> tuple[Any, ...]:
    return *shared.pose_inputs(IDS, kind), State(RegisterTab.REFERENCE, "value"), RECORDING_ID


def _view(query: Query, recording_id: str) -> Any:
    space, own = current_space(), image_space(recording_id)
    others = {e.id: e.name for e in space.recordings.list() if e.kind != "regions" and e.id != recording_id}
    if (other_id := query.get("reference", "")) not in others:
        return recording_page(recording_id, choice_page(others))
    results = {
        entry.id: f"{entry.name} ({'this recording' if each == recording_id else 'the reference'})"
        for each in (recording_id, other_id)
        for entry in space.results.list(each, limit=_MOST_RESULTS)
    }
    unmoved = Alignment(np.eye(4), np.eye(4)).numbers(np.eye(4))
    reference, editable = space.recordings.open(other_id), space.recordings.can_edit(recording_id)
    return recording_page(
        recording_id, registration_tab(own, reference, (others, other_id), unmoved, results, editable)
    )


PAGES = {"/recordings/<recording_id>/register": _view}


def register(app: Dash) -> None:
    shared.register_clearing(app, IDS)
    _register_aligning(app)
    _register_carrying(app)


def _register_aligning(app: Dash) -> None:
    kind = State(RegisterTab.KIND, "value")

    @app.callback(Input(RegisterTab.REFERENCE, "value"), RECORDING_ID, prevent_initial_call=True)
    def choose_reference(other_id: str, own_id: str) -> None:
        navigate(f"/recordings/{current_space().recordings.entry(own_id).id}/register", reference=other_id)

    @app.callback(
        Output(IDS["map"], "figure"),
        Input(IDS["plane"], "value"),
        Input(IDS["landmarks"], "data"),
        Input(RegisterTab.BLEND, "value"),
        *_controls(Input),
    )
    def draw_overlay(plane: int, landmarks: shared.Landmarks, shown: str, *controls: Any) -> Any:
        pair = _Pair.of(controls)
        other, own, *_ = pair.images()
        sheet = shared.shown_sheet(pair.own, plane)
        blend = blend_trace(own, resample(other, pair.to_source, own.shape), sheet, shown)
        marks = shared.landmark_voxels(landmarks, pair.alignment.affine(pair.numbers))
        return alignment_figure(own, sheet, blend, marks, pair.own.first_column)

    @app.callback(Output(RegisterTab.MATCH, "children"), *_controls(Input))
    def judge(*controls: Any) -> Any:
        pair = _Pair.of(controls)
        return match_notice(registration.assess(*pair.images(), pair.to_source))

    @app.callback(
        Input(RegisterTab.ALIGN, "n_clicks"),
        kind,
        *_controls(State),
        running=[(Output(RegisterTab.ALIGN, "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def align(_clicks: int, chosen: Kind, *controls: Any) -> None:
        require_click()
        pair = _Pair.of(controls)
        # A rigid fit must not inherit the sizes of an earlier one.
        unscaled = {"spacing": 100, "height": 100, "width": 100, "shear_0": 0, "shear_1": 0, "shear_2": 0}
        start = replace(pair, numbers=pair.numbers | (unscaled if chosen == "rigid" else {})).to_source
        found = registration.register(*pair.images(), chosen, start)
        pair.show(pair.alignment.numbers(pair.other_to_mm @ found.to_source))
        set_props(IDS["landmarks"], {"data": []})

    @app.callback(
        Input(IDS["map"], "clickData"),
        State(IDS["tool"], "value"),
        State(IDS["plane"], "value"),
        State(IDS["landmarks"], "data"),
        kind,
        *_controls(State),
        prevent_initial_call=True,
    )
    def click_landmark(
        point: Any, tool: str, plane: int, landmarks: Any, chosen: Kind, *controls: Any
    ) -> None:
        pair = _Pair.of(controls)
        voxel = shared.clicked_voxel(IDS, pair.own, plane, point)
        if tool == "landmarks" and (
            fitted := shared.add_landmark(IDS, landmarks, voxel, pair.alignment, pair.numbers, chosen)
        ):
            pair.show(fitted)


def _register_carrying(app: Dash) -> None:
    @app.callback(Input(RegisterTab.ROIS, "n_clicks"), *_controls(State), prevent_initial_call=True)
    def copy_rois(_clicks: int, *controls: Any) -> None:
        require_click()
        pair = _Pair.of(controls)
        rois, _ = current_space().recordings.rois(pair.other_id)
        carried = carry_rois(rois, pair.to_source, pair.other.shape, pair.own.shape)
        missing = sorted({roi.name for roi in rois} - {roi.name for roi in carried})
        pair.report(add_rois(pair.own_id, carried, missing))

    @app.callback(Input(RegisterTab.PLACEMENT, "n_clicks"), *_controls(State), prevent_initial_call=True)
    def copy_placement(_clicks: int, *controls: Any) -> None:
        require_click()
        pair = _Pair.of(controls)
        if not (placement := pair.other.placement):
            raise InputError("The reference is not placed on an atlas. Place it in its Atlas tab.")
        affine = placement.affine @ pair.to_source
        side: Side | None = pair.own.first_column
        text, tone = save_placement(pair.own_id, current_space().atlases.open(placement.atlas), affine, side)
        if side is None:
            # A brain matches its mirror image well, so the side is not handed on as confirmed.
            text, tone = (
                f"{text} It takes the image's left edge for the animal's {nearest_axes(affine)[0]}: "
                "confirm that in the Atlas tab.",
                "warning",
            )
        pair.report((text, tone))

    @app.callback(
        Output(RegisterTab.DOWNLOAD, "data"),
        Input(RegisterTab.MAPS, "n_clicks"),
        State(RegisterTab.RESULT, "value"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def download_maps(_clicks: int, result_id: str, *controls: Any) -> Any:
        require_click()
        pair, space = _Pair.of(controls), current_space()
        entry, result = space.results.entry(result_id), space.results.open(result_id)
        other, own, *_ = pair.images()
        if entry.recording_id == pair.other_id:
            to_source, target, vessels = pair.to_source, pair.own, own
        else:
            to_source, target, vessels = np.linalg.inv(pair.to_source), pair.other, other
        flips = space.recordings.flips_since(entry)
        maps = [
            replace(
                part,
                values=resample(
                    flip_images(part.values, flips), to_source, target.shape, part.scale == "classes"
                ),
            )
            for part in result.parts
            if isinstance(part, Map)
        ]
        moved = replace(result, origin=replace(result.origin, space=target, background=vessels))
        archive = dcc.send_bytes(
            lambda file: write_maps_zip(moved, maps, file), f"{file_stem(entry.name)}_registered.zip"
        )
        pair.report(("The maps were resampled.", "success"))
        return archive
