"""One set-up on several recordings: how its jobs stand, and the table of what they found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.batch import BatchTables
from fusdash.figures.comparison import MOST_RESULTS
from fusdash.figures.numbers import readable_key
from fusdash.layouts.help import help_link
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
_UNORDERED = (
    "This method numbers its sources anew in each recording. Match them in Compare before you pool them."
)
_HEADERS = {"fwhm_s": "Width (s)", "r_squared": "R²"}


class Batch(StrEnum):
    STATE = "batch-state"  # a store
    POLL = "batch-poll"
    JOBS = "batch-jobs"
    TABLE = "batch-table"


def batch_page(
    batch: str, jobs: Sequence[Job], results: Mapping[str, ResultEntry], found: BatchTables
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


def table_card(batch: str, found: BatchTables, is_busy: bool) -> Component:
    faults = [notice(fault, "warning") for fault in found.faults]
    if found.summary.empty:
        advice = (
            "The table fills as the jobs finish."
            if is_busy
            else "There is no result. Open a job above to see why, and to run it again."
        )
        return card("Table", *faults, hint(advice))
    cards, path = [], f"/download/batches/{batch}"
    if found.measures is not None and not found.measured.empty:
        headers = _HEADERS | dict(zip(found.measures.columns, found.measures.labels, strict=False))
        frame = found.measured.replace({"source": found.titles})
        is_unordered = found.measures.blind and frame["source"].nunique() > 1
        advice = _UNORDERED * is_unordered
        cards.append(_table("Measures by region", frame, headers, f"{path}/measures.csv", advice))
    if not found.has_curves:
        cards.append(_table("What each result reports", found.summary, _HEADERS, f"{path}.csv"))
    return html.Div([*faults, *cards], className="stack")


def _table(
    title: str, frame: pd.DataFrame, headers: Mapping[str, str], path: str, advice: str = ""
) -> Component:
    bounds = [name for name in frame if {"low", "high"} & set(name.split("_"))]
    shown = frame.drop(columns=[*bounds, "warnings"]).rename(
        columns=lambda n: headers.get(n) or readable_key(n)
    )
    note = hint(
        f"The CSV file also has {'the intervals and ' * bool(bounds)}each result's warnings. {advice}"
    )
    save = html.A("Download CSV", href=href(path), download="", className="button primary")
    actions = [help_link("results", "Many recordings"), save]
    return card(title, data_table(shown, title, _MOST_ROWS), note, actions=actions)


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
