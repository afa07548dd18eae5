"""The head that all pages of one recording share."""

from __future__ import annotations

from enum import StrEnum

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.model.recording import KIND_NAMES
from fusdash.model.wording import counted
from fusdash.views.session import current_space
from fusdash.workspace.entries import RecordingEntry

_TABS = ("explore", "quality", "details", "stimulus", "atlas", "register", "analyse", "results")
_IMAGE_TABS = ("atlas", "register")


class RecordingHead(StrEnum):
    ID = "recording-id"
    NAME = "recording-name"
    SHARE = "recording-share"
    DELETE = "recording-delete"
    DELETE_WITH_RESULTS = "recording-delete-with-results"


def recording_head(entry: RecordingEntry, *, editable: bool, can_share: bool) -> Component:
    actions = [
        recording_tabs(entry.id),
        w.menu("Recording", _menu_items(entry, editable, can_share)),
        dcc.Store(id=RecordingHead.ID, data=entry.id),
    ]
    return w.page_head(entry.name, facts(entry), actions)


def recording_tabs(recording_id: str) -> Component:
    has_images = current_space().recordings.entry(recording_id).kind != "regions"
    tabs = [
        dcc.Link(tab.capitalize(), href=w.href(f"/recordings/{recording_id}/{tab}"))
        for tab in _TABS
        if has_images or tab not in _IMAGE_TABS
    ]
    label: dict = {"aria-label": "Pages of this recording"}
    return html.Nav(tabs, className="tabs", **label)


def facts(entry: RecordingEntry) -> str:
    size = (
        counted(entry.shape[1], "region")
        if entry.kind == "regions"
        else f"{entry.shape[-2]} × {entry.shape[-1]} pixels"
    )
    kind = KIND_NAMES[entry.kind]
    if len(entry.shape) == 4:
        kind, size = "volume", f"{counted(entry.shape[1], 'plane')} of {size}"
    if entry.shape[0] == 1:
        return f"Single image · {size}"
    return " · ".join(
        [
            kind[0].upper() + kind[1:],
            size,
            f"{w.format_duration(entry.duration_s)} at {entry.sample_rate_hz:.5g} Hz",
            counted(entry.event_count, "event") if entry.event_count else "no stimulus",
        ]
    )


def _menu_items(entry: RecordingEntry, editable: bool, can_share: bool) -> list[Component | None]:
    address = w.href(f"/download/recordings/{entry.id}")
    downloads = [
        w.download_link("Download as NPZ", f"{address}.npz"),
        w.download_link("Download as NIfTI", f"{address}.nii.zip") if entry.kind != "regions" else None,
    ]
    if not editable:
        return [w.hint(f"Shared by {entry.owner}."), *downloads]
    return [
        w.field("Name", w.text_input(RecordingHead.NAME, entry.name, debounce=True)),
        w.button("Make private" if entry.shared else "Share with the lab", RecordingHead.SHARE)
        if can_share
        else None,
        *downloads,
        w.button("Move to the bin", RecordingHead.DELETE, "danger"),
        w.button("Move to the bin with its results", RecordingHead.DELETE_WITH_RESULTS, "danger"),
    ]
