"""The list of studies, and a study's recordings, table and results."""

from __future__ import annotations

import secrets
import time
from dataclasses import replace
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, html, set_props

from fusdash.callbacks.feedback import navigate, notify, one_poll_at_a_time, reload_page, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts import study as view
from fusdash.layouts import widgets as w
from fusdash.layouts.lists import results_table
from fusdash.layouts.study import StudyPage
from fusdash.layouts.study_list import StudyList, studies_page
from fusdash.model import InputError
from fusdash.model.study import Study
from fusdash.studies.editing import table_as_text, with_edits, with_name_parts
from fusdash.views.glance import glance
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space
from fusdash.workspace.studies import MemberState

STUDY_ID = State(StudyPage.ID, "data")
_POLL_BUDGET_S = 0.5


def study_page(study_id: str, *children: Any) -> Any:
    """The key gives every page new controls, so none keeps a value from the one before."""
    space = current_space()
    entry = space.studies.entry(study_id)
    head = view.study_head(entry, editable=space.owns(entry), can_share=space.user is not None)
    return html.Div([head, *children], className="stack", key=secrets.token_hex(4))


def page_links(path: str, page: int, count: int) -> Any:
    last = (count - 1) // PAGE_SIZE
    if last < 1:
        return None
    return w.row(
        w.link_button("Previous", w.href(path, page=page - 1)) if page else None,
        w.hint(f"Page {page + 1} of {last + 1}"),
        w.link_button("Next", w.href(path, page=page + 1)) if page < last else None,
        className="pager",
    )


def _list_view(query: Query) -> Any:
    space, page = current_space(), page_number(query)
    entries = space.studies.list(offset=page * PAGE_SIZE, limit=PAGE_SIZE + 1)
    pager = w.pager("/studies", page, len(entries) > PAGE_SIZE)
    return studies_page(entries[:PAGE_SIZE], pager, bool(space.uploads.browse().items))


def _recordings_view(query: Query, study_id: str) -> Any:
    studies, page = current_space().studies, page_number(query)
    states, editable = studies.states(study_id), studies.can_edit(study_id)
    if not states and editable:
        return _table_view(query, study_id)
    shown = states[page * PAGE_SIZE : (page + 1) * PAGE_SIZE]
    pager = page_links(f"/studies/{study_id}/recordings", page, len(states))
    return study_page(
        study_id, view.recordings_card(study_id, studies.open(study_id), states, shown, pager, editable)
    )


def _table_view(query: Query, study_id: str) -> Any:
    space = current_space()
    study = space.studies.open(study_id)
    taken = {member.key for member in study.members}
    stored = {entry.id: entry.name for entry in space.recordings.list() if entry.id not in taken}
    return study_page(study_id, *view.table_page(study_id, study, stored, bool(space.uploads.browse().items)))


def _results_view(query: Query, study_id: str) -> Any:
    space, page = current_space(), page_number(query)
    editable = space.studies.can_edit(study_id)
    results = space.results.list(study_id=study_id)
    running = [
        w.notice(["An analysis is under way. ", w.link_button("Follow it", w.href(f"/jobs/{job.id}"))])
        for job in space.jobs.of_study(study_id)
        if job.active and job.kind == "study"
    ]
    if not results:
        start = w.link_button("Set up the analysis", w.href(f"/studies/{study_id}/analyse"), "primary")
        advice = "Choose a method and what to compare."
        return study_page(
            study_id, *running, w.empty_state("No group result yet", advice, start if editable else None)
        )
    is_blind = editable and "matches.csv" in results[0].checksums
    correct = w.link_button("Check the matched sources", w.href(f"/studies/{study_id}/sources"))
    table = results_table(results[page * PAGE_SIZE : (page + 1) * PAGE_SIZE])
    pager = page_links(f"/studies/{study_id}/results", page, len(results))
    return study_page(study_id, *running, w.card("Group results", table, pager, actions=[correct] * is_blind))


PAGES = {
    "/studies": _list_view,
    "/studies/<study_id>": _recordings_view,
    "/studies/<study_id>/recordings": _recordings_view,
    "/studies/<study_id>/table": _table_view,
    "/studies/<study_id>/results": _results_view,
}


