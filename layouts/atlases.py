"""The list of atlases, and adding one."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from pathlib import PurePath
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.alignment import atlas_previews
from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.layouts import widgets as w
from fusdash.layouts.help import help_link
from fusdash.layouts.home import Home
from fusdash.model.atlas import Atlas
from fusdash.simulate.volume import DEMO_ATLAS
from fusdash.workspace.entries import AtlasEntry, Upload
from fusdash.workspace.limits import format_bytes


class Adding(StrEnum):
    UPLOAD = "atlases-upload"
    NAME = "atlases-name"
    ORIENTATION = "atlases-orientation"
    VOXEL = "atlases-voxel"
    BREGMA = "atlases-bregma"
    CONFIRM = "atlases-confirm"
    DISCARD = "atlases-discard"


def atlas_button(action: Any, atlas_id: Any) -> dict[str, Any]:
    return {"atlas-action": action, "atlas": atlas_id}


def atlases_page(
    names: Sequence[str], entries: Sequence[AtlasEntry], user: str | None, shown: Atlas | None
) -> Component:
    stored = {entry.name: entry for entry in reversed(entries)}
    leads_to: dict[str, Any] = {"data-next": "atlases/add"}
    zone = html.Div(
        [
            html.H3("Drop an atlas here"),
            w.hint(
                "A BrainGlobe folder, or a volume of labels (NIfTI, NRRD) together with its table of names."
            ),
            w.row(
                w.button("Choose files", Home.CHOOSE, "primary"),
                w.button("Choose a folder", Home.CHOOSE_FOLDER),
            ),
        ],
        id=Home.ZONE,
        **leads_to,
    )
    where = help_link("atlas", "Where to get an atlas", "Where to get one")
    return html.Div(
        [
            w.page_head("Atlases", "To place a recording on an atlas, open the recording's Atlas tab."),
            _preview(shown) if shown else None,
            w.card(
                "Your atlases",
                w.table(["Name", "From", "Size", ""], (_row(n, stored.get(n), user) for n in names)),
            ),
            w.card("Add an atlas", zone, html.Div(id=Home.STATUS), actions=[where]),
        ],
        className="stack narrow",
    )


def adding_page(upload: Upload) -> Component:
    def field(label: str, id: Adding, help: str) -> Component:
        return w.field(label, w.text_input(id, placeholder="From the files"), help)

    fields = [
        field("Name", Adding.NAME, "In a BrainGlobe folder of several atlases, it chooses one."),
        field(
            "Bregma's voxel", Adding.BREGMA, "Three indices, counted from 0. Known for the Allen mouse atlas."
        ),
        field(
            "Orientation",
            Adding.ORIENTATION,
            "Where each axis starts, such as asr: anterior, superior, right.",
        ),
        field("Voxel size (mm)", Adding.VOXEL, "Only if the file's own is wrong."),
    ]
    files = dict.fromkeys(PurePath(file.name).parts[0] for file in upload.files)
    card = w.card(
        "Confirm how to read it",
        w.hint("These can usually stay empty. A preview follows, to check which way up the atlas is."),
        html.Div(fields, className="fields"),
        w.row(
            w.button("Add the atlas", Adding.CONFIRM, "primary"),
            w.button("Discard the upload", Adding.DISCARD),
        ),
        dcc.Store(id=Adding.UPLOAD, data=upload.id),
        actions=[help_link("atlas", "Add an atlas")],
    )
    return html.Div([w.page_head("Add an atlas", ", ".join(list(files)[:6])), card], className="stack narrow")


def _row(name: str, entry: AtlasEntry | None, user: str | None) -> list[Any]:
    link = dcc.Link(name, href=w.href("/atlases", show=name))
    if entry is None:
        return [link, "The demo" if name == DEMO_ATLAS else "This computer's library", "", ""]
    if entry.owner != user:
        return [link, f"Shared by {entry.owner or 'the server'}", format_bytes(entry.size), ""]
    sharing = "Make private" if entry.shared else "Share with the lab"
    buttons = w.row(
        w.button(sharing, atlas_button("share", entry.id)) if user else None,
        w.button("Delete", atlas_button("delete", entry.id), "danger"),
    )
    return [link, "You", format_bytes(entry.size), buttons]


def _preview(atlas: Atlas) -> Component:
    graphs = [
        dcc.Graph(figure=figure, config=GRAPH_CONFIG, style={"height": 300})
        for figure in atlas_previews(atlas).values()
    ]
    advice = (
        f"{atlas.summary}; positions count from {atlas.origin_name}. If a cut does not match its "
        "axes, delete the atlas and add it again with another orientation."
    )
    return w.card(atlas.name, html.Div(graphs, className="columns"), *map(w.hint, (advice, *atlas.notes)))
