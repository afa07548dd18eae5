"""A study's head, and its pages of recordings, of its table and of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from statistics import median
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.layouts.recording import facts
from fusdash.layouts.study_list import drop_zone, study_facts
from fusdash.model.study import Member, Study
from fusdash.model.wording import counted
from fusdash.studies.editing import table_as_text
from fusdash.views.glance import Glance
from fusdash.workspace import StudyEntry
from fusdash.workspace.studies import MemberState

POLL_MS = 300
_TABS = {"recordings": "Recordings", "table": "Table", "analyse": "Analyse", "results": "Results"}
_MANY_OUTLIERS = 0.05


class StudyPage(StrEnum):
    ID = "study-id"
    NAME = "study-name"
    SHARE = "study-share"
    DELETE = "study-delete"
    DELETE_ALL = "study-delete-all"
    POLL = "study-poll"
    PENDING = "study-pending"  # a store of the keys whose glance is yet to be shown
    STATUS = "study-status"
    TEXT = "study-text"
    PATTERN = "study-pattern"
    APPLY_PATTERN = "study-apply-pattern"
    SAVE = "study-save"
    STORED = "study-stored"
    ADD = "study-add"


def glance_id(key: Any) -> dict[str, Any]:
    return {"study-glance": key}


def reason_id(key: Any) -> dict[str, Any]:
    return {"study-reason": key}


def study_head(entry: StudyEntry, *, editable: bool, can_share: bool) -> Component:
    label: dict[str, Any] = {"aria-label": "Pages of this study"}
    tabs = [
        dcc.Link(title, href=w.href(f"/studies/{entry.id}/{tab}"))
        for tab, title in _TABS.items()
        if editable or tab in ("recordings", "results")
    ]
    items: list[Any] = [w.download_link("Download the table", w.href(f"/download/studies/{entry.id}.csv"))]
    if editable:
        share = "Make private" if entry.shared else "Share with the lab"
        items += [
            w.field("Name", w.text_input(StudyPage.NAME, entry.name, debounce=True)),
            html.Div(
                w.button(f"{share}, with its recordings and results", StudyPage.SHARE), hidden=not can_share
            ),
            w.button("Move to the bin", StudyPage.DELETE, "danger"),
            w.button("Move to the bin, with its recordings", StudyPage.DELETE_ALL, "danger"),
        ]
    actions = [
        html.Nav(tabs, className="tabs", **label),
        w.menu("Study", items),
        dcc.Store(id=StudyPage.ID, data=entry.id),
    ]
    return w.page_head(
        entry.name, study_facts(entry) + ("" if editable else f" · shared by {entry.owner}"), actions
    )


def recordings_card(
    study_id: str,
    study: Study,
    states: Sequence[MemberState],
    shown: Sequence[MemberState],
    pager: Any,
    editable: bool,
) -> Component:
    rows = [
        [
            _name(state),
            state.member.subject,
            *(state.member.level(column) for column in study.factors),
            html.Div(glance_cell(study_id, state, None), id=glance_id(state.member.key), className="glance"),
            _reason(state.member) if editable else state.member.excluded,
        ]
        for state in shown
    ]
    go_on = w.link_button("Set up the analysis", w.href(f"/studies/{study_id}/analyse"), "primary")
    return w.card(
        "Recordings",
        html.Div(status(states), id=StudyPage.STATUS, className="stack"),
        w.table(["Recording", "Subject", *study.factors, "Picture and quality", "Excluded because"], rows),
        pager,
        dcc.Store(id=StudyPage.PENDING, data=[state.member.key for state in shown if not state.fault]),
        dcc.Interval(id=StudyPage.POLL, interval=POLL_MS),
        actions=[help_link("studies", "Check and exclude recordings"), go_on if editable else None],
        className="study-recordings",
    )


def status(states: Sequence[MemberState]) -> list[Component | None]:
    """What needs attention on any of the pages."""
    coming = sum(state.is_coming for state in states)
    faulty = [state.member.name for state in states if state.fault]
    present = [
        (state.member, state.recording) for state in states if state.recording and not state.member.excluded
    ]
    rate_hz = median([entry.sample_rate_hz for _, entry in present] or [0])
    odd = {
        "is not there, and will be left out": faulty,
        "has no stimulus, unlike others": [m.name for m, entry in present if not entry.event_count]
        * any(entry.event_count for _, entry in present),
        f"has another rate than {rate_hz:.5g} Hz": [
            m.name for m, entry in present if abs(entry.sample_rate_hz / rate_hz - 1) > 0.01
        ],
    }
    return [
        w.notice(f"Importing: {counted(coming, 'recording')} to go. You can close this tab.")
        if coming
        else None,
        *(
            w.notice(
                f"'{names[0]}' {fault}."
                + (f" The same holds for {len(names) - 1} more." if names[1:] else ""),
                "warning",
            )
            for fault, names in odd.items()
            if names
        ),
    ]


def glance_cell(study_id: str, state: MemberState, glance: Glance | None) -> list[Any]:
    if state.fault:
        again = w.href(f"/studies/{study_id}/add/{state.upload_id}")
        return [
            w.notice(
                [state.fault, " ", dcc.Link("Read it again", href=again) if state.upload_id else None],
                "error",
            )
        ]
    if state.recording is None or glance is None:
        return [
            html.Div(className="glance-picture"),
            w.hint("Importing…" if state.is_coming else "Measuring…"),
        ]
    snr = None if glance.temporal_snr is None else w.badge(f"temporal SNR {glance.temporal_snr:.3g}")
    tone: w.Tone | None = "warning" if glance.outlier_share > _MANY_OUTLIERS else None
    outliers = w.badge(f"{glance.outlier_share:.1%} outlier frames", tone)
    rois = None if state.recording.kind == "regions" else w.badge(counted(state.recording.roi_count, "ROI"))
    picture = html.Img(
        src=glance.picture,
        alt=f"Picture of {state.member.name}",
        className=f"glance-picture {state.recording.kind}",
    )
    return [
        dcc.Link(picture, href=w.href(f"/recordings/{state.recording.id}/quality")),
        html.Div([w.row(snr, outliers, rois), w.hint(facts(state.recording))]),
    ]


def table_editor(members: Sequence[Member]) -> list[Component]:
    pattern = w.field(
        "Name pattern",
        w.text_input(StudyPage.PATTERN, "", "{group}_{subject}_{session}"),
        "Reads the columns from the recordings' names. Write each column in braces, and {} for a part to "
        "skip.",
    )
    return [
        html.Div(
            [pattern, w.button("Fill the table from the names", StudyPage.APPLY_PATTERN)],
            className="name-pattern",
        ),
        w.field(
            "Subjects and factors",
            dcc.Textarea(id=StudyPage.TEXT, value=table_as_text(members), spellCheck=False, wrap="off"),
            "Type here, or paste from a spreadsheet. Give each animal one subject name. Any further column "
            "is a factor. A difference is the later value minus the earlier one, so list the controls "
            "first. Remove a row to take its recording out.",
        ),
    ]


def table_page(study_id: str, study: Study, stored: Mapping[str, str], has_import_roots: bool) -> list[Any]:
    editor = w.card(
        "Table",
        *table_editor(study.members),
        w.row(w.button("Save the table", StudyPage.SAVE, "primary")),
        actions=[help_link("studies", "The table")],
    )
    pick = w.select(StudyPage.STORED, dict(stored), [], multi=True, placeholder="Choose…", searchable=True)
    return [
        editor if study.members else None,
        html.Div(
            [
                w.card("Add files", *drop_zone(f"studies/{study_id}/add", has_import_roots)),
                w.card(
                    "Add stored recordings",
                    w.field("Recordings", pick),
                    w.row(w.button("Add", StudyPage.ADD)),
                ),
            ],
            className="columns top",
        ),
    ]


def _name(state: MemberState) -> Any:
    address = w.href(f"/recordings/{state.member.key}/explore")
    return state.member.name if state.fault else dcc.Link(state.member.name, href=address)


def _reason(member: Member) -> Component:
    box = w.text_input(reason_id(member.key), member.excluded, "Type a reason", debounce=True)
    return html.Label([html.Span(f"Reason to exclude {member.name}", className="visually-hidden"), box])
