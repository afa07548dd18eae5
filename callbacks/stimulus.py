"""The stimulus page. A file or a block design fills the table; only saving changes the recording."""

from __future__ import annotations

from dataclasses import replace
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
from fusdash.layouts.forms import typed_number
from fusdash.layouts.stimulus import BLOCK_FIELDS, Stimulus, block_field, events_text, stimulus_page
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.regressors import coverage_warnings
from fusdash.model import Events, InputError, frame_blocks
from fusdash.model.parts import Line, TimeCourse
from fusdash.model.wording import counted
from fusdash.views.query import Query
from fusdash.views.session import cached, current_space
from fusdash.workspace.isolated import read_events, read_regressors


def _view(query: Query, recording_id: str) -> Any:
    recordings = current_space().recordings
    recording = recordings.open(recording_id)
    events = recording.events
    advice = ["There is no stimulus yet. Activation maps, HRF fits and trial averages need one."]
    notes = [
        w.notice(note) for note in (check_events(events, recording.duration_s) if len(events) else advice)
    ]
    signals = [regressor.name for regressor in recording.regressors]
    notes += [w.notice(text, "warning") for text in coverage_warnings(recording, signals)]
    page = stimulus_page(
        recording,
        _figure(recording_id, events),
        notes,
        recordings.removed_regressors(recording_id),
        editable=recordings.can_edit(recording_id),
        can_undo=recordings.can_undo_events(recording_id),
        can_redo=recordings.can_undo_events(recording_id, redo=True),
    )
    return recording_page(recording_id, *page)


PAGES = {"/recordings/<recording_id>/stimulus": _view}


def register(app: Dash) -> None:
    @app.callback(
        Input(Stimulus.SAVE, "n_clicks"),
        State(Stimulus.TEXT, "value"),
        State(Stimulus.PROPOSED, "data"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def save(_clicks: int, text: str | None, proposed: dict[str, Any] | None, recording_id: str) -> None:
        require_click()
        recordings = current_space().recordings
        recording = recordings.open(recording_id)
        events, notes = parse_events_text(text or "", recording)
        # The table shows seconds. Only while it is untouched do we know that its times came from frames.
        from_frames = bool(proposed["from_frames"]) if proposed and proposed["text"] == text else None
        if text != events_text(recording.events):
            recordings.set_events(recording_id, replace(events, from_frames=from_frames))
        saved = f"Saved {counted(len(events), 'event')}. Undo brings back the earlier stimulus."
        notify(" ".join([saved, *notes]), "warning" if notes else "success")
        reload_page()

    @app.callback(
        Input(Stimulus.UNDO, "n_clicks"),
        Input(Stimulus.REDO, "n_clicks"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def undo_or_redo(_undo: int, _redo: int, recording_id: str) -> None:
        current_space().recordings.undo_events(recording_id, redo=require_click() == Stimulus.REDO)
        reload_page()

    @app.callback(
        Input(Stimulus.SIGNAL_FILE, "contents"),
        State(Stimulus.SIGNAL_FILE, "filename"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def add_signals(contents: str | None, name: str | None, recording_id: str) -> None:
        if not contents:
            return
        recordings = current_space().recordings
        recording = recordings.open(recording_id)
        with received_file(Stimulus.SIGNAL_FILE, contents, name or "") as path:
            regressors, notes = read_regressors(path, recording)
        added = f"Added {', '.join(recordings.add_regressors(recording_id, regressors))}."
        notify(" ".join([added, *notes]), "warning" if notes else "success")
        reload_page()

    @app.callback(
        Input(Stimulus.REMOVE_SIGNALS, "n_clicks"),
        State(Stimulus.SIGNALS, "value"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def remove_signals(_clicks: int, names: list[str], recording_id: str) -> None:
        require_click()
        recordings = current_space().recordings
        known = [one.name for one in recordings.open(recording_id).regressors if one.name in names]
        if not known:
            raise InputError("No signal is ticked. Tick those to remove.")
        recordings.remove_regressors(recording_id, known)
        reload_page()

    @app.callback(Input(Stimulus.RESTORE_SIGNALS, "n_clicks"), RECORDING_ID, prevent_initial_call=True)
    def restore_signals(_clicks: int, recording_id: str) -> None:
        require_click()
        current_space().recordings.restore_regressors(recording_id)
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
        duration_s = typed_number("The duration", duration) if duration else None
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
        first_s, block_s, period_s, count = map(typed_number, BLOCK_FIELDS.values(), numbers)
        if not count.is_integer():
            raise InputError(f"The number of blocks is {count:g}. Type a whole number.")
        names = [name.strip() for name in conditions.split(",") if name.strip()]
        events = block_design(first_s, block_s, period_s, int(count), names)
        _propose(recording_id, events, check_events(events, duration_s))


def _propose(recording_id: str, events: Events, notes: list[str]) -> None:
    unsaved = w.notice(
        f"Not saved yet: {counted(len(events), 'event')}. Check them, then press Save the stimulus.",
        "warning",
    )
    set_props(Stimulus.TEXT, {"value": events_text(events)})
    set_props(Stimulus.PROPOSED, {"data": {"text": events_text(events), "from_frames": events.from_frames}})
    set_props(Stimulus.GRAPH, {"figure": _figure(recording_id, events)})
    set_props(Stimulus.NOTES, {"children": [unsaved, *map(w.notice, notes)]})


def _figure(recording_id: str, events: Events) -> Figure:
    recording = as_power_doppler(current_space().recordings.open(recording_id))

    def mean_signal() -> np.ndarray:
        blocks = (block.reshape(len(block), -1) for _, block in frame_blocks(recording.data))
        return np.concatenate([np.ma.masked_invalid(block).mean(axis=1).filled(np.nan) for block in blocks])

    line = Line("Mean", cached(recording_id, ("mean signal",), mean_signal))
    return curves_figure(
        TimeCourse(title="", x=recording.times_s, lines=(line,), y_label="Mean (a.u.)"),
        events=events,
        regressors=recording.regressors,
    )