def register(app: Dash) -> None:
    def on(*dependencies: Any, **options: Any) -> Any:
        return app.callback(*dependencies, prevent_initial_call=True, **options)

    text = State(StudyPage.TEXT, "value")
    on(Input(StudyList.DEMO, "n_clicks"), running=[(Output(StudyList.DEMO, "disabled"), True, False)])(
        _open_demo
    )
    on(Input(StudyList.NEW, "n_clicks"))(_start_empty)
    on(Input(StudyPage.NAME, "value"), STUDY_ID)(_rename_study)
    on(Input(StudyPage.SHARE, "n_clicks"), STUDY_ID)(_share_study)
    on(Input(StudyPage.DELETE, "n_clicks"), Input(StudyPage.DELETE_ALL, "n_clicks"), STUDY_ID)(_delete_study)
    on(
        Output(StudyPage.STATUS, "children"),
        Output(StudyPage.PENDING, "data"),
        Output(StudyPage.POLL, "disabled"),
        Input(StudyPage.POLL, "n_intervals"),
        State(StudyPage.PENDING, "data"),
        STUDY_ID,
        running=one_poll_at_a_time(StudyPage.POLL, view.POLL_MS),
    )(_show_glances)
    on(Input(view.reason_id(ALL), "value"), STUDY_ID)(_exclude)
    on(
        Output(StudyPage.TEXT, "value"),
        Input(StudyPage.APPLY_PATTERN, "n_clicks"),
        Input(StudyPage.PATTERN, "n_submit"),
        State(StudyPage.PATTERN, "value"),
        text,
    )(_apply_pattern)
    on(Input(StudyPage.SAVE, "n_clicks"), text, STUDY_ID)(_save_table)
    on(Input(StudyPage.ADD, "n_clicks"), State(StudyPage.STORED, "value"), STUDY_ID)(_add_stored)


def _open_demo(_clicks: int) -> None:
    require_click()
    navigate(f"/studies/{current_space().studies.demo()}/recordings")


def _start_empty(_clicks: int) -> None:
    require_click()
    navigate(f"/studies/{current_space().studies.create('New study')}/table")


def _rename_study(name: str, study_id: str) -> None:
    studies = current_space().studies
    if name != studies.entry(study_id).name:
        studies.rename(study_id, name)
        reload_page()


def _share_study(_clicks: int, study_id: str) -> None:
    require_click()
    studies = current_space().studies
    shared = not studies.entry(study_id).shared
    studies.share(study_id, shared)
    notify(
        f"{'All users of this server' if shared else 'Only you'} can now see it, its recordings and its "
        "results."
    )
    reload_page()


def _delete_study(_study: int, _all: int, study_id: str) -> None:
    with_recordings = require_click() == StudyPage.DELETE_ALL
    current_space().studies.delete(study_id, with_recordings)
    notify("Moved to the bin. You can restore it under Storage.")
    navigate("/studies")


def _show_glances(_ticks: int, pending: list[str], study_id: str) -> tuple[Any, list[str], bool]:
    """Measuring reads every frame, so the rows are filled in a few at a time."""
    states, began, left = current_space().studies.states(study_id), time.monotonic(), []
    for state in (state for state in states if state.member.key in pending):
        if state.is_coming or time.monotonic() - began > _POLL_BUDGET_S:
            left.append(state.member.key)
        else:
            set_props(view.glance_id(state.member.key), {"children": _glance_cell(study_id, state)})
    return view.status(states), left, not left and not any(state.is_coming for state in states)


def _glance_cell(study_id: str, state: MemberState) -> Any:
    try:
        return view.glance_cell(study_id, state, glance(state.member.key) if state.recording else None)
    except InputError as error:
        return view.glance_cell(study_id, replace(state, fault=str(error)), None)


def _exclude(_reasons: list[str], study_id: str) -> None:
    studies = current_space().studies
    stored = {member.key: member.excluded for member in studies.open(study_id).members}
    if len(ctx.triggered) != 1 or not ctx.triggered_id:
        return  # The boxes have only just appeared.
    key, reason = ctx.triggered_id["study-reason"], " ".join(str(ctx.triggered[0]["value"] or "").split())

    def change(study: Study) -> Study:
        return replace(
            study, members=tuple(replace(m, excluded=reason) if m.key == key else m for m in study.members)
        )

    if stored.get(key) != reason:
        studies.edit(study_id, change)
        notify("Excluded. The report will give this reason." if reason else "Included again.")


def _apply_pattern(_clicks: int, _submits: int, pattern: str | None, text: str | None) -> str:
    require_click()
    return table_as_text(with_name_parts(text or "", pattern or ""))


def _save_table(_clicks: int, text: str | None, study_id: str) -> None:
    def change(study: Study) -> Study:
        members = with_edits(study.members, text or "")
        if option := next((name for member in members for name in member.options), None):
            raise InputError(
                f"The column {option} tells how to read files, and these are imported already. Remove it."
            )
        return replace(study, members=members)

    require_click()
    current_space().studies.edit(study_id, change)
    notify("Saved the table.")
    navigate(f"/studies/{study_id}/recordings")


def _add_stored(_clicks: int, chosen: list[str] | None, study_id: str) -> None:
    require_click()
    current_space().studies.add_recordings(study_id, chosen or [])
    notify(
        "Added. Now give their subjects and factors in the table." if chosen else "Choose recordings first."
    )
    reload_page()
