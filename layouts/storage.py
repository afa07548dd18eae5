"""What a user stores, what they can free, and how busy the server is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.model.wording import counted
from fusdash.workspace import Usage
from fusdash.workspace.bin import KEPT_DAYS
from fusdash.workspace.entries import AtlasEntry, Entry, RecordingEntry, ResultEntry, StudyEntry
from fusdash.workspace.limits import format_bytes


class Storage(StrEnum):
    QUEUE = "storage-queue"
    POLL = "storage-poll"
    CLEAR_STAGES = "storage-clear-stages"
    EMPTY_BIN = "storage-empty-bin"


@dataclass(frozen=True)
class Kind:
    title: str
    path: str  # of one entry's page


# By the name of the UserSpace's part that holds them.
KINDS = {
    "uploads": Kind("Uploads not yet imported", "/import/{}"),
    "recordings": Kind("Recordings", "/recordings/{}/explore"),
    "results": Kind("Results", "/results/{}"),
    "atlases": Kind("Atlases", "/atlases"),
}
_NOUNS: dict[type, str] = {
    RecordingEntry: "Recording",
    ResultEntry: "Result",
    StudyEntry: "Study",
    AtlasEntry: "Atlas",
}
_LISTED = 15
_NEARLY_FULL = 0.9


def delete_button(kind: Any, entry_id: Any) -> dict[str, Any]:
    return {"storage-delete": kind, "entry": entry_id}


def restore_button(entry_id: Any) -> dict[str, Any]:
    return {"storage-restore": entry_id}


def storage_page(
    usage: Usage, owned: Mapping[str, Sequence[Entry]], binned: Sequence[Sequence[Entry]], pager: Any
) -> Component:
    """Each item of `binned` is an entry, followed by what went to the bin with it."""
    queue = w.card(
        "Queue",
        html.Div(queue_table(usage), id=Storage.QUEUE),
        w.hint(_job_limits(usage)),
        actions=[w.link_button("Your jobs", w.href("/jobs"))],
    )
    return html.Div(
        [
            w.page_head("Storage", "What you keep on this server, and how busy it is."),
            html.Div([_space_card(usage), queue], className="columns"),
            _bin_card(binned, pager),
            *(_largest_card(kind, entries, usage) for kind, entries in owned.items() if entries),
            dcc.Interval(id=Storage.POLL, interval=3000),
        ],
        className="stack narrow",
    )


def queue_table(usage: Usage) -> Component:
    rows = [
        ["Running", usage.own_running, usage.running - usage.own_running],
        ["Waiting", usage.own_queued, usage.queued - usage.own_queued],
    ]
    return w.table(["Jobs", "Yours", "Of others"], rows)


def _space_card(usage: Usage) -> Component:
    used, free = format_bytes(usage.used_bytes), format_bytes(usage.free_disk_bytes)
    quota = f" of your {format_bytes(usage.quota_bytes)}" if usage.quota_bytes else ""
    room = min(usage.quota_bytes or float("inf"), usage.used_bytes + usage.free_disk_bytes)
    fraction = min(usage.used_bytes / room, 1) if room else 1
    sizes = {kind: _size(size) for kind, size in usage.by_kind.items()}
    stages = ["Intermediate steps", w.hint("They make repeated jobs faster, and are made again if needed.")]
    clear = w.button("Clear", Storage.CLEAR_STAGES, disabled=not usage.by_kind["stages"])
    rows: list[list[Any]] = [
        *([kind.title, sizes[name], None] for name, kind in KINDS.items()),
        ["Bin", sizes["bin"], None],
        [stages, sizes["stages"], clear],
    ]
    return w.card(
        "Disk space",
        html.P(f"You use {used}{quota}. The server's disk has {free} free."),
        w.progress_bar(fraction, "Share of your space that is used"),
        w.notice("Little space is left. Delete what you no longer need, then empty the bin.", "warning")
        if fraction > _NEARLY_FULL
        else None,
        w.table(["Kind", "Size", ""], rows),
    )


def _bin_card(binned: Sequence[Sequence[Entry]], pager: Any) -> Component:
    rows = [
        [
            [
                entry.name,
                w.hint(
                    _NOUNS[type(entry)] + (f", with {counted(len(along), 'further item')}" if along else "")
                ),
            ],
            _size(sum(item.size for item in (entry, *along))),
            html.Span(w.format_time(entry.deleted or 0), className="muted one-line"),
            w.row(
                w.button("Restore", restore_button(entry.id)),
                w.confirm_button(
                    "Delete for good", delete_button("bin", entry.id), f"Delete {entry.name} for good?"
                ),
            ),
        ]
        for entry, *along in binned
    ]
    empty = w.confirm_button("Empty the bin", Storage.EMPTY_BIN, "Delete everything in the bin for good?")
    card = w.card(
        "Bin",
        w.table(["Name", "Size", "Deleted", ""], rows) if rows else None,
        pager,
        w.hint(
            f"{'' if rows else 'It is empty. '}What you delete waits here for {KEPT_DAYS} days, and still "
            "takes up space."
        ),
        actions=[help_link("workspace", "The bin"), empty if rows else None],
    )
    return html.Div(card, id="bin")


def _job_limits(usage: Usage) -> str:
    seconds, memory = usage.limits.job_seconds, usage.limits.job_memory_bytes
    time_limit = f"may run for {w.format_duration(seconds)}" if seconds else "has no time limit"
    memory_limit = f"{format_bytes(memory)} of" if memory else "four fifths of the server's"
    return f"Users take turns. A job {time_limit}, and may use {memory_limit} memory."


def _largest_card(name: str, entries: Sequence[Entry], usage: Usage) -> Component:
    kind = KINDS[name]
    question = "Discard {}? Your own copy of the files stays." if name == "uploads" else "Move {} to the bin?"
    rows = [
        [
            [
                dcc.Link(entry.name, href=w.href(kind.path.format(entry.id))),
                w.hint(getattr(entry, "recording_name", "")),
            ],
            _size(entry.size),
            html.Span(w.format_time(entry.created), className="muted one-line"),
            w.row(
                w.badge("shared") if entry.shared else None,
                w.confirm_button("Delete", delete_button(name, entry.id), question.format(entry.name)),
            ),
        ]
        for entry in sorted(entries, key=lambda entry: -entry.size)[:_LISTED]
    ]
    expiry = f"An upload is deleted {usage.limits.upload_expiry_s / 3600:.3g} hours after its last use."
    return w.card(
        kind.title,
        w.table(["Name", "Size", "Added", ""], rows),
        w.hint(f"These are the largest {_LISTED} of {len(entries):,}.") if len(entries) > _LISTED else None,
        w.hint(expiry) if name == "uploads" else None,
    )


def _size(size: int) -> Component:
    return html.Span(format_bytes(size), className="one-line")
