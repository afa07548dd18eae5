"""The first page."""

from __future__ import annotations

from typing import Any

from dash import ALL, Dash, Input, Output

from fusdash.callbacks.feedback import follow_job, navigate, one_poll_at_a_time, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts import widgets as w
from fusdash.layouts.home import POLL_MS, Home, demo_button, home
from fusdash.layouts.lists import recordings_table, results_table
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space

_LATEST = 5


def _view(query: Query) -> Any:
    space = current_space()
    polls = _recordings_are_coming()
    results = space.results.list(limit=_LATEST)
    return home(
        _recordings(None, page_number(query)),
        results_table(results) if results else None,
        space.uploads.list()[:_LATEST],
        has_import_roots=bool(space.uploads.browse().items),
        polls=polls,
    )


PAGES = {"/": _view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Home.LIST, "children"),
        Output(Home.POLL, "disabled"),
        Input(Home.SEARCH, "value"),
        Input(Home.POLL, "n_intervals"),
        running=one_poll_at_a_time(Home.POLL, POLL_MS),
        prevent_initial_call=True,
    )
    def list_recordings(search: str, _ticks: int) -> tuple[Any, bool]:
        settled = not _recordings_are_coming()
        return _recordings(search, 0), settled

    @app.callback(Input(demo_button(ALL), "n_clicks"), prevent_initial_call=True)
    def open_demo(_clicks: list[int]) -> None:
        name, space = require_click()["demo"], current_space()
        for entry in space.recordings.list():
            if entry.source.demo == name and entry.owner == space.user:
                return navigate(f"/recordings/{entry.id}/explore")
        follow_job(space.jobs.submit_demo(name))


def _recordings_are_coming() -> bool:
    return any(job.kind != "analysis" for job in current_space().jobs.list(active=True))


def _recordings(search: str | None, page: int) -> Any:
    entries = current_space().recordings.list(search, page * PAGE_SIZE, PAGE_SIZE + 1)
    has_more = len(entries) > PAGE_SIZE
    if not entries and search:
        return w.hint("No recording has that in its name. Try fewer words.")
    if not entries:
        return w.hint(
            "Being prepared…" if _recordings_are_coming() else "None yet. Add yours above, or open a demo."
        )
    more = w.hint("More match than are shown. Add a word.") if search and has_more else None
    return [recordings_table(entries[:PAGE_SIZE]), more if search else w.pager("/", page, has_more)]
