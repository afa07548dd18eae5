"""Importing an upload, or files under an import root."""

from __future__ import annotations

from typing import Any

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, set_props

from fusdash.callbacks.feedback import follow_job, navigate, notify, require_click
from fusdash.io import Inspection, ReadOptions
from fusdash.io.faults import MORE_FILES
from fusdash.io.inference.leftovers import OTHER_RECORDING
from fusdash.layouts.forms import form_state, form_values
from fusdash.layouts.import_report import inspection_report, need_text
from fusdash.layouts.importing import (
    FORM,
    Import,
    browse_page,
    import_page,
    options_form,
    suggested_name,
    unreadable_page,
)
from fusdash.layouts.widgets import as_text
from fusdash.model import InputError
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace.isolated import inspect_files

_UPLOAD = State(Import.UPLOAD, "data")


def _import_view(query: Query, upload_id: str) -> Any:
    uploads = current_space().uploads
    upload = uploads.status(upload_id)
    try:
        inspection = inspect_files(uploads.paths(upload_id))
    except InputError as error:
        return unreadable_page(upload, str(error), _recording_count(upload_id))
    count = _recording_count(upload_id) if _may_be_several(inspection) else 1
    return import_page(upload, inspection, _inferred(inspection), count)


def _may_be_several(inspection: Inspection) -> bool:
    has_others = any(unused.reason == OTHER_RECORDING for unused in inspection.unused)
    return has_others or any(need.option in ("variable", "join", MORE_FILES) for need in inspection.needs)


def _recording_count(upload_id: str) -> int:
    """How many recordings a study would find among the files."""
    try:
        return len(current_space().studies.files(upload_id).members())
    except InputError:
        return 0


def _browse_view(query: Query) -> Any:
    return browse_page(current_space().uploads.browse(query.get("folder")))


PAGES = {"/import/<upload_id>": _import_view, "/browse": _browse_view}


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("forms", "previewChoice"),
        Input({"form": FORM, "field": ALL, "kind": ALL}, "value"),
        prevent_initial_call=True,
    )

    @app.callback(
        Input(Import.PREVIEW, "n_clicks"),
        Input(Import.CONFIRM, "n_clicks"),
        form_state(FORM),
        State(Import.SHOWN, "data"),
        State(Import.NAME, "value"),
        State(Import.KEEP, "value"),
        _UPLOAD,
        running=[(Output(Import.FORM, "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def preview_or_import(
        _preview: int,
        _confirm: int,
        _fields: Any,
        inferred: dict[str, Any],
        name: str,
        keep: Any,
        upload_id: str,
    ) -> None:
        confirmed, space = require_click() == Import.CONFIRM, current_space()
        paths = space.uploads.paths(upload_id)
        options = _chosen_options(inferred)
        inspection = inspect_files(paths, options)
        # What the user has not seen is not confirmed: another variable may bring other axes or another rate.
        unseen = {key for key, value in _inferred(inspection).items() if inferred.get(key) != value}
        if confirmed and inspection.ready and not unseen & {"variable", "axes", "rate"}:
            name = (name or "").strip() or suggested_name(inspection)
            return follow_job(space.jobs.submit_import(upload_id, options, name, bool(keep)))
        if inspection.ready and not _may_be_several(inspection):
            set_props(Import.STUDY_OFFER, {"hidden": True})
        set_props(Import.NAME, {"placeholder": suggested_name(inspection)})
        set_props(Import.FIELDS, {"children": options_form(inspection)})
        set_props(Import.REPORT, {"children": inspection_report(inspection)})
        set_props(Import.SHOWN, {"data": _inferred(inspection)})
        if confirmed:
            notify(
                need_text(inspection.needs[0]) if inspection.needs else "Check the new preview, then import.",
                "warning",
            )

    @app.callback(Input(Import.DISCARD, "submit_n_clicks"), _UPLOAD, prevent_initial_call=True)
    def discard(_clicks: int, upload_id: str) -> None:
        require_click()
        current_space().uploads.discard(upload_id)
        navigate("/")

    @app.callback(
        Input(Import.IN_PLACE, "n_clicks"),
        Input(Import.AS_STUDY, "n_clicks"),
        State(Import.PATHS, "value"),
        prevent_initial_call=True,
    )
    def read_in_place(_one: int, _study: int, paths: list[str] | None) -> None:
        page = "/studies/new" if require_click() == Import.AS_STUDY else "/import"
        if not paths:
            raise InputError("No file is ticked. Tick the files to import.")
        navigate(f"{page}/{current_space().uploads.from_import_root(paths).id}")


def _inferred(inspection: Inspection) -> dict[str, Any]:
    """Inferred options, as the form shows them."""
    return {found.option: as_text(found.value) for found in inspection.inferences}


def _chosen_options(inferred: dict[str, Any]) -> ReadOptions:
    """What the user changed. The rest is inferred again, so it follows, and is not rounded by the form."""
    changed = {name: value for name, value in form_values(FORM).items() if value != inferred.get(name)}
    return ReadOptions.from_form(changed)
