"""What can be done with a whole result: go on from it, take it away, manage it, and read its record."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.reproduction import Reproduction
from fusdash.export.wording import input_facts, methods_paragraph, parameter_facts
from fusdash.figures.parts import parts_of
from fusdash.layouts.part_panels import data_table, figure_links
from fusdash.layouts.widgets import (
    button,
    card,
    confirm_button,
    download_link,
    field,
    hint,
    href,
    menu,
    row,
    text_input,
)
from fusdash.model import Result
from fusdash.model.parts import EventTrain, Hrfs, Map, Table, TimeCourse
from fusdash.workspace import ResultEntry

# The method whose components can be removed from a recording, or start a new decomposition.
_DECOMPOSITION = "cpd"


class Manage(StrEnum):
    NEXT_STEPS = "result-next-steps"
    NAME = "result-name"
    RENAME = "result-rename"
    SHARE = "result-share"
    DELETE = "result-delete"


def next_steps(entry: ResultEntry, result: Result, labels: Mapping[str, str]) -> list[Component]:
    def form(label: str, **query: Any) -> Component:
        return dcc.Link(label, href=href(f"/recordings/{entry.recording_id}/analyse", **query))

    def labelled(label: str) -> str | None:
        return ",".join(c.name for c in result.components if labels.get(c.name) == label) or None

    links = [form("Run again with changes", again=entry.id)]
    if rank := result.summary.get("suggested_rank"):
        links.insert(0, form(f"Decompose at rank {rank}", operation=_DECOMPOSITION, rank=rank))
    if result.origin.kind == "regions":
        return links
    if any(
        isinstance(part, Map | Hrfs) or (isinstance(part, TimeCourse) and part.component)
        for part in result.parts
    ):
        explore = href(f"/recordings/{entry.recording_id}/explore", overlay=entry.id)
        links.append(dcc.Link("Show as the overlay in Explore", href=explore))
    if "hrfs" in result.tables and len(result.origin.events):
        links.append(form("Map the response with these HRFs (GLM)", operation="glm", previous=entry.id))
    if result.method == _DECOMPOSITION:
        previous = {"previous": entry.id}
        links += [
            form(
                "Remove the artifact components",
                operation="denoise",
                **previous,
                components=labelled("artifact"),
            ),
            form(
                "Start anew from the task components",
                operation="cpd",
                **previous,
                start_components=labelled("task"),
            ),
            hint("The form starts with the components that you have labelled."),
        ]
    return links


def export_menu(result_id: str, result: Result) -> Component:
    def link(label: str, file: str) -> Component:
        return download_link(label, href(f"/download/results/{result_id}{file}"))

    tables = [f"{name}.csv" for name in result.tables]
    tables += ["events.tsv"] if any(isinstance(part, EventTrain) for part in result.parts) else []
    drawn = [part for part in parts_of(result, None).values() if not isinstance(part, Table)]
    figures = figure_links(f"/download/results/{result_id}/figure")
    has_numbers = bool(result.arrays or tables)
    has_maps = any(isinstance(part, Map) for part in result.parts)
    return menu(
        "Export",
        [
            link("Report with figures and methods (HTML)", "/report.html"),
            link("Result folder (ZIP)", ".zip"),
            link("Arrays and tables for MATLAB (MAT)", "/arrays.mat") if has_numbers else None,
            link("Arrays and tables for Python (NPZ)", "/arrays.npz") if has_numbers else None,
            link("All maps (NIfTI)", "/maps.nii.zip") if has_maps else None,
            *([hint("The panels of the result as a whole"), *figures] if len(drawn) > 1 else []),
            *([hint("Tables")] if tables else []),
            *(link(name, f"/tables/{name}") for name in tables),
        ],
    )


def manage_menu(entry: ResultEntry) -> Component:
    return menu(
        "Manage",
        [
            field("Name", text_input(Manage.NAME, entry.name)),
            button("Rename", Manage.RENAME),
            # Without accounts there is nobody to share with.
            button(share_label(entry.shared), Manage.SHARE, hidden=entry.owner is None),
            confirm_button("Delete", Manage.DELETE, "Delete this result? That cannot be undone."),
        ],
    )


def share_label(shared: bool) -> str:
    return "Stop sharing" if shared else "Share with all users"


def record(result: Result, reproduction: Reproduction) -> Component:
    """The methods paragraph, the command, and everything that went in."""
    paragraph = methods_paragraph(result)
    references = html.Ol([html.Li(citation) for citation in result.citations], className="hint")
    files = [
        html.A(name, href=href(path), download=name, className="button")
        for name, path in reproduction.downloads.items()
    ]
    methods = card(
        "Methods",
        html.P(paragraph, className="prose"),
        references if result.citations else None,
        actions=[_copy(paragraph, "Copy the methods paragraph")],
    )
    reproduce = card(
        "Reproduce",
        html.Pre(reproduction.command),
        hint(reproduction.advice),
        row(*files),
        actions=[_copy(reproduction.command, "Copy the command")],
    )
    facts = [
        card(title, data_table(pd.DataFrame(rows.items(), columns=["Name", "Value"]), title))
        for title, rows in (("Parameters", parameter_facts(result)), ("Input", input_facts(result)))
    ]
    return html.Div([methods, reproduce, *facts], className="columns halves")


def _copy(text: str, label: str) -> Component:
    data: dict[str, Any] = {"data-copy": text, "aria-label": label}
    return html.Button("Copy", type="button", className="button quiet", **data)
