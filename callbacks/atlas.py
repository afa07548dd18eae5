"""A recording's Atlas tab: placing it with sliders, landmarks or a file, and picking regions as ROIs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dash import Dash, Input, Output, State, dcc, set_props

from fusdash.callbacks import alignment as shared
from fusdash.callbacks.feedback import navigate, notify, reload_page, require_click
from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.callbacks.small_files import received_file
from fusdash.export.names import file_stem
from fusdash.figures.alignment import alignment_figure, placement_trace
from fusdash.io.atlas.regions import voxel_counts
from fusdash.io.atlas.transforms import Transform, lattice_of, own_sform, placement_json, to_atlas
from fusdash.io.tables.text import parse_number
from fusdash.layouts.alignment import Slider
from fusdash.layouts.atlas import IDS, AtlasTab, atlas_tab, placement_sliders, region_options
from fusdash.layouts.widgets import notice
from fusdash.model import InputError, Space
from fusdash.model.atlas import Atlas
from fusdash.model.space import as_affine
from fusdash.views.alignment import Alignment, Edge, Numbers, atlas_alignment, first_guess, nearest_axes
from fusdash.views.placing import add_regions, image_space, save_placement
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace.isolated import read_transform

_ATLAS = State(AtlasTab.ATLAS, "value")


@dataclass(frozen=True, eq=False)
class _Position:
    """What the tab's controls say."""

    recording_id: str
    space: Space
    atlas: Atlas
    edge: Edge | None
    alignment: Alignment
    sliders: dict[str, Slider]
    numbers: dict[str, float]

    @classmethod
    def of(cls, controls: tuple[Any, ...]) -> _Position:
        values, exact, edge, reverse, name, recording_id = controls
        space, atlas = image_space(recording_id), current_space().atlases.open(name)
        sliders = placement_sliders(space, atlas)
        numbers = shared.current_numbers(sliders, values, exact)
        return cls(
            recording_id, space, atlas, edge, atlas_alignment(space, edge, bool(reverse)), sliders, numbers
        )

    @property
    def affine(self) -> np.ndarray:
        return self.alignment.affine(self.numbers)

    @property
    def is_saved(self) -> bool:
        saved = self.space.placement
        return bool(saved and saved.atlas == self.atlas.name and np.allclose(saved.affine, self.affine))

    def show(self, numbers: Numbers) -> None:
        shared.show_numbers(IDS, self.sliders, numbers)


def _controls(kind: Any) -> tuple[Any, ...]:
    sides = kind(AtlasTab.SHOWN_EDGE, "data"), kind(AtlasTab.REVERSE, "value")
    return *shared.pose_inputs(IDS, kind), *sides, _ATLAS, RECORDING_ID


def _view(query: Query, recording_id: str) -> Any:
    space, atlases = image_space(recording_id), current_space().atlases
    names, saved = atlases.names(), space.placement
    name = next(name for name in (query.get("atlas"), saved and saved.atlas, names[0]) if name in names)
    atlas = atlases.open(str(name))
    affine = np.array(saved.affine) if saved else first_guess(space, atlas)
    edge, reverse = nearest_axes(affine)
    numbers = atlas_alignment(space, edge, reverse).numbers(affine)
    is_confirmed = space.first_column or edge in ("front", "back")
    editable = current_space().recordings.can_edit(recording_id)
    tab = atlas_tab(space, atlas, names, numbers, (edge if is_confirmed else None, reverse), editable)
    return recording_page(recording_id, tab)


PAGES = {"/recordings/<recording_id>/atlas": _view}


def register(app: Dash) -> None:
    shared.register_clearing(app, IDS)
    _register_placing(app)
    _register_files(app)
    _register_regions(app)


