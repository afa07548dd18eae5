"""A recording's head: rename, share, delete. And the list of its results."""

from __future__ import annotations

import secrets
from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html

from fusdash.callbacks.feedback import navigate, notify, reload_page, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.layouts.ids import Shell
from fusdash.layouts.lists import results_table
from fusdash.layouts.recording import RecordingHead, recording_head
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space
from fusdash.workspace.bin import KEPT_DAYS

RECORDING_ID = State(RecordingHead.ID, "data")


def recording_page(recording_id: str, *children: Any) -> Any:
    """`children` under the recording's name and tabs."""
    space = current_space()
    entry = space.recordings.entry(recording_id)
    head = recording_head(entry, editable=space.owns(entry), can_share=space.user is not None)
    # The key gives every page new controls, so none keeps a value from the page before.
    return html.Div([head, *children], className="stack", key=secrets.token_hex(4))


def _results_view(query: Query, recording_id: str) -> Any:
    page = page_number(query)
    entries = current_space().results.list(recording_id, offset=page * PAGE_SIZE, limit=PAGE_SIZE + 1)
    analyse = w.link_button("Run an analysis", w.href(f"/recordings/{recording_id}/analyse"), "primary")
    if not entries:
        empty = w.empty_state(
            "No results yet", "What you run on this recording will be listed here.", analyse
        )
        return recording_page(recording_id, w.card(None, empty))
    compare = w.href("/compare", results=",".join(entry.id for entry in entries[:2]))
    actions = [help_link("results"), w.link_button("Compare", compare), analyse]
    pager = w.pager(f"/recordings/{recording_id}/results", page, len(entries) > PAGE_SIZE)
    return recording_page(
        recording_id, w.card("Results", results_table(entries[:PAGE_SIZE]), pager, actions=actions)
    )


PAGES = {"/recordings/<recording_id>/results": _results_view}


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("shell", "presentQuery"),
        Output(Shell.URL, "search"),
        Input(Shell.RELOAD, "data"),
        prevent_initial_call=True,
    )

    @app.callback(Input(RecordingHead.NAME, "value"), RECORDING_ID, prevent_initial_call=True)
    def rename(name: str, recording_id: str) -> None:
        current_space().recordings.rename(recording_id, name)
        reload_page()

    @app.callback(Input(RecordingHead.SHARE, "n_clicks"), RECORDING_ID, prevent_initial_call=True)
    def toggle_sharing(_clicks: int, recording_id: str) -> None:
        require_click()
        recordings = current_space().recordings
        shared = not recordings.entry(recording_id).shared
        recordings.share(recording_id, shared)
        notify("Everyone in the lab can now view and analyse it." if shared else "Only you can see it now.")
        reload_page()

    @app.callback(
        Input(RecordingHead.DELETE, "n_clicks"),
        Input(RecordingHead.DELETE_WITH_RESULTS, "n_clicks"),
        RECORDING_ID,
        prevent_initial_call=True,
    )
    def delete(_clicks: int, _other_clicks: int, recording_id: str) -> None:
        with_results = require_click() == RecordingHead.DELETE_WITH_RESULTS
        current_space().recordings.delete(recording_id, with_results)
        link = dcc.Link("the bin", href=w.href("/storage") + "#bin")
        notify(["The recording is in ", link, f". You can restore it from there for {KEPT_DAYS} days."])
        navigate("/")
