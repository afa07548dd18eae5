"""The list of atlases: adding one from an upload, sharing and deleting."""

from __future__ import annotations

import re
from typing import Any

from dash import ALL, Dash, Input, Output, State

from fusdash.callbacks.feedback import navigate, notify, reload_page, require_click
from fusdash.layouts.atlases import Adding, adding_page, atlas_button, atlases_page
from fusdash.model import InputError
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace.entries import tidy_name

_UPLOAD = State(Adding.UPLOAD, "data")


def _list_view(query: Query) -> Any:
    atlases = current_space().atlases
    names = atlases.names()
    shown = atlases.open(query["show"]) if query.get("show") in names else None
    return atlases_page(names, atlases.list(), current_space().user, shown)


def _adding_view(query: Query, upload_id: str) -> Any:
    return adding_page(current_space().uploads.status(upload_id))


PAGES = {"/atlases": _list_view, "/atlases/add/<upload_id>": _adding_view}


def register(app: Dash) -> None:
    @app.callback(
        Input(Adding.CONFIRM, "n_clicks"),
        *(State(field, "value") for field in (Adding.NAME, Adding.ORIENTATION, Adding.VOXEL, Adding.BREGMA)),
        _UPLOAD,
        running=[
            (Output(Adding.CONFIRM, "disabled"), True, False),
            (Output(Adding.CONFIRM, "children"), "Reading…", "Add the atlas"),
        ],
        prevent_initial_call=True,
    )
    def add(_clicks: int, name: str, orientation: str, voxel: str, bregma: str, upload_id: str) -> None:
        require_click()
        space = current_space()
        atlas_id = space.atlases.add_files(
            space.uploads.paths(upload_id),
            name=tidy_name(name) if name.strip() else None,
            orientation=orientation.strip() or None,
            voxel_mm=_numbers(voxel.replace(",", "."), 1, "Voxel size")[0] if voxel.strip() else None,
            bregma=_numbers(bregma, 3, "Bregma's voxel") if bregma.strip() else None,
        )
        space.uploads.discard(upload_id)
        navigate("/atlases", show=space.atlases.entry(atlas_id).name)

    @app.callback(Input(Adding.DISCARD, "n_clicks"), _UPLOAD, prevent_initial_call=True)
    def discard(_clicks: int, upload_id: str) -> None:
        require_click()
        current_space().uploads.discard(upload_id)
        navigate("/atlases")

    @app.callback(Input(atlas_button(ALL, ALL), "n_clicks"), prevent_initial_call=True)
    def share_or_delete(_clicks: list[int]) -> None:
        button, atlases = require_click(), current_space().atlases
        entry = atlases.entry(button["atlas"])
        if button["atlas-action"] == "share":
            atlases.share(entry.id, not entry.shared)
            notify("Only you can use it now." if entry.shared else "Everyone in the lab can use it now.")
        else:
            atlases.delete(entry.id)
            notify("The atlas is in the bin. Placed recordings keep their ROIs and outlines.")
        reload_page()


def _numbers(text: str, count: int, label: str) -> list[float]:
    parts = re.split(r"[,;\s]+", text.strip())
    if len(parts) != count or not all(re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", part) for part in parts):
        raise InputError(f"{label} needs {'one number' if count == 1 else 'three numbers'}. Correct it.")
    return list(map(float, parts))
