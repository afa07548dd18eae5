"""The view of storage and queue."""

from __future__ import annotations

from typing import Any

from dash import ALL, Dash, Input, Output

from fusdash.callbacks.feedback import notify, reload_page, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts.storage import KINDS, Storage, delete_button, queue_table, restore_button, storage_page
from fusdash.layouts.widgets import pager
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space


def _view(query: Query) -> Any:
    space = current_space()
    owned = {
        kind: [entry for entry in getattr(space, kind).list() if entry.owner == space.user] for kind in KINDS
    }
    page, deleted = page_number(query), space.bin.list()
    binned = [space.bin.contents(entry.id) for entry in deleted[page * PAGE_SIZE : (page + 1) * PAGE_SIZE]]
    return storage_page(
        space.usage(), owned, binned, pager("/storage", page, len(deleted) > (page + 1) * PAGE_SIZE)
    )


PAGES = {"/storage": _view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Storage.QUEUE, "children"), Input(Storage.POLL, "n_intervals"), prevent_initial_call=True
    )
    def follow_queue(_ticks: int) -> Any:
        return queue_table(current_space().usage())

    @app.callback(Input(Storage.CLEAR_STAGES, "n_clicks"), prevent_initial_call=True)
    def clear_stages(_clicks: int) -> None:
        require_click()
        current_space().recordings.clear_stages()
        notify("Cleared the intermediate steps, except those that a job is using.")
        reload_page()

    @app.callback(Input(delete_button(ALL, ALL), "submit_n_clicks"), prevent_initial_call=True)
    def delete(_clicks: list[int]) -> None:
        clicked, space = require_click(), current_space()
        removers: dict[str, Any] = {
            "uploads": space.uploads.discard,
            "recordings": space.recordings.delete,
            "results": space.results.delete,
            "atlases": space.atlases.delete,
            "bin": space.bin.erase,
        }
        removers[clicked["storage-delete"]](clicked["entry"])
        notify("Deleted." if clicked["storage-delete"] in ("uploads", "bin") else "Moved to the bin.")
        reload_page()

    @app.callback(Input(restore_button(ALL), "n_clicks"), prevent_initial_call=True)
    def restore(_clicks: list[int]) -> None:
        current_space().bin.restore(require_click()["storage-restore"])
        notify("Restored.")
        reload_page()

    @app.callback(Input(Storage.EMPTY_BIN, "submit_n_clicks"), prevent_initial_call=True)
    def empty_bin(_clicks: int) -> None:
        require_click()
        current_space().bin.erase()
        notify("The bin is empty.")
        reload_page()
