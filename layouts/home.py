"""The first page: add a recording, open a demo, or go on with earlier work."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.simulate.demo import DEMOS
from fusdash.workspace.entries import Upload

POLL_MS = 1000


class Home(StrEnum):
    SEARCH = "home-search"
    LIST = "home-list"
    POLL = "home-poll"
    # assets/upload.js knows these four.
    ZONE = "upload-zone"
    CHOOSE = "upload-choose"
    CHOOSE_FOLDER = "upload-choose-folder"
    STATUS = "upload-status"


def demo_button(name: Any) -> dict[str, Any]:
    return {"demo": name}


def home(
    recordings: Any, results: Any, uploads: Sequence[Upload], *, has_import_roots: bool, polls: bool
) -> Component:
    search = html.Label(
        [
            html.Span("Search the recordings", className="visually-hidden"),
            w.text_input(Home.SEARCH, "", "Search", debounce=0.25),
        ],
        className="search",
    )
    return html.Div(
        [
            w.page_head(
                "Recordings",
                "Add a recording or open a demo. Then mark regions, run a method and browse what it finds.",
            ),
            html.Div([_upload_card(uploads, has_import_roots), _demo_card()], className="columns"),
            w.card("Stored recordings", html.Div(recordings, id=Home.LIST), actions=[search]),
            w.card("Latest results", results) if results else None,
            dcc.Interval(id=Home.POLL, interval=POLL_MS, disabled=not polls),
        ],
        className="stack narrow",
    )


def _upload_card(uploads: Sequence[Upload], has_import_roots: bool) -> Component:
    zone = html.Div(
        [
            html.H3("Drop the files of one recording here"),
            w.hint(
                "Power Doppler, compound frames or region series, with their stimulus or sidecar files. "
                "MAT, NIfTI, HDF5, NumPy, TIFF, Zarr, Iconeus, EchoFrame, CSV and more."
            ),
            w.row(
                w.button("Choose files", Home.CHOOSE, "primary"),
                w.button("Choose a folder", Home.CHOOSE_FOLDER),
                w.link_button("From the server", w.href("/browse")) if has_import_roots else None,
            ),
        ],
        id=Home.ZONE,
    )
    waiting = [
        html.P(
            ["Not yet imported: ", dcc.Link(upload.name, href=w.href(f"/import/{upload.id}"))],
            className="hint",
        )
        for upload in uploads
    ]
    return w.card("Your data", zone, html.Div(id=Home.STATUS), *waiting)


def _demo_card() -> Component:
    buttons = [
        html.Button(
            [html.Strong(demo.title), html.Span(demo.description, className="hint")],
            id=demo_button(name),
            className="choice",
        )
        for name, demo in DEMOS.items()
    ]
    return w.card("Simulated data, with the truth known", html.Div(buttons, className="demos"))
