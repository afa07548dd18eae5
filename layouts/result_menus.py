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
from fusdash.layouts.help import help_link, method_help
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
from fusdash.methods.registry import METHOD_MODULES, find_method
from fusdash.model import Result
from fusdash.model.parts import EventTrain, Hrfs, Map, Table, TimeCourse
from fusdash.model.typed_lists import as_typed
from fusdash.workspace import ResultEntry


class Manage(StrEnum):
    NEXT_STEPS = "result-next-steps"
    NAME = "result-name"
    RENAME = "result-rename"
    SHARE = "result-share"
    DELETE = "result-delete"


def form_address(entry: ResultEntry, **query: Any) -> str:
    """A method's form for the result's recording, filled in."""
    typed = {name: as_typed(value) or None for name, value in query.items()}
    return href(f"/recordings/{entry.recording_id}/analyse", **typed)


def next_steps(entry: ResultEntry, result: Result, labels: Mapping[str, str]) -> list[Component]:
    declared = (
        find_method(result.method).next_steps(result, labels) if result.method in METHOD_MODULES else []
    )
    links = []
    for step in declared:
        previous = entry.id if step.builds_on_result else None
        address = form_address(entry, operation=step.operation, previous=previous, **step.values)
        links.append(dcc.Link(step.label, href=address))
    links.append(dcc.Link("Run again with changes", href=form_address(entry, again=entry.id)))
    if result.origin.kind != "regions" and any(
        isinstance(part, Map | Hrfs) or (isinstance(part, TimeCourse) and part.component)
        for part in result.parts
    ):
        explore = href(f"/recordings/{entry.recording_id}/explore", overlay=entry.id)
        links.append(dcc.Link("Show as the overlay in Explore", href=explore))
    return [*links, help_link("results", "Go on from a result")]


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
            *([hint("All figures about the result as a whole"), *figures] if len(drawn) > 1 else []),
            *([hint("Tables")] if tables else []),
            *(link(name, f"/tables/{name}") for name in tables),
            help_link("results", "Export"),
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
            confirm_button("Delete", Manage.DELETE, "Move this result to the bin?"),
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
        actions=[_copy(paragraph, "Copy the methods paragraph"), method_help(result.method, "Model")],
    )
    reproduce = card(
        "Reproduce",
        *(_command(shell, command) for shell, command in reproduction.commands.items()),
        hint(reproduction.advice),
        row(*files),
        actions=[help_link("results", "Reproduce a result")],
    )
    facts = [
        card(title, data_table(pd.DataFrame(rows.items(), columns=["Name", "Value"]), title))
        for title, rows in (("Parameters", parameter_facts(result)), ("Input", input_facts(result)))
    ]
    return html.Div([methods, reproduce, *facts], className="columns halves")


def _command(shell: str, command: str) -> Component:
    head = html.Div([html.H3(shell), _copy(command, f"Copy the command: {shell}")], className="panel-head")
    return html.Div([head, html.Pre(command)], className="command")


def _copy(text: str, label: str) -> Component:
    data: dict[str, Any] = {"data-copy": text, "aria-label": label}
    return html.Button("Copy", type="button", className="button quiet", **data)
