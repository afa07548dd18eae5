"""The list of studies, and the ways to start one."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.model.wording import counted
from fusdash.simulate.study import DELAY_S, NAME
from fusdash.workspace import StudyEntry


class StudyList(StrEnum):
    DEMO = "study-demo"
    NEW = "study-new"


def studies_page(entries: Sequence[StudyEntry], pager: Any, has_import_roots: bool) -> Component:
    empty = w.button("Start from stored recordings", StudyList.NEW)
    start = w.card(
        "New study",
        *drop_zone("studies/new", has_import_roots),
        actions=[help_link("studies", "Start a study")],
    )
    other = w.card("Other ways to start", demo_study_button(), w.row(empty))
    return html.Div(
        [
            w.page_head("Studies", "Analyse many recordings in one way, and compare groups or sessions."),
            html.Div([start, other], className="columns top"),
            w.card("Stored studies", studies_table(entries) if entries else w.hint("None yet."), pager),
        ],
        className="stack narrow",
    )


def drop_zone(next_path: str, has_import_roots: bool) -> list[Component]:
    """assets/upload.js knows these ids, and leads on to `next_path` with the upload's id."""
    leads_to: dict[str, Any] = {"data-next": next_path}
    zone = html.Div(
        [
            html.H3("Drop the recordings here, or a BIDS folder"),
            w.hint(
                "Subjects and factors are read from BIDS, from a table among the files, or from the names."
            ),
            w.row(
                w.button("Choose files", "upload-choose", "primary"),
                w.button("Choose a folder", "upload-choose-folder"),
                w.link_button("From the server", w.href("/browse")) if has_import_roots else None,
            ),
        ],
        id="upload-zone",
        **leads_to,
    )
    return [zone, html.Div(id="upload-status")]


def demo_study_button() -> Component:
    about = (
        "Two groups of six mice in two sessions. Treatment delays the response of V1 by "
        f"{DELAY_S}\N{NO-BREAK SPACE}s."
    )
    return html.Button(
        [html.Strong(NAME), html.Span(about, className="hint")], id=StudyList.DEMO, className="choice"
    )


def studies_table(entries: Sequence[StudyEntry]) -> Component:
    rows = [
        [
            w.row(
                dcc.Link(entry.name, href=w.href(f"/studies/{entry.id}")),
                w.badge(f"shared by {entry.owner}") if entry.shared else None,
            ),
            html.Span(study_facts(entry), className="muted"),
            html.Span(w.format_time(entry.created), className="muted one-line"),
            w.row(w.link_button("Results", w.href(f"/studies/{entry.id}/results"))),
        ]
        for entry in entries
    ]
    return w.table(["Study", "Contents", "Added", ""], rows)


def study_facts(entry: StudyEntry) -> str:
    return f"{counted(entry.recording_count, 'recording')} of {counted(entry.subject_count, 'subject')}"
