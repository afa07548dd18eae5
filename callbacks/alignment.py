"""What the Atlas and Register tabs share: reading and setting the sliders, and clicking landmarks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from dash import ALL, Dash, Input, Output, set_props
from dash.exceptions import PreventUpdate

from fusdash.figures.sheets import Sheet, sheet_of
from fusdash.layouts.alignment import ALL_PLANES, AlignmentIds, Slider
from fusdash.model import Space
from fusdash.numerics.spatial.pose import Kind
from fusdash.numerics.spatial.resampling import mapped
from fusdash.views.alignment import Alignment, Numbers

# Each landmark is the other's point in mm and, once it has been clicked, this recording's voxel.
Landmarks = list[list[list[float]]]


def pose_inputs(ids: AlignmentIds, kind: Any = Input) -> tuple[Any, Any]:
    """The sliders and the exact numbers, as inputs or states."""
    return kind(ids.slider(ALL), "value"), kind(ids["pose"], "data")


def current_numbers(sliders: Mapping[str, Slider], values: list[Any], exact: Numbers) -> dict[str, float]:
    """A slider counts once it has been moved, so that its steps do not round an imported transform."""
    numbers = dict(exact)
    for (name, slider), value in zip(sliders.items(), values, strict=False):
        if isinstance(value, int | float) and abs(value - slider.showing(exact[name])["value"]) > 1e-9:
            numbers[name] = slider.sign * value
    return numbers


def show_numbers(ids: AlignmentIds, sliders: Mapping[str, Slider], numbers: Numbers) -> None:
    set_props(ids["pose"], {"data": dict(numbers)})
    for name, slider in sliders.items():
        set_props(ids.slider(name), slider.showing(numbers[name]))


def shown_sheet(space: Space, plane: int) -> Sheet:
    return sheet_of(space, "montage" if plane == ALL_PLANES else "plane", (plane, 0, 0))


def clicked_voxel(
    ids: AlignmentIds, space: Space, plane: int, click: dict[str, Any] | None
) -> tuple[int, ...]:
    """(plane, depth, lateral)."""
    set_props(ids["map"], {"clickData": None})  # Else a second click on the same pixel would not count.
    voxel = click and shown_sheet(space, plane).voxel_at(click["points"][0]["x"], click["points"][0]["y"])
    if not voxel:
        raise PreventUpdate
    return (0, *voxel)[-3:]


def add_landmark(
    ids: AlignmentIds,
    landmarks: Landmarks,
    voxel: tuple[int, ...],
    alignment: Alignment,
    numbers: Numbers,
    kind: Kind,
) -> dict[str, float] | None:
    """Begin a landmark, or complete one and return the numbers that fit them all."""
    affine = alignment.affine(numbers)
    if not landmarks or len(landmarks[-1]) == 2:
        set_props(ids["landmarks"], {"data": [*landmarks, [mapped(affine, np.array(voxel)).tolist()]]})
        return None
    landmarks = [*landmarks[:-1], [landmarks[-1][0], list(voxel)]]
    set_props(ids["landmarks"], {"data": landmarks})
    return alignment.numbers(alignment.with_landmarks(affine, landmarks, kind))


def landmark_voxels(landmarks: Landmarks, affine: np.ndarray) -> np.ndarray:
    """Where to mark each: at its voxel, or at the other's point while it waits for its second click."""
    inverse = np.linalg.inv(affine)
    return np.array([pair[1] if len(pair) == 2 else mapped(inverse, np.array(pair[0])) for pair in landmarks])


def register_clearing(app: Dash, ids: AlignmentIds) -> None:
    app.clientside_callback(
        "() => []",
        Output(ids["landmarks"], "data"),
        Input(ids["clear"], "n_clicks"),
        prevent_initial_call=True,
    )
