"""The stimulus of a recording: type it, load it, or describe it as blocks. And its continuous signals."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.theme import GRAPH_CONFIG, Figure
from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.model import Events, Recording, Regressor
from fusdash.model.spreadsheet import bids_events, table_text

BLOCK_FIELDS = {
    "first": "First onset (s)",
    "duration": "Duration (s)",
    "period": "Onset to onset (s)",
    "count": "Number of blocks",
}
_UNITS = {
    "": "As the file says",
    "s": "Seconds",
    "ms": "Milliseconds",
    "frame0": "Frames, counted from 0",
    "frame1": "Frames, counted from 1",
}


class Stimulus(StrEnum):
    GRAPH = "stimulus-graph"
    NOTES = "stimulus-notes"
    TEXT = "stimulus-text"
    SAVE = "stimulus-save"
    FILE = "stimulus-file"
    UNIT = "stimulus-unit"
    VARIABLE = "stimulus-variable"
    DURATION = "stimulus-duration"
    CONDITIONS = "stimulus-conditions"
    BLOCKS = "stimulus-blocks"
    UNDO = "stimulus-undo"
    REDO = "stimulus-redo"
    PROPOSED = "stimulus-proposed"
    SIGNAL_FILE = "stimulus-signal-file"
    SIGNALS = "stimulus-signals"
    RESTORE_SIGNALS = "stimulus-restore-signals"
    REMOVE_SIGNALS = "stimulus-remove-signals"


def block_field(name: str) -> str:
    return f"stimulus-block-{name}"


def events_text(events: Events) -> str:
    table = bids_events(events)
    if events.is_weighted:
        table["weight"] = events.weights
    return table_text(table, "\t") if len(events) else ""


def stimulus_page(
    recording: Recording,
    figure: Figure,
    notes: Any,
    removed: Sequence[str],
    *,
    editable: bool,
    can_undo: bool,
    can_redo: bool,
) -> list[Component]:
    """`removed` names the signals that can be brought back."""
    height = 180 + 50 * len(recording.regressors)
    timeline = w.card(
        "The stimulus over the mean signal",
        dcc.Graph(id=Stimulus.GRAPH, figure=figure, config=GRAPH_CONFIG, style={"height": height}),
        html.Div(notes, id=Stimulus.NOTES, className="stack"),
        actions=[help_link("explore", "The stimulus")],
    )
    if not editable:
        return [
            timeline,
            w.hint("This recording is shared with you. Only its owner can change its stimulus."),
        ]
    text = dcc.Textarea(
        id=Stimulus.TEXT, value=events_text(recording.events), rows=6, placeholder="10\t4\tleft\n25\t4\tright"
    )
    typed = w.card(
        "Events",
        w.field(
            "Onset (s), duration (s), condition",
            text,
            "One event on each line. You can paste from a spreadsheet. A fourth column, named weight, "
            "scales the response that each event is expected to give.",
        ),
        w.row(
            w.button("Save the stimulus", Stimulus.SAVE, "primary"),
            w.button("Undo", Stimulus.UNDO, disabled=not can_undo),
            w.button("Redo", Stimulus.REDO, disabled=not can_redo),
        ),
        dcc.Store(id=Stimulus.PROPOSED),
        actions=[help_link("explore", "The stimulus")],
    )
    cards = [typed, _file_card(), _block_card(), _signal_card(recording.regressors, removed)]
    return [timeline, html.Div(cards, className="columns top")]


def _signal_card(regressors: Sequence[Regressor], removed: Sequence[str]) -> Component:
    options: Any = [{"value": one.name, "label": _signal_label(one)} for one in regressors]
    return w.card(
        "Continuous signals",
        w.hint(
            "Running speed, pupil size, calcium or motion estimates: a table with a column for each signal. "
            "It needs a row for each frame, or a time column in seconds from the first frame."
        ),
        dcc.Checklist(options, [], id=Stimulus.SIGNALS),
        w.row(
            w.small_upload("Add signals from a file", Stimulus.SIGNAL_FILE),
            w.button("Remove", Stimulus.REMOVE_SIGNALS, "danger", hidden=not regressors),
            w.button("Bring back", Stimulus.RESTORE_SIGNALS, hidden=not removed),
        ),
        w.hint(f"Removed: {', '.join(removed)}.") if removed else None,
        actions=[help_link("explore", "Continuous signals")],
    )


def _signal_label(regressor: Regressor) -> str:
    unit, times_s = f" ({regressor.unit})" if regressor.unit else "", regressor.times_s
    return f"{regressor.name}{unit}: {len(times_s):,} values from {times_s[0]:.4g} to {times_s[-1]:.5g} s"


def _file_card() -> Component:
    fields = [
        w.field("Unit of the onsets", w.select(Stimulus.UNIT, _UNITS, "")),
        w.field("Duration (s), if it has none", w.text_input(Stimulus.DURATION, "", "Optional")),
        w.field("Variable, if it has several", w.text_input(Stimulus.VARIABLE, "", "Optional")),
    ]
    return w.card(
        "Fill in from a file",
        w.hint("A table of events, a list of onsets, or a code for each frame (0 for rest)."),
        html.Div(fields, className="fields compact"),
        w.row(w.small_upload("Choose a file", Stimulus.FILE)),
        actions=[help_link("formats", "Events")],
    )


def _block_card() -> Component:
    fields = [w.field(label, w.text_input(block_field(name))) for name, label in BLOCK_FIELDS.items()]
    return w.card(
        "Fill in from a block design",
        html.Div(fields, className="fields compact"),
        w.field(
            "Conditions, which alternate in this order",
            w.text_input(Stimulus.CONDITIONS, "", "Optional, such as left, right"),
        ),
        w.row(w.button("Make the blocks", Stimulus.BLOCKS)),
        actions=[help_link("explore", "The stimulus")],
    )
