"""What can be corrected after import: rate, pixel size, orientation and region names."""

from __future__ import annotations

from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.forms import text_field_id
from fusdash.layouts.help import help_link
from fusdash.model import Recording, Space
from fusdash.model.flips import Axis

FORM = "details"
FRAMES, SECONDS, UNKNOWN_SIDE = "frames", "seconds", "unknown"
SIZE_LABELS: dict[Axis, str] = {
    "plane": "Distance between planes (mm)",
    "depth": "Pixel height, along depth (mm)",
    "lateral": "Pixel width, along the probe (mm)",
}
_FLIPS: dict[Axis, str] = {
    "lateral": "Flip left and right",
    "depth": "Flip top and bottom",
    "plane": "Reverse the planes",
}
_SIDES = {UNKNOWN_SIDE: "Not confirmed", "left": "The animal's left", "right": "The animal's right"}
_EVENT_CLOCKS = {
    FRAMES: "Frames, so they move with the rate",
    SECONDS: "Seconds, so they keep their times",
}


class Details(StrEnum):
    SAVE = "details-save"
    ERROR = "details-error"
    SIDE = "details-side"


def flip_button(axis: Any) -> dict[str, Any]:
    return {"flip": axis}


def details_page(recording: Recording, events_follow: bool | None, editable: bool) -> Component:
    """`events_follow` tells whether the events came as frames, where that is known."""
    fields = _size_fields(recording.space)
    if recording.kind == "regions":
        names = dcc.Textarea(id=text_field_id(FORM, "names"), value="\n".join(recording.regions), rows=8)
        fields.append(w.field("Region names", names, "One name on each line, in the order of the series."))
    form = w.card(
        "Rate and region names" if recording.kind == "regions" else "Rate and pixel size",
        html.Div(_timing_fields(recording, events_follow), className="fields"),
        html.Div(fields, className="fields"),
        html.Div(id=Details.ERROR),
        w.row(
            w.button("Save the changes", Details.SAVE, "primary"),
            w.hint("Earlier results stay as they are, and say that the recording has changed."),
        ),
        actions=[help_link("explore", "Correcting a recording")],
    )
    orientation = (
        w.card("Orientation", *orientation_controls(recording.space), className="orientation")
        if recording.space.shape
        else None
    )
    notes = w.card(
        "Notes from the import", html.Ul([html.Li(note) for note in recording.notes], className="hint")
    )
    return html.Fieldset(
        [
            None if editable else w.hint("This recording is shared with you. Only its owner can change it."),
            form,
            orientation,
            notes if recording.notes else None,
        ],
        className="stack details",
        disabled=not editable,
    )


def orientation_controls(space: Space) -> list[Component]:
    flips = list(_FLIPS.items())[: len(space.shape)]
    return [
        w.row(*(w.button(label, flip_button(axis)) for axis, label in flips)),
        w.radios("The left edge of the image is", Details.SIDE, _SIDES, space.first_column or UNKNOWN_SIDE),
        w.hint(
            [
                "ROIs stay on their pixels when you flip. Images show L and R once you confirm the side. ",
                help_link("explore", "Correcting a recording"),
            ]
        ),
    ]


def shown_sizes(space: Space) -> dict[Axis, str]:
    """The voxel size along each axis as the form shows it; empty where unknown."""
    sizes = [None] * 3 if space.voxel_mm is None else space.voxel_mm.tolist()
    return dict(list(zip(SIZE_LABELS, map(w.as_text, sizes), strict=True))[3 - len(space.shape) :])


def _timing_fields(recording: Recording, events_follow: bool | None) -> list[Component]:
    about = "The rate of the compound frames." if recording.kind == "compound" else "Frames per second."
    fields = [w.field("Frame rate (Hz)", w.text_input(text_field_id(FORM, "rate"), recording.rate_hz), about)]
    if recording.ensemble_period_s:
        period = w.text_input(text_field_id(FORM, "period"), recording.ensemble_period_s)
        fields.append(w.field("Time from one Doppler image to the next (s)", period))
    if len(recording.events):
        known = {True: FRAMES, False: SECONDS, None: None}[events_follow]
        fields.append(
            w.radios("The events were given in", text_field_id(FORM, "events"), _EVENT_CLOCKS, known)
        )
    return fields


def _size_fields(space: Space) -> list[Component]:
    return [
        w.field(SIZE_LABELS[axis], w.text_input(text_field_id(FORM, axis), size, "Unknown"))
        for axis, size in shown_sizes(space).items()
    ]
