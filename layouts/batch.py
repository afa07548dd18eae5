"""One set-up on several recordings: how its jobs stand, and the table of what they found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.batch import BatchTable
from fusdash.figures.comparison import MOST_RESULTS
from fusdash.figures.numbers import readable_key
from fusdash.layouts.jobs import state_badge, status_text
from fusdash.layouts.lists import warning_badge
from fusdash.layouts.part_panels import data_table
from fusdash.layouts.widgets import (
    card,
    hint,
    href,
    link_button,
    notice,
    page_head,
    progress_bar,
    table,
)
from fusdash.model.wording import counted
from fusdash.workspace import Job, ResultEntry

POLL_MS = 1000
_MOST_ROWS = 200
_HEADERS = {"fwhm_s": "Width (s)", "r_squared": "R²"}


class Batch(StrEnum):
    STATE = "batch-state"  # a store
    POLL = "batch-poll"
    JOBS = "batch-jobs"
    TABLE = "batch-table"


def batch_page(
    batch: str, jobs: Sequence[Job], results: Mapping[str, ResultEntry], found: BatchTable
) -> Component:
    count = len({job.id for job in jobs} | set(results))
    title = jobs[0].name if jobs else next(iter(results.values())).name
    return html.Div(
        [
            page_head(f"{title} on {counted(count, 'recording')}"),
            html.Div(jobs_card(jobs, results), id=Batch.JOBS),
            html.Div(table_card(batch, found, any(job.active for job in jobs)), id=Batch.TABLE),
            dcc.Interval(id=Batch.POLL, interval=POLL_MS, disabled=not any(job.active for job in jobs)),
            dcc.Store(id=Batch.STATE, data={"id": batch, "results": len(results)}),
        ],
        className="stack batch-page",
    )


def jobs_card(jobs: Sequence[Job], results: Mapping[str, ResultEntry]) -> Component:
    named = [(job.recording_name, _job_cells(job)) for job in jobs if job.id not in results]
    named += [(entry.recording_name, _result_cells(entry)) for entry in results.values()]
    rows = [cells for _, cells in sorted(named, key=lambda pair: pair[0])]
    first = sorted(results, key=lambda id: results[id].recording_name)[:MOST_RESULTS]
    label = "Compare" if len(results) <= MOST_RESULTS else f"Compare the first {MOST_RESULTS}"
    compare = [link_button(label, href("/compare", results=",".join(first)))] if len(first) > 1 else []
    waiting = any(job.active for job in jobs)
    advice = (
        hint("The jobs go on if you close this page. Click on one to follow or cancel it.")
        if waiting
        else None
    )
    return card("Recordings", table(["Recording", "State", "Outcome"], rows), advice, actions=compare)


def table_card(batch: str, found: BatchTable, is_busy: bool) -> Component:
    faults = [notice(fault, "warning") for fault in found.faults]
    if found.frame.empty:
        advice = (
            "The table fills as the jobs finish."
            if is_busy
            else "There is no result. Open a job above to see why, and to run it again."
        )
        return card("Table", *faults, hint(advice))
    title = "HRF metrics" if found.has_hrfs else "What each result reports"
    bounds = [name for name in found.frame if {"low", "high"} & set(name.split("_"))]
    shown = found.frame.drop(columns=[*bounds, "warnings"]).rename(columns=_header)
    notes = [
        f"The CSV file adds {'the intervals and ' * bool(bounds)}each result's warnings.",
        "A blind method numbers its sources anew in each recording: match them in Compare before pooling."
        if "source" in found.frame and found.frame["source"].astype(str).str.fullmatch(r"task_[2-9]").any()
        else "",
    ]
    save = html.A(
        "Download CSV", href=href(f"/download/batches/{batch}.csv"), download="", className="button primary"
    )
    return card(title, *faults, data_table(shown, title, _MOST_ROWS), hint(" ".join(notes)), actions=[save])


def _header(name: str) -> str:
    return _HEADERS.get(name) or readable_key(name)


def _job_cells(job: Job) -> list[Any]:
    outcome: Any = "Its result was deleted." if job.result_id else status_text(job)
    if job.state == "running":
        outcome = [progress_bar(job.fraction, f"Progress of {job.recording_name}"), hint(outcome)]
    elif job.new_recording_id:
        outcome = dcc.Link("Open the new recording", href=href(f"/recordings/{job.new_recording_id}/explore"))
    return [dcc.Link(job.recording_name, href=href(f"/jobs/{job.id}")), state_badge(job.state), outcome]


def _result_cells(entry: ResultEntry) -> list[Any]:
    link = dcc.Link(entry.recording_name, href=href(f"/results/{entry.id}"))
    return [link, state_badge("done"), [f"{entry.headline} ", warning_badge(entry.warning_count)]]
