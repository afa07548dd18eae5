"""Importing: what was found in the files, a preview, and the choices to confirm."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from pathlib import PurePath
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.io import Inspection, ReadOptions
from fusdash.io.faults import listing
from fusdash.io.options import ATLAS_OPTIONS
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import parameter_form
from fusdash.layouts.help import help_link
from fusdash.layouts.import_report import inspection_report, shape_title
from fusdash.methods.settings import describe_settings
from fusdash.workspace.entries import Upload
from fusdash.workspace.import_roots import Listing
from fusdash.workspace.limits import format_bytes

FORM = "import"
_ALWAYS_CONFIRMED = {"variable", "axes", "rate"}
# What a reader suggests for these may all be wrong, so they are never a closed list.
_TYPED = {"axes", "rate", "ensemble", "event_duration", "columns"}
_FLIPS = {"depth": "Upside down", "lateral": "Mirrored", "depth,lateral": "Upside down and mirrored"}
_WORDED_CHOICES = {
    "flip": {"": "As the file says", "none": "None: as stored", **_FLIPS},
    "left_edge": {"": "Not known", "left": "The animal's left", "right": "The animal's right"},
    "first_row": {"names": "Names of the columns", "data": "Data"},
    "join": {"time": "As parts in time", "planes": "As planes of one volume", "none": "None: read one file"},
    "event_unit": {
        "s": "s: seconds, on the clock of the frame times",
        "s0": "s0: seconds from the first frame",
        "ms": "ms: milliseconds",
        "frame0": "Frames, counted from 0",
        "frame1": "Frames, counted from 1",
    },
}
# Where the command line's help spells out values that the form lists.
_FORM_HELP = {
    "flip": "Turn the stored images so that the brain is upright.",
    "left_edge": "Confirm it to have images marked L and R.",
    "plane": "Read the whole volume, or one plane of it.",
    "event_unit": "How the times of the stimulus count.",
    "join": "For one recording that comes in several files.",
}


class Import(StrEnum):
    UPLOAD = "import-upload"
    NAME = "import-name"
    KEEP = "import-keep"
    FORM = "import-form"
    FIELDS = "import-fields"
    REPORT = "import-report"
    SHOWN = "import-shown"
    PREVIEW = "import-preview"
    CONFIRM = "import-confirm"
    DISCARD = "import-discard"
    STUDY_OFFER = "import-study-offer"
    PATHS = "import-paths"
    IN_PLACE = "import-in-place"
    AS_STUDY = "import-as-study"


def import_page(
    upload: Upload, inspection: Inspection, shown: dict[str, Any], recording_count: int
) -> Component:
    keep = dcc.Checklist(
        id=Import.KEEP,
        options=[{"label": "Keep the files, to import another plane or variable", "value": "on"}],
        value=[],
    )
    choices = w.card(
        "Confirm how to read it",
        w.field("Name", w.text_input(Import.NAME, "", suggested_name(inspection))),
        # Dash skips drawing new children if another property of their parent changes at the same time.
        html.Fieldset(html.Div(options_form(inspection), id=Import.FIELDS), id=Import.FORM),
        keep,
        w.row(
            w.button("Import", Import.CONFIRM, "primary"),
            w.button("Update preview", Import.PREVIEW),
            _discard_button(),
            className="import-actions",
        ),
        actions=[help_link("formats", "Options")],
    )
    report = w.card(
        "What was found",
        html.Div(inspection_report(inspection), id=Import.REPORT, className="stack"),
        actions=[help_link("formats", "What is used, and what is not")],
    )
    offer = html.Div(_study_offer(upload, recording_count), id=Import.STUDY_OFFER, hidden=recording_count < 2)
    columns = html.Div([choices, report], className="columns top")
    return _page(upload, dcc.Store(id=Import.SHOWN, data=shown), offer, columns)


def suggested_name(inspection: Inspection) -> str:
    """That of the file that is read, so it follows the choice among several."""
    file = next((file for file in inspection.files if file.role == "data"), inspection.files[0])
    return PurePath(file.name).name.split(".")[0] or file.name


def unreadable_page(upload: Upload, reason: str, recording_count: int) -> Component:
    advice = w.hint("Nothing that you stored before is affected.")
    emphasis: w.Emphasis = "normal" if recording_count > 1 else "primary"
    actions = w.row(w.link_button("Choose other files", w.href("/"), emphasis), _discard_button())
    title = "This cannot be imported as one recording" if recording_count > 1 else "This cannot be imported"
    refusal = w.card(
        title, w.notice(reason, "error"), advice, actions, actions=[help_link("formats", "Recordings")]
    )
    return _page(upload, _study_offer(upload, recording_count), refusal)


def _study_offer(upload: Upload, recording_count: int) -> Component | None:
    if recording_count < 2:
        return None
    return w.card(
        f"These files hold {recording_count} recordings",
        w.hint("A study imports them all in the same way, analyses each, and compares groups or conditions."),
        w.row(w.link_button("Import all as a study", w.href(f"/studies/new/{upload.id}"), "primary")),
    )


def options_form(inspection: Inspection, form: str = FORM) -> Component:
    """Variable, axes, rate and whatever is asked for or in use; the rest is folded away."""
    values, kind = inspection.options.model_dump(exclude_none=True), inspection.summary.get("kind")
    needs = {need.option: need for need in inspection.needs}
    in_use = needs.keys() | values.keys()
    choices = _choices(inspection)
    usual = (
        {"region_names"}
        if kind == "regions"
        else {"flip", "left_edge", *choices.keys() & {"plane"}}
        if kind
        else set()
    )
    prominent = (_ALWAYS_CONFIRMED | in_use | usual) - {"columns"}
    settings = [
        replace(
            setting,
            advanced=setting.name not in prominent,
            choices=setting.name,
            required=setting.name in needs,
            help=_FORM_HELP.get(setting.name, setting.help),
        )
        for setting in describe_settings(ReadOptions)
        if setting.name in in_use or _applies(setting.name, inspection)
    ]
    return parameter_form(form, settings, values, choices)


def _applies(option: str, inspection: Inspection) -> bool:
    kind = inspection.summary.get("kind")
    if option in ("plane", "flip", "left_edge", "pixel_mm", "rois", "roi_names"):
        return kind != "regions"
    return {
        "region_names": kind == "regions",
        "ensemble": kind == "compound",
        "columns": bool(inspection.tables),
        "first_row": bool(inspection.tables),
        "join": len(inspection.files) > 1,
    }.get(option, option not in ("shape", "dtype", *ATLAS_OPTIONS))


def _choices(inspection: Inspection) -> dict[str, dict[str, str]]:
    """The closed lists of the form, by option. The empty value leaves an option open."""
    choices = {
        need.option: {choice: choice for choice in need.choices}
        for need in inspection.needs
        if need.choices and need.option not in _TYPED
    } | _WORDED_CHOICES
    arrays = {c.name: f"{c.name} ({shape_title(c.shape)})" for c in inspection.candidates}
    if len(arrays) > 1 and inspection.options.variable in (None, *arrays):
        choices["variable"] = arrays
    if (planes := inspection.summary.get("stored_planes", 1)) > 1:
        whole = {"": "All planes"} if inspection.summary["kind"] == "pdi" else {}
        choices["plane"] = whole | {str(plane): str(plane) for plane in range(1, planes + 1)}
    if len(inspection.summary.get("shape", ())) == 4 or "plane" in (inspection.options.flip or ""):
        backwards = {f"plane,{axes}": f"Planes reversed, {title.lower()}" for axes, title in _FLIPS.items()}
        choices["flip"] = {**choices["flip"], "plane": "Planes reversed", **backwards}
    return choices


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
        options.append({"label": "This whole folder", "value": listing.folder})
    files = [
        dcc.Checklist(options, [], id=Import.PATHS),
        w.row(w.button("Continue", Import.IN_PLACE, "primary"), w.button("As a study", Import.AS_STUDY)),
    ]
    nothing = w.hint("No folder is open for import. Whoever runs this server can open one.")
    return html.Div(
        [
            w.page_head(
                "Import from the server",
                "Tick the files of one recording, or of a study. They are read where they lie.",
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
    head = w.page_head("Import a recording", listing([PurePath(file.name).name for file in upload.files], 6))
    return html.Div([head, dcc.Store(id=Import.UPLOAD, data=upload.id), *children], className="stack narrow")


def _discard_button() -> Component:
    return w.confirm_button(
        "Discard…", Import.DISCARD, "Discard this upload? Your original files stay as they are."
    )
