"""The pages that follow jobs. They poll, so a job needs no open tab."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from dash import ALL, Dash, Input, Output, State, no_update

from fusdash.callbacks.feedback import navigate, one_poll_at_a_time, reload_page, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.layouts import jobs as view
from fusdash.layouts import widgets as w
from fusdash.layouts.jobs import Jobs
from fusdash.model import InputError
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space


def _queue_view(query: Query) -> Any:
    page = page_number(query)
    table, active = _table(page)
    return view.jobs_page(table, page, active)


def _job_view(query: Query, job_id: str) -> Any:
    job, titles = current_space().jobs.get(job_id), {}
    with suppress(InputError):  # The earlier result may be gone.
        if job.previous_result:
            titles = {
                one.name: one.title for one in current_space().results.open(job.previous_result).components
            }
    return view.job_page(job, titles, follows="follow" in query)


PAGES = {"/jobs": _queue_view, "/jobs/<job_id>": _job_view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Jobs.STATUS, "children"),
        Output(Jobs.ACTIONS, "children"),
        Output(Jobs.POLL, "disabled"),
        Input(Jobs.POLL, "n_intervals"),
        State(Jobs.JOB, "data"),
        running=one_poll_at_a_time(Jobs.POLL, view.POLL_MS),
        prevent_initial_call=True,
    )
    def show_job(_ticks: int, job_id: str) -> tuple[Any, Any, bool]:
        job = current_space().jobs.get(job_id)
        if job.state == "done":
            navigate(view.outcome_path(job))
        return view.job_status(job), no_update if job.active else view.job_actions(job), not job.active

    @app.callback(
        Output(Jobs.TABLE, "children"),
        Output(Jobs.TABLE_POLL, "disabled"),
        Input(Jobs.TABLE_POLL, "n_intervals"),
        State(Jobs.PAGE, "data"),
        running=one_poll_at_a_time(Jobs.TABLE_POLL, view.TABLE_POLL_MS),
        prevent_initial_call=True,
    )
    def show_queue(_ticks: int, page: int) -> tuple[Any, bool]:
        table, active = _table(int(page))
        return table, not active

    @app.callback(Input(view.cancel_button(ALL), "n_clicks"), prevent_initial_call=True)
    def cancel(_clicks: list[int]) -> None:
        current_space().jobs.cancel(require_click()["cancel-job"])
        reload_page()


def _table(page: int) -> tuple[Any, bool]:
    jobs = current_space().jobs.list(offset=page * PAGE_SIZE, limit=PAGE_SIZE + 1)
    table = [view.jobs_table(jobs[:PAGE_SIZE]), w.pager("/jobs", page, len(jobs) > PAGE_SIZE)]
    return table, any(job.active for job in jobs)
