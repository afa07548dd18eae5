"""What the figure page does: it offers the parts of a result, and shows the draft."""

from __future__ import annotations

from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, no_update

from fusdash.figures.parts import find_component
from fusdash.layouts.compare import result_label
from fusdash.layouts.figure import Composer, editor, figure_page, preview
from fusdash.layouts.widgets import notice
from fusdash.model import InputError, Result
from fusdash.model.parts import Part
from fusdash.views.figure_draft import Draft, DraftPanel
from fusdash.views.panels import source_name, split_source
from fusdash.views.query import Query
from fusdash.views.session import current_space

# The newest results are on offer. An older one adds its panels from its own page.
_MOST_CHOICES = 500


def view(query: Query) -> Any:
    entries = current_space().results.list(limit=_MOST_CHOICES)
    return figure_page({entry.id: result_label(entry) for entry in entries})


PAGES = {"/figure": view}


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("composer", "addChosen"),
        Input(Composer.ADD, "n_clicks"),
        State(Composer.PART, "value"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output(Composer.PART, "options"),
        Output(Composer.PART, "value"),
        Input(Composer.RESULT, "value"),
        prevent_initial_call=True,
    )
    def offer_parts(result_id: str) -> tuple[Any, str | None]:
        result = current_space().results.open(result_id)
        options = [
            {"value": source_name([result_id], index), "label": _title(result, part)}
            for index, part in enumerate(result.parts)
        ]
        return options, options[0]["value"] if options else None

    @app.callback(
        Output(Composer.EDITOR, "children"),
        Output(Composer.LISTED, "data"),
        Output(Composer.PREVIEW, "children"),
        Input(Composer.DRAFT, "data"),
        State(Composer.LISTED, "data"),
    )
    def show(values: dict[str, Any] | None, listed: str | None) -> tuple[Any, ...]:
        """The list is built again only when panels come, go or move, so typing in it keeps the focus."""
        try:
            draft = Draft.of(values)
        except InputError as error:
            return no_update, no_update, notice(str(error), "error")
        key = str((values or {}).get("revision", 0))
        names = [_names(panel) for panel in draft.panels] if key != listed else None
        try:
            if draft.panels:
                draft.open()
            picture = preview(draft)
        except InputError as error:
            picture = notice(f"The figure cannot be drawn. {error}", "error")
        return no_update if names is None else editor(draft, names, key), key, picture


def _title(result: Result, part: Part) -> str:
    component = find_component(result, part.component)
    return f"{component.title}: {part.title}" if component else part.title


def _names(panel: DraftPanel) -> tuple[str, str]:
    """Its own title, and where it comes from."""
    try:
        part, (ids, _, place) = panel.open().shown.part, split_source(panel.source)
    except InputError:
        return "", "Its result is deleted, damaged or not shared with you. Remove this panel."
    if place is None:
        return part.title, f"From a comparison of {len(ids)} results"
    results = current_space().results
    return part.title, f"{_title(results.open(ids[place]), part)} · {result_label(results.entry(ids[place]))}"
