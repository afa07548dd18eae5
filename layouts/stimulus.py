"""The stimulus of a recording: type it, load it, or describe it as blocks."""

from __future__ import annotations

from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.theme import GRAPH_CONFIG, Figure
from fusdash.layouts import widgets as w
from fusdash.model import Events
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
    "frame0": "Frames, from 0",
    "frame1": "Frames, from 1",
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


def block_field(name: str) -> str:
    return f"stimulus-block-{name}"


def events_text(events: Events) -> str:
    return table_text(bids_events(events), "\t") if len(events) else ""


def stimulus_page(events: Events, figure: Figure, notes: Any, editable: bool) -> list[Component]:
    timeline = w.card(
        "The stimulus over the mean signal",
        dcc.Graph(id=Stimulus.GRAPH, figure=figure, config=GRAPH_CONFIG, style={"height": 190}),
        html.Div(notes, id=Stimulus.NOTES, className="stack"),
    )
    if not editable:
        return [
            timeline,
            w.hint("This recording is shared with you. Only its owner can change its stimulus."),
        ]
    text = dcc.Textarea(
        id=Stimulus.TEXT, value=events_text(events), rows=9, placeholder="10\t4\tleft\n25\t4\tright"
    )
    typed = w.card(
        "Events",
        w.field(
            "Onset (s), duration (s), condition", text, "One event a line. You can paste from a spreadsheet."
        ),
        w.row(w.button("Save the stimulus", Stimulus.SAVE, "primary")),
    )
    return [timeline, html.Div([typed, _file_card(), _block_card()], className="columns top")]


def _file_card() -> Component:
    fields = [
        w.field("Unit of the onsets", w.select(Stimulus.UNIT, _UNITS, "")),
        w.field("Duration (s), if the file gives none", w.text_input(Stimulus.DURATION, "", "Optional")),
        w.field("Variable, if it holds several", w.text_input(Stimulus.VARIABLE, "", "Optional")),
    ]
    return w.card(
        "Fill in from a file",
        w.hint("An events table, a 0/1 or coded vector, or a list of onsets: CSV, TSV, XLSX, MAT or NumPy."),
        html.Div(fields, className="fields compact"),
        w.row(w.small_upload("Choose a file", Stimulus.FILE)),
    )


def _block_card() -> Component:
    fields = [w.field(label, w.text_input(block_field(name))) for name, label in BLOCK_FIELDS.items()]
    return w.card(
        "Fill in from a block design",
        html.Div(fields, className="fields compact"),
        w.field(
            "Conditions, taken in turn",
            w.text_input(Stimulus.CONDITIONS, "", "Optional, such as left, right"),
        ),
        w.row(w.button("Make the blocks", Stimulus.BLOCKS)),
    )
