"""Turning an upload of many recordings into a study, or adding it to one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dash import Dash, Input, Output, State, set_props

from fusdash.callbacks.feedback import navigate, notify, require_click
from fusdash.io import Inspection
from fusdash.layouts.forms import form_state, form_values
from fusdash.layouts.importing import inspection_report, options_form
from fusdash.layouts.study import StudyPage
from fusdash.layouts.study_import import StudyImport, import_page
from fusdash.layouts.widgets import as_text
from fusdash.model import InputError
from fusdash.model.study import Member
from fusdash.model.wording import counted
from fusdash.studies.editing import with_edits
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace.isolated import inspect_files
from fusdash.workspace.study_files import StudyFiles

_FORM = "study-reading"
_MOST_TRIED = 5


def _view(query: Query, upload_id: str, study_id: str | None = None) -> Any:
    studies = current_space().studies
    files = studies.files(upload_id)
    name = studies.entry(study_id).name if study_id else files.title
    members = files.members()
    if study_id:
        present = {state.member.name for state in studies.states(study_id) if not state.fault}
        known = {member.name: member for member in studies.open(study_id).members}
        if not (members := tuple(member for member in members if member.name not in present)):
            raise InputError(
                "The study has recordings with all of these names already. Rename the files if they are new."
            )
    else:
        known = {}
    inspection = _inspect_first(files, members, {})
    listed = [known.get(member.name, member) for member in members]
    form, report = options_form(inspection, _FORM), inspection_report(inspection)
    return import_page(
        {"upload": upload_id, "study": study_id}, name, listed, form, report, _shown(inspection, {})
    )


PAGES = {"/studies/new/<upload_id>": _view, "/studies/<study_id>/add/<upload_id>": _view}


def register(app: Dash) -> None:
    @app.callback(
        Input(StudyImport.PREVIEW, "n_clicks"),
        Input(StudyImport.CONFIRM, "n_clicks"),
        form_state(_FORM),
        State(StudyImport.SHOWN, "data"),
        State(StudyImport.NAME, "value"),
        State(StudyPage.TEXT, "value"),
        State(StudyImport.TARGET, "data"),
        running=[(Output(StudyImport.CONFIRM, "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def preview_or_import_study(
        _preview: int,
        _confirm: int,
        _fields: Any,
        shown: dict[str, Any],
        name: str,
        text: str,
        target: dict[str, Any],
    ) -> None:
        confirmed, studies = require_click() == StudyImport.CONFIRM, current_space().studies
        files = studies.files(target["upload"])
        members = with_edits(files.members(), text or "")
        # Only what the user changed holds for all. The rest is inferred for each recording.
        options = {
            key: value for key, value in form_values(_FORM).items() if value and value != shown.get(key)
        }
        inspection = _inspect_first(files, members, options)
        unseen = {key for key, value in _shown(inspection, options).items() if shown.get(key) != value}
        if confirmed and inspection.ready and not unseen & {"variable", "axes", "rate"}:
            study_id = target["study"] or studies.create(name)
            count = studies.import_files(study_id, target["upload"], members, options)
            notify(f"Importing {counted(count, 'recording')}.")
            return navigate(f"/studies/{study_id}/recordings")
        set_props(StudyImport.FORM, {"children": options_form(inspection, _FORM)})
        set_props(StudyImport.REPORT, {"children": inspection_report(inspection)})
        set_props(StudyImport.SHOWN, {"data": _shown(inspection, options)})
        if confirmed:
            notify(
                inspection.needs[0].message if inspection.needs else "Check the new preview, then import.",
                "warning",
            )


def _inspect_first(files: StudyFiles, members: Sequence[Member], options: dict[str, Any]) -> Inspection:
    """Of the first recording that can be read at all."""
    errors = []
    for member in members[:_MOST_TRIED]:
        try:
            return inspect_files(*files.reading(member, options))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _shown(inspection: Inspection, typed: dict[str, Any]) -> dict[str, str]:
    """What the form holds that the user did not type: inferred, or the first recording's own."""
    values = inspection.options.model_dump(exclude_none=True)
    return {name: as_text(value) for name, value in values.items() if name not in typed}
