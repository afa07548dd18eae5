"""Tables of stored recordings and results, and of methods."""

from __future__ import annotations

from collections.abc import Sequence

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.help import method_help
from fusdash.layouts.recording import facts
from fusdash.methods.base import Operation
from fusdash.model.wording import counted
from fusdash.workspace.entries import Entry, RecordingEntry, ResultEntry


def recordings_table(entries: Sequence[RecordingEntry]) -> Component:
    rows = [
        [
            _named(entry, f"/recordings/{entry.id}/explore"),
            html.Span(facts(entry), className="muted"),
            _created(entry),
            w.row(
                w.link_button("Analyse", w.href(f"/recordings/{entry.id}/analyse")),
                w.link_button("Results", w.href(f"/recordings/{entry.id}/results")),
            ),
        ]
        for entry in entries
    ]
    return w.table(["Name", "Contents", "Added", ""], rows)


def results_table(entries: Sequence[ResultEntry]) -> Component:
    rows = [
        [
            [_named(entry, f"/results/{entry.id}"), w.hint(entry.recording_name)],
            [entry.headline, " ", warning_badge(entry.warning_count)],
            _created(entry),
        ]
        for entry in entries
    ]
    return w.table(["Result", "Finding", "Finished"], rows)


def methods_table(operations: Sequence[Operation], recordings: Sequence[RecordingEntry]) -> Component:
    """Each with a link to its form, on the newest of `recordings` that it suits."""
    rows = []
    for operation in operations:
        entry = next((entry for entry in recordings if entry.kind in operation.kinds), None)
        form = entry and w.href(f"/recordings/{entry.id}/analyse", operation=operation.name)
        link = dcc.Link(entry.name, href=form) if entry and form else w.hint("No stored recording suits it.")
        rows.append([method_help(operation.name, "", operation.title), operation.question, link])
    return w.table(["Method", "Purpose", "Run it on"], rows)


def _named(entry: Entry, path: str) -> Component:
    shared = w.badge(f"shared by {entry.owner}") if entry.shared else None
    return w.row(dcc.Link(entry.name, href=w.href(path)), shared, className="name-cell")


def _created(entry: Entry) -> Component:
    return html.Span(w.format_time(entry.created), className="muted one-line")


def warning_badge(count: int) -> Component | None:
    return w.badge(counted(count, "warning"), "warning") if count else None
