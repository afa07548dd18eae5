"""The page that puts panels of any results into one lettered figure. assets/composer.js edits its draft."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.printing import FIGURE_FORMATS
from fusdash.layouts.help import help_link
from fusdash.layouts.panel_controls import choice, labelled
from fusdash.layouts.widgets import button, card, empty_state, field, hint, href, page_head, row, select
from fusdash.views.figure_draft import Draft, DraftPanel


class Composer(StrEnum):
    DRAFT = "figure-draft"  # a store, which the browser keeps
    LISTED = "figure-listed"  # a store: the panels that the list shows
    RESULT = "figure-result"
    PART = "figure-part"
    ADD = "figure-add"
    CLEAR = "figure-clear"
    EDITOR = "figure-editor"
    PREVIEW = "figure-preview"


def figure_page(results: Mapping[str, str]) -> Component:
    """`results` are those on offer, by id."""
    picker = card(
        "Add a panel",
        field("Result", select(Composer.RESULT, dict(results), None, placeholder="Choose a result")),
        field("Panel", select(Composer.PART, {}, None, placeholder="Choose a panel", searchable=True)),
        row(button("Add", Composer.ADD)),
        hint(
            "To keep a panel's zoom, threshold and colours, add it from the Save menu on its result's page."
        ),
    )
    actions = [help_link("results", "Put a figure together"), button("Start again", Composer.CLEAR)]
    return html.Div(
        [
            page_head("Figure", "This browser keeps the figure until you start again.", actions),
            html.Div(
                [
                    html.Div([picker, html.Div(id=Composer.EDITOR, className="stack")], className="stack"),
                    html.Div(id=Composer.PREVIEW, className="stack"),
                ],
                className="figure-columns",
            ),
            dcc.Store(id=Composer.DRAFT, storage_type="local"),
            dcc.Store(id=Composer.LISTED),
        ],
        className="stack figure-page",
    )


def editor(draft: Draft, names: Sequence[tuple[str, str]], key: str) -> Component:
    """`names` are each panel's own title, and where it comes from. A new `key` resets the controls."""
    page = card(
        "Page",
        html.Div(
            [
                _text("Width (mm)", "width_mm", f"{draft.width_mm:g}"),
                _text("Font size (pt)", "font_pt", f"{draft.font_pt:g}"),
                choice("Panels in a row", "columns", {n: str(n) for n in range(1, 5)}, draft.columns),
                choice("Letters", "letters", {"a": "a, b, c", "A": "A, B, C", "": "None"}, draft.letters),
            ],
            className="figure-fields",
        ),
        hint("Most journals print one column at 89 mm, one and a half at 120 mm, and two at 183 mm."),
    )
    count = len(draft.panels)
    panels = [_panel(i, panel, *names[i], count) for i, panel in enumerate(draft.panels)]
    return html.Div([page, *panels], className="stack", key=key)


def preview(draft: Draft) -> Component:
    if not draft.panels:
        advice = "Add one on the left, or choose Add to the figure in the Save menu above any figure."
        return card(None, empty_state("This figure has no panel yet", advice))
    text = draft.model_dump_json(exclude_defaults=True)

    def link(label: str, format: str) -> Component:
        return html.A(
            label, href=href(f"/download/figure.{format}", draft=text), download="", className="button"
        )

    links = [*(link(format.upper(), format) for format in FIGURE_FORMATS), link("Data as CSV", "csv")]
    picture = html.Img(src=href("/download/figure.svg", draft=text, preview=1), alt="Preview of the figure")
    return card("Preview", html.Div(picture, className="figure-sheet"), actions=links)


def _panel(number: int, panel: DraftPanel, title: str, origin: str, count: int) -> Component:
    def action(label: str, move: int, disabled: bool = False) -> Component:
        data: dict[str, Any] = {"data-move": move, "aria-label": f"{label}: panel {number + 1}"}
        return html.Button(label, type="button", className="button quiet", disabled=disabled, **data)

    widths = {None: "Automatic", True: "A whole row", False: "Shares a row"}
    fields = [
        _text("Title", "title", panel.title, title),
        choice("Width", "wide", widths, panel.wide),
        _text("Horizontal axis", "x_label", panel.x_label, "Unchanged"),
        _text("Vertical axis", "y_label", panel.y_label, "Unchanged"),
    ]
    actions = [action("Up", -1, number == 0), action("Down", 1, number == count - 1), action("Remove", 0)]
    body = card(
        f"Panel {number + 1}", hint(origin), html.Div(fields, className="figure-fields"), actions=actions
    )
    data: dict[str, Any] = {"data-panel": number}
    return html.Div(body, **data)


def _text(label: str, name: str, value: str | None, placeholder: str = "") -> Component:
    box = dcc.Input(name=name, type="text", value=value or "", placeholder=placeholder, autoComplete="off")
    return labelled(label, box)
