"""Correcting a stored recording. Explore shows the orientation controls too."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from dash import ALL, Dash, Input, Output

from fusdash.callbacks.feedback import notify, reload_page, require_click
from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import form_state, form_values, typed_number
from fusdash.layouts.recording_details import (
    FORM,
    FRAMES,
    SIZE_LABELS,
    Details,
    details_page,
    flip_button,
    shown_sizes,
)
from fusdash.model import InputError, Recording
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace.recording_corrections import with_voxel_size


def _view(query: Query, recording_id: str) -> Any:
    recordings = current_space().recordings
    recording = recordings.open(recording_id)
    page = details_page(recording, _came_as_frames(recording), recordings.can_edit(recording_id))
    return recording_page(recording_id, page)


PAGES = {"/recordings/<recording_id>/details": _view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Details.ERROR, "children"),
        Input(Details.SAVE, "n_clicks"),
        form_state(FORM),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def save(_clicks: int, _fields: Any, recording_id: str) -> Any:
        require_click()
        recordings, typed = current_space().recordings, form_values(FORM)
        recording = recordings.open(recording_id)
        try:
            with recordings.all_or_nothing():
                done = [
                    save(recording_id, recording, typed) for save in (_save_rate, _save_size, _save_names)
                ]
        except InputError as error:
            return w.notice(str(error), "error")
        notify(" ".join(filter(None, done)) or "Nothing was changed.")
        reload_page()
        return None

    @app.callback(Input(flip_button(ALL), "n_clicks"), RECORDING_ID, prevent_initial_call=True)
    def flip(_clicks: list[int], recording_id: str) -> None:
        current_space().recordings.flip(recording_id, require_click()["flip"])
        notify("The images were flipped. The same button flips them back.")
        reload_page()

    @app.callback(Input(Details.SIDE, "value"), RECORDING_ID, prevent_initial_call=True)
    def confirm_side(choice: Any, recording_id: str) -> None:
        recordings, side = current_space().recordings, choice if choice in ("left", "right") else None
        space = recordings.open(recording_id).space
        if space.first_column == side:
            return
        reload_page()
        # The names of the atlas's areas would keep the old hemisphere.
        if space.placement and side and (space.placement.affine[0][2] > 0) != (side == "left"):
            notify("This recording is placed on an atlas. Change the side in its Atlas tab.", "error")
        else:
            recordings.edit_space(recording_id, lambda space: replace(space, first_column=side))


def _came_as_frames(recording: Recording) -> bool | None:
    """Where that was not recorded, only onsets between frames tell: those were given in seconds."""
    events = recording.events
    frames = np.multiply(events.onsets_s, recording.rate_hz)
    is_between = not recording.ensemble_period_s and not np.allclose(frames, frames.round(), 0, 0.01)
    return False if events.from_frames is None and is_between else events.from_frames


def _save_rate(recording_id: str, recording: Recording, typed: dict[str, Any]) -> str | None:
    period = typed.get("period") or ""
    if (typed.get("rate"), period) == (w.as_text(recording.rate_hz), w.as_text(recording.ensemble_period_s)):
        return None
    rate_hz = typed_number("The frame rate", typed.get("rate"), positive=True)
    period_s = recording.ensemble_period_s and typed_number("The time between images", period, positive=True)
    if len(recording.events) and not typed.get("events"):
        raise InputError("Choose whether the events were given in frames or in seconds, then save again.")
    follow = typed.get("events") == FRAMES
    current_space().recordings.set_rate(recording_id, rate_hz, events_follow=follow, period_s=period_s)
    events = " The events stayed on their frames." if follow else " The events kept their times in seconds."
    return f"The frame rate is now {rate_hz:g} Hz." + events * bool(len(recording.events))


def _save_size(recording_id: str, recording: Recording, typed: dict[str, Any]) -> str | None:
    shown = shown_sizes(recording.space)
    if all((typed.get(axis) or "") == text for axis, text in shown.items()):
        return None
    sizes = [typed_number(SIZE_LABELS[axis], typed.get(axis), positive=True) for axis in shown]
    current_space().recordings.edit_space(recording_id, lambda space: with_voxel_size(space, sizes))
    return "The pixel size was saved."


def _save_names(recording_id: str, recording: Recording, typed: dict[str, Any]) -> str | None:
    names = tuple(filter(None, map(str.strip, (typed.get("names") or "").splitlines())))
    if names == recording.region_names or recording.kind != "regions":
        return None
    if len(names) != len(recording.regions):
        raise InputError(f"There are {len(recording.regions)} regions. Give one name on each line.")
    current_space().recordings.set_region_names(recording_id, names)
    return "The region names were saved."
