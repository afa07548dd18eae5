"""The first page, and the search over all that a user can see."""

from __future__ import annotations

from typing import Any

from dash import ALL, Dash, Input, Output

from fusdash.callbacks.feedback import follow_job, navigate, one_poll_at_a_time, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts import widgets as w
from fusdash.layouts.home import POLL_MS, Home, demo_button, found_cards, home
from fusdash.layouts.lists import methods_table, recordings_table, results_table
from fusdash.layouts.study_list import studies_table
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space
from fusdash.workspace.shelf import matches

_LATEST = 5


def _view(query: Query) -> Any:
    space = current_space()
    polls = _recordings_are_coming()
    return home(
        _stored(page_number(query)),
        space.uploads.list()[:_LATEST],
        has_import_roots=bool(space.uploads.browse().items),
        polls=polls,
    )


PAGES = {"/": _view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Home.LIST, "children"),
        Output(Home.START, "hidden"),
        Output(Home.POLL, "disabled"),
        Input(Home.SEARCH, "value"),
        Input(Home.POLL, "n_intervals"),
        running=one_poll_at_a_time(Home.POLL, POLL_MS),
        prevent_initial_call=True,
    )
    def list_or_search(search: str | None, _ticks: int) -> tuple[Any, bool, bool]:
        settled, words = not _recordings_are_coming(), (search or "").strip()
        return _found(words) if words else _stored(0), bool(words), settled

    @app.callback(Input(demo_button(ALL), "n_clicks"), prevent_initial_call=True)
    def open_demo(_clicks: list[int]) -> None:
        name, space = require_click()["demo"], current_space()
        for entry in space.recordings.list():
            if entry.source.demo == name and entry.owner == space.user:
                return navigate(f"/recordings/{entry.id}/explore")
        follow_job(space.jobs.submit_demo(name))


def _recordings_are_coming() -> bool:
    return any(job.kind in ("import", "demo", "transform") for job in current_space().jobs.list(active=True))


def _stored(page: int) -> list[Any]:
    space = current_space()
    entries = space.recordings.list(None, page * PAGE_SIZE, PAGE_SIZE + 1)
    results, studies = space.results.list(limit=_LATEST), space.studies.list(limit=_LATEST)
    none = "Being prepared…" if _recordings_are_coming() else "None yet. Add yours above, or open a demo."
    all_studies = w.link_button("All studies", w.href("/studies"))
    return [
        w.card("Latest studies", studies_table(studies), actions=[all_studies]) if studies else None,
        w.card(
            "Stored recordings",
            recordings_table(entries[:PAGE_SIZE]) if entries else w.hint(none),
            w.pager("/", page, len(entries) > PAGE_SIZE),
        ),
        w.card("Latest results", results_table(results)) if results else None,
    ]


def _found(words: str) -> list[Any]:
    space = current_space()
    everything = space.recordings.list()
    results = [
        entry
        for entry in space.results.list()
        if matches(words, entry.name, entry.recording_name, entry.method, entry.headline)
    ]
    operations = map(find_operation, (*METHOD_MODULES, *TRANSFORM_MODULES))
    methods = [one for one in operations if matches(words, one.name, one.title, one.question)]
    groups: dict[str, Any] = {
        "Recordings": (space.recordings.list(words), recordings_table),
        "Studies": (space.studies.list(words), studies_table),
        "Methods": (methods, lambda found: methods_table(found, everything)),
        "Results": (results, results_table),
    }
    tables = {title: (len(found), table(found[:PAGE_SIZE])) for title, (found, table) in groups.items()}
    return found_cards(words, tables, PAGE_SIZE)
