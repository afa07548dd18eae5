"""The first page: add a recording, open a demo, or go on with earlier work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.maps import map_figure
from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.layouts.study_list import demo_study_button
from fusdash.simulate.demo import DEMOS
from fusdash.workspace.entries import Upload

POLL_MS = 1000


class Home(StrEnum):
    SEARCH = "home-search"
    START = "home-start"
    LIST = "home-list"
    POLL = "home-poll"
    # assets/upload.js knows these four.
    ZONE = "upload-zone"
    CHOOSE = "upload-choose"
    CHOOSE_FOLDER = "upload-choose-folder"
    STATUS = "upload-status"


def demo_button(name: Any) -> dict[str, Any]:
    return {"demo": name}


def home(stored: Any, uploads: Sequence[Upload], *, has_import_roots: bool, polls: bool) -> Component:
    about = "Search recordings, results, methods and studies"
    box = w.text_input(Home.SEARCH, "", about, debounce=0.25)
    search = html.Label([html.Span(about, className="visually-hidden"), box], className="search")
    start = html.Div([_upload_card(uploads, has_import_roots), _demo_card()], className="columns")
    return html.Div(
        [
            w.page_head(
                "Recordings",
                "Add a recording or open a demo. Then mark regions, run a method and look at its result.",
                [search],
            ),
            html.Div(start, id=Home.START),
            html.Div(stored, id=Home.LIST, className="stack"),
            _rehearsal(),
            dcc.Interval(id=Home.POLL, interval=POLL_MS, disabled=not polls),
        ],
        className="stack narrow",
    )


def _rehearsal() -> Component:
    """The browser loads and compiles Explore's scripts while the user chooses, and not after their click."""
    figure = map_figure(np.eye(2), background_label="dB")
    figure["data"].append({"type": "scatter", "mode": "lines", "y": [0, 1]})
    return html.Div(
        [dcc.Graph(figure=figure, config=GRAPH_CONFIG), dcc.Slider(0, 1), dcc.Dropdown()], hidden=True
    )


def found_cards(words: str, tables: Mapping[str, tuple[int, Component]], most: int) -> list[Any]:
    """A card for each kind of thing that was found. `tables` holds their number, and the first `most`."""
    cards = [
        w.card(
            title,
            table,
            w.hint(f"These are the newest {most} of {count}. Add a word to narrow the search.")
            if count > most
            else None,
        )
        for title, (count, table) in tables.items()
        if count
    ]
    manual = dcc.Link("Search the manual for these words", href=w.href("/help", search=words))
    nothing = w.empty_state("Nothing was found", "Check the spelling, or try fewer words.", manual)
    return [*cards, html.P(manual)] if cards else [w.card(None, nothing)]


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
    study = w.hint(["Several animals? ", dcc.Link("Start a study", href=w.href("/studies")), " instead."])
    status = html.Div(id=Home.STATUS)
    return w.card("Your data", zone, status, *waiting, study, actions=[help_link("formats")])


def _demo_card() -> Component:
    buttons = [
        html.Button(
            [html.Strong(demo.title), html.Span(demo.description, className="hint")],
            id=demo_button(name),
            className="choice",
        )
        for name, demo in DEMOS.items()
    ]
    return w.card(
        "Simulated data with a known answer",
        html.Div([*buttons, demo_study_button()], className="demos"),
        actions=[help_link("tutorial", label="Tutorial")],
    )
