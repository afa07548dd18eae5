"""The queue, and one job while it waits, runs or has ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.io import ReadOptions
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import by_labels_alone
from fusdash.layouts.help import help_link
from fusdash.methods.registry import find_operation
from fusdash.methods.settings import Setting, describe_settings
from fusdash.workspace.entries import Job

POLL_MS = 400
TABLE_POLL_MS = 1500
_TONES: dict[str, w.Tone] = {"running": "info", "done": "success", "failed": "error"}


class Jobs(StrEnum):
    JOB = "job-id"
    STATUS = "job-status"
    ACTIONS = "job-actions"
    POLL = "job-poll"
    PAGE = "jobs-page"
    TABLE = "jobs-table"
    TABLE_POLL = "jobs-poll"


def cancel_button(job_id: Any) -> dict[str, Any]:
    return {"cancel-job": job_id}


def outcome_path(job: Job) -> str:
    if job.result_id:
        return f"/results/{job.result_id}"
    if job.study_id:
        return f"/studies/{job.study_id}"
    # The quality page shows a derived recording beside its parent.
    return f"/recordings/{job.new_recording_id}/{'quality' if job.kind == 'transform' else 'explore'}"


def job_page(job: Job, component_titles: Mapping[str, str], *, follows: bool) -> Component:
    """`component_titles` are those of the result that the job builds on, by name."""
    settings = _settings(job, component_titles)
    return html.Div(
        [
            w.page_head(job.name, job.recording_name, [help_link("explore", "Jobs")]),
            w.card(
                None,
                html.Div(job_status(job), id=Jobs.STATUS, className="stack"),
                html.Div(job_actions(job), id=Jobs.ACTIONS),
                w.hint(f"Settings: {'; '.join(settings)}") if settings else None,
            ),
            dcc.Store(id=Jobs.JOB, data=job.id),
            dcc.Interval(id=Jobs.POLL, interval=POLL_MS, disabled=not (job.active or follows)),
        ],
        className="stack narrow",
        key=job.id,
    )


def _settings(job: Job, component_titles: Mapping[str, str]) -> list[str]:
    """What the user chose, under the labels that the form has."""
    if job.kind not in ("import", "analysis", "transform"):
        return []
    model = ReadOptions if job.kind == "import" else find_operation(job.operation).parameters
    chosen = [
        f"{setting.label}: {_value_text(setting, job.values[setting.name], component_titles)}"
        for setting in describe_settings(model)
        if setting.name in job.values
    ]
    return [f"as {job.preset}", *chosen] if job.preset else chosen


def _value_text(setting: Setting, value: Any, component_titles: Mapping[str, str]) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if setting.choices == "components":
        value = [component_titles.get(name, str(name).replace("_", " ")) for name in value]
    text = w.as_text(value) or ("none" if setting.kind == "list" else "automatic")
    return text.replace("_", " ") if setting.options else text


def job_status(job: Job) -> list[Any]:
    if job.state == "failed":
        return [w.row(state_badge(job.state)), w.notice(status_text(job), "error")]
    heading = w.row(state_badge(job.state), html.Span(status_text(job)))
    if not job.active:
        return [heading]
    advice = w.hint(
        "It opens when it is ready. You can close the tab meanwhile, and find it again under Jobs."
    )
    return [heading, w.progress_bar(job.fraction if job.state == "running" else None, "Progress"), advice]


def job_actions(job: Job) -> Component:
    if job.active:
        return w.row(w.button("Cancel", cancel_button(job.id)))
    opened = w.link_button("Open", w.href(outcome_path(job)), "primary") if job.state == "done" else None
    if job.recording_id:
        again = w.href(f"/recordings/{job.recording_id}/analyse", again=job.id)
        return w.row(opened, w.link_button("Run again with changes", again))
    if job.study_id:
        retry = f"/studies/{job.study_id}/" + (f"add/{job.upload_id}" if job.upload_id else "analyse")
    else:
        retry = f"/import/{job.upload_id}" if job.upload_id else "/"
    return w.row(opened or w.link_button("Try again", w.href(retry)))


def state_badge(state: str) -> Component:
    return w.badge(state, _TONES.get(state))


def status_text(job: Job) -> str:
    if job.state == "queued":
        return "Next in the queue" if job.place == 1 else f"Number {job.place} in the queue"
    if job.state == "running":
        seconds = job.seconds_left or 0
        left = f", about {w.format_duration(seconds)} left" if seconds >= 1 else ""
        return f"{job.stage or 'Starting'}: {job.fraction:.0%}{left}"
    if job.state == "done" and job.started and job.finished:
        return f"Took {w.format_duration(job.finished - job.started)}"
    if job.error and job.kind in ("analysis", "transform"):
        return by_labels_alone(job.error, find_operation(job.operation))
    return job.error or ""


def jobs_page(table: Any, page: int, polls: bool) -> Component:
    return html.Div(
        [
            w.page_head(
                "Jobs",
                "Jobs run on the server, whether this page is open or not.",
                [help_link("explore", "Jobs")],
            ),
            w.card(None, html.Div(table, id=Jobs.TABLE)),
            dcc.Store(id=Jobs.PAGE, data=page),
            dcc.Interval(id=Jobs.TABLE_POLL, interval=TABLE_POLL_MS, disabled=not polls),
        ],
        className="stack narrow",
    )


def jobs_table(jobs: Sequence[Job]) -> Component:
    if not jobs:
        start = w.link_button("Go to the recordings", w.href("/"), "primary")
        return w.empty_state("No jobs yet", "Open a recording and choose Analyse.", start)
    rows = [
        [
            _named(job),
            state_badge(job.state),
            [status_text(job), w.progress_bar(job.fraction, "Progress") if job.state == "running" else None],
            html.Span(w.format_time(job.created), className="muted one-line"),
            job_actions(job),
        ]
        for job in jobs
    ]
    return w.table(["Job", "State", "Progress", "Submitted", ""], rows)


def _named(job: Job) -> list[Component]:
    batch = [" · ", dcc.Link("batch", href=w.href(f"/batches/{job.batch}"))] if job.batch else []
    return [dcc.Link(job.name, href=w.href(f"/jobs/{job.id}")), w.hint([job.recording_name, *batch])]
