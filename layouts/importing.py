"""Importing: what was found in the files, a preview, and the choices to confirm."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from pathlib import PurePath
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.preview import preview_figures
from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.io import Inspection, ReadOptions
from fusdash.io.options import ATLAS_OPTIONS
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import parameter_form
from fusdash.methods.settings import describe_settings
from fusdash.model.recording import KIND_NAMES
from fusdash.model.wording import counted
from fusdash.workspace.entries import Upload
from fusdash.workspace.import_roots import Listing
from fusdash.workspace.limits import format_bytes

FORM = "import"
_ALWAYS_CONFIRMED = {"variable", "axes", "rate"}
# What a reader suggests for these may all be wrong, so they are never a closed list.
_TYPED = {"axes", "rate", "ensemble", "event_duration"}
_OPTION_TITLES = {name: field.title or name for name, field in ReadOptions.model_fields.items()}


class Import(StrEnum):
    UPLOAD = "import-upload"
    NAME = "import-name"
    KEEP = "import-keep"
    FORM = "import-form"
    REPORT = "import-report"
    SHOWN = "import-shown"
    PREVIEW = "import-preview"
    CONFIRM = "import-confirm"
    DISCARD = "import-discard"
    PATHS = "import-paths"
    IN_PLACE = "import-in-place"


def import_page(upload: Upload, inspection: Inspection, shown: dict[str, Any]) -> Component:
    data_files = [file.name for file in inspection.files if file.role == "data"] or [upload.name]
    keep = dcc.Checklist(
        id=Import.KEEP,
        options=[{"label": "Keep the files, to import another plane or variable", "value": "on"}],
        value=[],
    )
    choices = w.card(
        "Confirm how to read it",
        w.field(
            "Name", w.text_input(Import.NAME, PurePath(data_files[0]).name.split(".")[0] or data_files[0])
        ),
        html.Fieldset(options_form(inspection), id=Import.FORM),
        keep,
        w.row(
            w.button("Import", Import.CONFIRM, "primary"),
            w.button("Update preview", Import.PREVIEW),
            _discard_button(),
        ),
    )
    report = w.card(
        "What was found", html.Div(inspection_report(inspection), id=Import.REPORT, className="stack")
    )
    return _page(
        upload, dcc.Store(id=Import.SHOWN, data=shown), html.Div([choices, report], className="columns top")
    )


def unreadable_page(upload: Upload, reason: str) -> Component:
    advice = w.hint("Nothing that you stored before is affected.")
    actions = w.row(w.link_button("Choose other files", w.href("/"), "primary"), _discard_button())
    return _page(upload, w.card("This cannot be imported", w.notice(reason, "error"), advice, actions))


def options_form(inspection: Inspection, form: str = FORM) -> Component:
    """Variable, axes, rate and whatever is asked for or in use; the rest is folded away."""
    values = inspection.options.model_dump(exclude_none=True)
    needs = {need.option: need for need in inspection.needs}
    prominent = _ALWAYS_CONFIRMED | needs.keys() | values.keys()
    if inspection.summary.get("kind") == "regions":
        prominent.add("region_names")
    options = {
        name: {choice: choice for choice in need.choices}
        for name, need in needs.items()
        if name not in _TYPED
    }
    if len(inspection.candidates) > 1 and values.get("variable") in [
        None,
        *(c.name for c in inspection.candidates),
    ]:
        options["variable"] = {c.name: f"{c.name} ({_shape(c.shape)})" for c in inspection.candidates}
    settings = [
        replace(
            setting,
            advanced=setting.name not in prominent,
            choices=setting.name,
            required=setting.name in needs,
        )
        for setting in describe_settings(ReadOptions)
        if setting.name not in ATLAS_OPTIONS and (setting.name != "region_names" or setting.name in prominent)
    ]
    return parameter_form(
        form, settings, values, {name: listed for name, listed in options.items() if listed}
    )


def inspection_report(inspection: Inspection) -> list[Any]:
    summary = inspection.summary
    needs = [w.notice(need.message, "warning") for need in inspection.needs]
    reasons = [
        html.Li(f"{_OPTION_TITLES.get(found.option, found.option)}: {found.reason}.")
        for found in inspection.inferences
    ]
    return [
        *needs,
        w.notice(_summary(summary), "success" if inspection.ready else "info") if summary else None,
        *(w.notice(note) for note in inspection.notes),
        *(
            dcc.Graph(
                figure=figure, config=GRAPH_CONFIG | {"displayModeBar": False}, style={"height": height}
            )
            for figure, height in preview_figures(inspection)
        ),
        html.Ul(reasons, className="hint") if reasons else None,
        w.table(
            ["File", "Format", "Used as"], [[file.name, file.format, file.role] for file in inspection.files]
        ),
    ]


def browse_page(listing: Listing) -> Component:
    folders = [
        dcc.Link(f"{item.name}/", href=w.href("/browse", folder=item.path))
        for item in listing.items
        if item.is_folder
    ]
    options: Any = [
        {"label": f"{item.name} ({format_bytes(item.size or 0)})", "value": item.path}
        for item in listing.items
        if not item.is_folder
    ]
    if listing.folder:
        folders.insert(0, dcc.Link("↑ Up", href=w.href("/browse", folder=listing.parent)))
        options.append({"label": "This whole folder, as one recording", "value": listing.folder})
    files = [
        dcc.Checklist(options, [], id=Import.PATHS),
        w.row(w.button("Continue", Import.IN_PLACE, "primary")),
    ]
    nothing = w.hint("No folder is open for import. The server's owner can allow one with --import-root.")
    return html.Div(
        [
            w.page_head(
                "Import from the server", "Tick the files of one recording. They are read where they lie."
            ),
            w.card(
                listing.folder or "Folders",
                *folders,
                *(files if options else []),
                None if folders else nothing,
            ),
        ],
        className="stack narrow",
    )


def _page(upload: Upload, *children: Any) -> Component:
    head = w.page_head("Import a recording", ", ".join(PurePath(file.name).name for file in upload.files[:6]))
    return html.Div([head, dcc.Store(id=Import.UPLOAD, data=upload.id), *children], className="stack narrow")


def _discard_button() -> Component:
    return w.confirm_button(
        "Discard…", Import.DISCARD, "Discard this upload? Your original files stay as they are."
    )


def _shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _summary(summary: dict[str, Any]) -> str:
    axes = "time × region" if summary["kind"] == "regions" else "time × depth × lateral"
    text = f"A {KIND_NAMES[summary['kind']]} of {_shape(summary['shape'])} ({axes})"
    if "rate_hz" not in summary:
        return f"{text}."
    stimulus = (
        counted(summary["event_count"], "event")
        if summary["event_count"]
        else "no stimulus (you can add it later)"
    )
    return (
        f"{text}: {w.format_duration(summary['duration_s'])} at {summary['rate_hz']:.5g} Hz, with {stimulus}."
    )
