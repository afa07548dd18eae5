"""What was found in files that are about to be imported: a preview, the tables, and what was not used."""

from __future__ import annotations

import secrets
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.preview import preview_figures
from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.io import Inspection, Need, ReadOptions
from fusdash.io.accounting import NOT_USED
from fusdash.io.inspection import axes_text, detail_lines
from fusdash.io.preview import Column, TableGlance
from fusdash.layouts import widgets as w
from fusdash.model.recording import KIND_NAMES
from fusdash.model.wording import counted

_OPTION_TITLES = {name: field.title or name for name, field in ReadOptions.model_fields.items()}
_ROLE_TITLES = {
    "": "Choose…", "region": "Region", "time": "Time", "stimulus": "Stimulus", "regressor": "Regressor",
    "onset": "Onset", "duration": "Duration", "end": "End", "condition": "Condition", "weight": "Weight",
    "name": "Region's name", "value": "Value", "label": "Label", "unused": "Not used",
}  # fmt: skip
_SAMPLED = ("time", "stimulus", "regressor", "unused")
# By what the file holds. The columns of other files have no choice.
_OFFERED_ROLES = {
    "data": ("region", "onset", "name", "value", *_SAMPLED),
    "unused": ("region", "onset", *_SAMPLED),
    "events": ("onset", "duration", "end", "condition", "weight", *_SAMPLED),
    "regressors": ("onset", *_SAMPLED),
    "times": ("time", "onset", "unused"),
}
_FILE_ROLES = {
    "data": "The recording", "events": "Stimulus", "regressors": "Regressors", "times": "Frame times",
    "rois": "ROIs", "parameters": "Parameters", "unused": "Not used",
}  # fmt: skip
_MOST_FILES = 50


def inspection_report(inspection: Inspection) -> list[Any]:
    summary, config = inspection.summary, GRAPH_CONFIG | {"displayModeBar": False}
    details = "; ".join(detail_lines(summary, 8))
    reasons = [f"{_OPTION_TITLES[found.option]}: {found.reason}." for found in inspection.inferences]
    files = [[file.name, file.format, _FILE_ROLES[file.role]] for file in inspection.files]
    unused = [f"{text[0].upper()}{text[1:]}." for text in map(str, inspection.unused[:_MOST_FILES])]
    notes = [note for note in inspection.notes if not note.startswith(NOT_USED)]  # these have their own list
    return [
        *(w.notice(need_text(need), "warning") for need in inspection.needs),
        w.notice(_summary(summary), "success" if inspection.ready else "info") if summary else None,
        *(
            dcc.Graph(figure=figure, config=config, style={"height": height})
            for figure, height in preview_figures(inspection)
        ),
        w.hint(f"{details[0].upper()}{details[1:]}.") if details else None,
        w.notice(_listed(notes, "import-notes")) if notes else None,
        *map(_table, inspection.tables),
        w.folded("First events", _first_events(summary)) if summary.get("first_events") else None,
        w.folded(f"Not used ({len(inspection.unused)})", _listed(unused), open=True) if unused else None,
        w.folded("How the choices were made", _listed(reasons)) if reasons else None,
        w.folded(
            counted(len(files), "file"),
            w.table(["File", "Format", "Used as"], files[:_MOST_FILES]),
            open=1 < len(files) <= 6,
        ),
    ]


def need_text(need: Need) -> str:
    return f"{need.message} Set the roles in the table below." if need.option == "columns" else need.message


def shape_title(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _listed(texts: Any, look: str = "hint") -> Component:
    return html.Ul([html.Li(text) for text in texts], className=look)


def _summary(summary: dict[str, Any]) -> str:
    shape = tuple(summary["shape"])
    if shape[0] == 1:
        return f"A single image of {shape_title(shape[1:])}, such as an angiogram to align recordings with."
    kind = "power Doppler volume" if len(shape) == 4 else KIND_NAMES[summary["kind"]]
    text = f"A {kind} of {shape_title(shape)} ({axes_text(shape).replace(' x ', ' × ')})"
    if "rate_hz" not in summary:
        return f"{text}."
    count = summary["event_count"]
    stimulus = counted(count, "event") if count else "no stimulus (you can add it later)"
    return (
        f"{text}: {w.format_duration(summary['duration_s'])} at {summary['rate_hz']:.5g} Hz, with {stimulus}."
    )


def _first_events(summary: dict[str, Any]) -> Component:
    rows = [
        [f"{event['onset_s']:.6g}", f"{event['duration_s']:.6g}", event["condition"], f"{event['weight']:g}"]
        for event in summary["first_events"]
    ]
    return w.table(["Onset (s)", "Duration (s)", "Condition", "Weight"], rows)


def _table(table: TableGlance) -> Component:
    """The first rows, under each column's name and role."""
    names = html.Tr([html.Th(column.title, title=column.title) for column in table.columns])
    roles = html.Tr([html.Td(_role_choice(table, column)) for column in table.columns])
    rows = [
        html.Tr([html.Td(cell, className=c.role) for cell, c in zip(cells, table.columns, strict=True)])
        for cells in zip(*(column.cells for column in table.columns), strict=False)
    ]
    shown = "" if len(table.columns) == table.column_count else f", of which {len(table.columns)} are shown"
    size = f"{counted(table.row_count, 'row')} and {counted(table.column_count, 'column')}{shown}"
    body = html.Div(
        html.Table([html.Thead([names, roles]), html.Tbody(rows)]), className="glance", tabIndex=0
    )
    return w.folded(f"{table.file}: {size}", body, open=table.holds in _OFFERED_ROLES)


def _role_choice(table: TableGlance, column: Column) -> Any:
    """A plain list, since a table may have hundreds. assets/importing.js passes its choice on."""
    if table.holds not in _OFFERED_ROLES:
        return _ROLE_TITLES[column.role]
    offered = dict.fromkeys((column.role, *_OFFERED_ROLES[table.holds]))
    # The present role comes first, and a new key makes the browser forget what was chosen before.
    options = [html.Option(_ROLE_TITLES[role], value=role) for role in offered]
    about: dict[str, Any] = {
        "data-column": f"{table.file}:{column.title}",
        "aria-label": f"Role of {column.title} in {table.file}",
    }
    return html.Select(
        options, className="plain-input", title=column.reason, key=secrets.token_hex(4), **about
    )