def _register_placing(app: Dash) -> None:
    @app.callback(Input(AtlasTab.ATLAS, "value"), RECORDING_ID, prevent_initial_call=True)
    def choose_atlas(name: str, recording_id: str) -> None:
        navigate(f"/recordings/{current_space().recordings.entry(recording_id).id}/atlas", atlas=name)

    @app.callback(
        Output(IDS["map"], "figure"),
        Output(AtlasTab.STATUS, "children"),
        Input(IDS["plane"], "value"),
        Input(IDS["landmarks"], "data"),
        Input(AtlasTab.OUTLINES, "value"),
        *_controls(Input),
    )
    def draw(plane: int, landmarks: shared.Landmarks, outlined: list[str], *controls: Any) -> tuple[Any, str]:
        at = _Position.of(controls)
        sheet, affine = shared.shown_sheet(at.space, plane), at.affine
        outlines = placement_trace(at.atlas, affine, at.space, sheet) | {"visible": bool(outlined)}
        status = "Saved." if at.is_saved else "Not saved yet."
        # Always the whole figure: Dash drops an overtaken answer, so a patch could land on another plane.
        vessels = current_space().recordings.vessels(at.recording_id).values
        side = at.edge if at.edge in ("left", "right") else None
        return alignment_figure(
            vessels, sheet, outlines, shared.landmark_voxels(landmarks, affine), side
        ), status

    @app.callback(Input(AtlasTab.EDGE, "value"), *_controls(State), prevent_initial_call=True)
    def confirm_side(edge: Edge | None, *controls: Any) -> None:
        at = _Position.of(controls)
        if {edge, at.edge or "left"} == {"left", "right"}:
            # Mirrored about the midline, the outlines stay where the user put them.
            at.show(at.numbers | {"shift_0": -at.numbers["shift_0"]})
        if edge not in (None, at.edge):
            set_props(AtlasTab.SHOWN_EDGE, {"data": edge})
            set_props(IDS["landmarks"], {"data": []})

    @app.callback(
        Input(IDS["map"], "clickData"),
        State(IDS["tool"], "value"),
        State(IDS["plane"], "value"),
        State(IDS["landmarks"], "data"),
        State(AtlasTab.REGIONS, "value"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def click(point: Any, tool: str, plane: int, landmarks: Any, ticked: list[int], *controls: Any) -> None:
        at = _Position.of(controls)
        voxel = shared.clicked_voxel(IDS, at.space, plane, point)
        if tool == "landmarks":
            if fitted := shared.add_landmark(IDS, landmarks, voxel, at.alignment, at.numbers, "similarity"):
                at.show(fitted)
        elif (
            at.is_saved
            and (anatomy := at.space.anatomy)
            and (area := anatomy.labels[voxel[-len(anatomy.shape) :]])
        ):
            label = at.atlas.find(anatomy.names[area - 1].rpartition(" ")[0])
            set_props(AtlasTab.REGIONS, {"value": sorted({*ticked} ^ {label})})

    @app.callback(
        Input(AtlasTab.SAVE, "n_clicks"),
        State(AtlasTab.EDGE, "value"),
        State(AtlasTab.LATTICE, "data"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def save(_clicks: int, edge: Edge | None, imported: Any, *controls: Any) -> None:
        require_click()
        at = _Position.of(controls)
        if edge is None or edge != at.edge:
            raise InputError(
                "Choose which side of the animal is at the left edge of the image. "
                "The atlas is symmetric, so the outlines cannot show a swap of left and right."
            )
        # A position that was adjusted by hand is no longer tied to the grid of the imported one.
        is_imported = imported and imported[1] and np.allclose(imported[0], at.affine)
        lattice = as_affine(imported[1]) if is_imported else None
        side = edge if edge in ("left", "right") else None
        notify(*save_placement(at.recording_id, at.atlas, at.affine, side, lattice))
        reload_page()

    @app.callback(Input(AtlasTab.REMOVE, "n_clicks"), RECORDING_ID, prevent_initial_call=True)
    def remove(_clicks: int, recording_id: str) -> None:
        require_click()
        current_space().recordings.edit_space(recording_id, lambda space: replace(space, placement=None))
        notify("The recording is no longer placed. Its ROIs are kept.")
        reload_page()


def _register_files(app: Dash) -> None:
    def take(transform: Transform, at: _Position, distance: str | None) -> None:
        text = (distance or "").strip()
        plane_mm = parse_number(text, "," if "," in text else ".") if text else None
        affine, note = to_atlas(transform, at.space, at.atlas, plane_mm)
        edge, reverse = nearest_axes(affine)
        at.show(atlas_alignment(at.space, edge, reverse).numbers(affine))
        set_props(AtlasTab.LATTICE, {"data": [affine.tolist(), lattice_of(transform, at.space, plane_mm)]})
        # Another program's left and right are shown, but only the user can confirm them.
        set_props(AtlasTab.EDGE, {"value": None if note and edge != at.space.first_column else edge})
        set_props(AtlasTab.SHOWN_EDGE, {"data": edge})
        set_props(AtlasTab.REVERSE, {"value": ["on"] * reverse})
        set_props(IDS["landmarks"], {"data": []})
        stated = f"{note} It puts the animal's {edge} at the left edge of the image."
        set_props(AtlasTab.NOTE, {"children": notice(stated, "warning") if note else None})

    distance = State(AtlasTab.PLANE_MM, "value")

    @app.callback(
        Input(AtlasTab.IMPORT, "contents"),
        State(AtlasTab.IMPORT, "filename"),
        distance,
        *_controls(State),
        prevent_initial_call=True,
    )
    def import_file(contents: str, name: str, plane_mm: str, *controls: Any) -> None:
        require_click()
        at = _Position.of(controls)
        with received_file(AtlasTab.IMPORT, contents, name) as path:
            take(read_transform(path), at, plane_mm)

    @app.callback(Input(AtlasTab.SFORM, "n_clicks"), *_controls(State), prevent_initial_call=True)
    def use_sform(_clicks: int, *controls: Any) -> None:
        require_click()
        at = _Position.of(controls)
        take(own_sform(at.space), at, None)

    @app.callback(
        Output(AtlasTab.DOWNLOAD, "data"),
        Input(AtlasTab.EXPORT, "n_clicks"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def download(_clicks: int, recording_id: str) -> Any:
        require_click()
        recording = current_space().recordings.open(recording_id)
        return dcc.send_string(placement_json(recording.space), f"{file_stem(recording.name)}_placement.json")


def _register_regions(app: Dash) -> None:
    @app.callback(Output(AtlasTab.REGIONS, "options"), Input(AtlasTab.SEARCH, "value"), _ATLAS, RECORDING_ID)
    def search(words: str | None, name: str, recording_id: str) -> Any:
        space, atlas = image_space(recording_id), current_space().atlases.open(name)
        if not (space.placement and space.placement.atlas == name):
            return []
        nothing = [{"value": 0, "label": "No region in view has this name.", "disabled": True}]
        return region_options(atlas, voxel_counts(atlas, space), words or "") or nothing

    @app.callback(
        Input(AtlasTab.ADD, "n_clicks"),
        Input(AtlasTab.ADD_ALL, "n_clicks"),
        State(AtlasTab.REGIONS, "value"),
        State(AtlasTab.HEMISPHERE, "value"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def add(_some: int, _all: int, ticked: list[int], hemisphere: str, *controls: Any) -> None:
        every = require_click() == AtlasTab.ADD_ALL
        at = _Position.of(controls)
        if not at.is_saved:
            raise InputError(
                "The position has changed. Save it first, so that the ROIs lie where the outlines do."
            )
        if not (every or ticked):
            raise InputError("No region is ticked. Tick some in the list, or click them on the image.")
        sides = {"left": ["left"], "right": ["right"], "both": [""]}.get(hemisphere, ["left", "right"])
        notify(*add_regions(at.recording_id, at.atlas, None if every else ticked, sides))
        set_props(AtlasTab.REGIONS, {"value": []})
