"""What the page of a batch does: it follows the jobs until all have ended."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, no_update

from fusdash.callbacks.feedback import one_poll_at_a_time
from fusdash.export.batch import batch_tables
from fusdash.layouts.batch import POLL_MS, Batch, batch_page, jobs_card, table_card
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace import Job, NotFound, ResultEntry


def view(query: Query, batch_id: str) -> Any:
    jobs, results = _members(batch_id)
    if not jobs and not results:
        raise NotFound(
            "There is no such batch. To start one, choose several recordings in the form of a method."
        )
    return batch_page(batch_id, jobs, results, batch_tables(current_space(), batch_id))


PAGES = {"/batches/<batch_id>": view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Batch.JOBS, "children"),
        Output(Batch.TABLE, "children"),
        Output(Batch.POLL, "disabled"),
        Output(Batch.STATE, "data"),
        Input(Batch.POLL, "n_intervals"),
        State(Batch.STATE, "data"),
        running=one_poll_at_a_time(Batch.POLL, POLL_MS),
        prevent_initial_call=True,
    )
    def follow(_ticks: int, state: dict[str, Any]) -> tuple[Any, ...]:
        jobs, results = _members(state["id"])
        is_busy = any(job.active for job in jobs)
        table: Any = no_update
        if len(results) != state["results"] or not is_busy:
            table = table_card(state["id"], batch_tables(current_space(), state["id"]), is_busy)
        return jobs_card(jobs, results), table, not is_busy, state | {"results": len(results)}


def _members(batch_id: str) -> tuple[list[Job], dict[str, ResultEntry]]:
    """Jobs are read first, so that one that has ended always finds its result."""
    space = current_space()
    jobs = space.jobs.list(batch=batch_id)
    return jobs, {entry.id: entry for entry in space.results.list(batch=batch_id)}
