"""The stimulus page. A file or a block design fills the table; only saving changes the recording."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import Dash, Input, State, set_props

from fusdash.callbacks.feedback import notify, reload_page, require_click
from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.callbacks.small_files import received_file
from fusdash.figures.curves import curves_figure
from fusdash.figures.theme import Figure
from fusdash.io import block_design, check_events, parse_events_text
from fusdash.layouts import widgets as w
from fusdash.layouts.stimulus import BLOCK_FIELDS, Stimulus, block_field, events_text, stimulus_page
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import Events, InputError, frame_blocks
from fusdash.model.parts import Line, TimeCourse
from fusdash.model.wording import counted
from fusdash.views.query import Query
from fusdash.views.session import cached, current_space
from fusdash.workspace.isolated import read_events


def _view(query: Query, recording_id: str) -> Any:
    recordings = current_space().recordings
    recording = recordings.open(recording_id)
    events = recording.events
    advice = ["No stimulus yet. Blind methods need none; correlation maps, HRF fits and scores do."]
    notes = [
        w.notice(note) for note in (check_events(events, recording.duration_s) if len(events) else advice)
    ]
    page = stimulus_page(events, _figure(recording_id, events), notes, recordings.can_edit(recording_id))
    return recording_page(recording_id, *page)


PAGES = {"/recordings/<recording_id>/stimulus": _view}


def register(app: Dash) -> None:
    @app.callback(
        Input(Stimulus.SAVE, "n_clicks"),
        State(Stimulus.TEXT, "value"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def save(_clicks: int, text: str | None, recording_id: str) -> None:
        require_click()
        recordings = current_space().recordings
        events, _ = parse_events_text(text or "", recordings.open(recording_id))
        recordings.set_events(recording_id, events)
        notify(
            f"Saved {counted(len(events), 'event')}. Earlier results keep the stimulus that they ran with."
        )
        reload_page()

    @app.callback(
        Input(Stimulus.FILE, "contents"),
        State(Stimulus.FILE, "filename"),
        *(State(id, "value") for id in (Stimulus.UNIT, Stimulus.DURATION, Stimulus.VARIABLE)),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def read_file(
        contents: str | None, name: str, unit: Any, duration: str, variable: str, recording_id: str
    ) -> None:
        if not contents:
            return
        recording = current_space().recordings.open(recording_id)
        duration_s = _number("The duration", duration) if duration else None
        with received_file(Stimulus.FILE, contents, name) as path:
            found = read_events(
                path, recording, variable=variable or None, unit=unit or None, duration_s=duration_s
            )
        _propose(recording_id, *found)

    @app.callback(
        Input(Stimulus.BLOCKS, "n_clicks"),
        [State(block_field(name), "value") for name in BLOCK_FIELDS],
        State(Stimulus.CONDITIONS, "value"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def make_blocks(_clicks: int, *values: str) -> None:
        require_click()
        *numbers, conditions, recording_id = values
        duration_s = current_space().recordings.entry(recording_id).duration_s
        first_s, block_s, period_s, count = map(_number, BLOCK_FIELDS.values(), numbers)
        if not count.is_integer():
            raise InputError(f"The number of blocks is {count:g}. Type a whole number.")
        names = [name.strip() for name in conditions.split(",") if name.strip()]
        events = block_design(first_s, block_s, period_s, int(count), names)
        _propose(recording_id, events, check_events(events, duration_s))


def _propose(recording_id: str, events: Events, notes: list[str]) -> None:
    unsaved = w.notice(f"Not saved yet: {counted(len(events), 'event')}. Check, then save.", "warning")
    set_props(Stimulus.TEXT, {"value": events_text(events)})
    set_props(Stimulus.GRAPH, {"figure": _figure(recording_id, events)})
    set_props(Stimulus.NOTES, {"children": [unsaved, *map(w.notice, notes)]})


def _figure(recording_id: str, events: Events) -> Figure:
    recording = as_power_doppler(current_space().recordings.open(recording_id))

    def mean_signal() -> np.ndarray:
        blocks = (block.reshape(len(block), -1) for _, block in frame_blocks(recording.data))
        return np.concatenate([np.ma.masked_invalid(block).mean(axis=1).filled(np.nan) for block in blocks])

    line = Line("Mean", cached(recording_id, ("mean signal",), mean_signal))
    return curves_figure(
        TimeCourse(title="", x=recording.times_s, lines=(line,), y_label="Mean (a.u.)"), events=events
    )


def _number(label: str, text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        raise InputError(f"{label} is '{text or ''}'. Type a number, with a point for decimals.") from None
