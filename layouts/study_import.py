"""Importing many recordings at once: their table, and how all of them are read."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.layouts.study import table_editor
from fusdash.model.study import Member
from fusdash.model.wording import counted


class StudyImport(StrEnum):
    TARGET = "study-import-target"  # a store of the upload's id, and of the study's if it exists
    NAME = "study-import-name"
    FORM = "study-import-form"
    REPORT = "study-import-report"
    SHOWN = "study-import-shown"  # a store
    PREVIEW = "study-import-preview"
    CONFIRM = "study-import-confirm"


def import_page(
    target: dict[str, str | None],
    name: str,
    members: Sequence[Member],
    form: Any,
    report: Any,
    shown: dict[str, Any],
) -> Component:
    count = counted(len(members), "recording")
    named = html.Div(
        w.field("Name of the study", w.text_input(StudyImport.NAME, name)), hidden=bool(target["study"])
    )
    reading = w.card(
        "2. Confirm how to read them",
        w.hint("What you change here holds for all. The rest is taken from each recording's own files."),
        html.Fieldset(form, id=StudyImport.FORM),
        w.row(w.button("Update preview", StudyImport.PREVIEW)),
    )
    preview = w.card("The first recording", html.Div(report, id=StudyImport.REPORT, className="stack"))
    return html.Div(
        [
            w.page_head(
                f"Add to {name}" if target["study"] else "New study",
                f"{count} found. Check both steps, then import.",
                [w.button("Import all", StudyImport.CONFIRM, "primary")],
            ),
            w.card(
                "1. Check the subjects and factors",
                named,
                *table_editor(members),
                actions=[help_link("studies", "The table")],
            ),
            html.Div([reading, preview], className="columns top"),
            dcc.Store(id=StudyImport.TARGET, data=target),
            dcc.Store(id=StudyImport.SHOWN, data=shown),
        ],
        className="stack narrow",
    )
