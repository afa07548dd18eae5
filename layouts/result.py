"""The page of one result: its answer, its components, and the ways to go on from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component as Element

from fusdash.export.wording import method_title
from fusdash.figures.curves import curves_figure
from fusdash.figures.numbers import format_value
from fusdash.figures.parts import parts_of
from fusdash.layouts.component_list import LABEL_TONES, Listing, component_items, component_list
from fusdash.layouts.part_panels import Panel, figure_links, graph, part_grid, sender, sends
from fusdash.layouts.result_menus import Manage, export_menu, manage_menu, next_steps
from fusdash.layouts.widgets import button, format_time, hint, href, menu, notice, page_head, row
from fusdash.model import Component, Result
from fusdash.model.parts import Hrfs, Table
from fusdash.workspace import ResultEntry


class Page(StrEnum):
    RESULT = "result-id"  # a store
    TITLE = "result-title"
    DETAIL = "component-detail"
    LABEL = "component-label"  # a store
    UNFOLD = "result-unfold"  # a store
    OWN_DIAGNOSTICS = "component-diagnostics"
    DIAGNOSTICS = "result-diagnostics"
    RECORD = "result-record"
    PIXEL = "pixel-clicked"  # a store
    PIXEL_HRF = "pixel-hrf"
    PIXEL_GRAPH = "pixel-hrf-graph"
    PIXEL_CLOSE = "pixel-hrf-close"


@dataclass(frozen=True)
class OpenResult:
    """A result, with what its visitor may do to it and to its recording."""

    entry: ResultEntry
    result: Result
    labels: Mapping[str, str]
    is_own: bool
    has_recording: bool
    can_add_rois: bool

    def grid(self, component: str | None, *, diagnostic: bool = False) -> list[Element]:
        parts = parts_of(self.result, component, diagnostic=diagnostic)
        return part_grid(self.entry.id, self.result, parts, can_add_rois=self.can_add_rois)


def result_page(opened: OpenResult, selected: Component | None) -> Element:
    result = opened.result
    sections = [_overview(opened), _browser(opened, selected) if selected else None]
    # The method's own order tells whether the whole or its components are the main thing.
    if result.parts and result.parts[0].component is not None:
        sections.reverse()
    has_diagnostics = bool(parts_of(result, None, diagnostic=True))
    stores = (Listing.SELECTED, Page.LABEL, Page.UNFOLD, Page.PIXEL, Panel.MAKE_ROIS)
    return html.Div(
        [
            _head(opened),
            html.P(result.headline, className="headline"),
            *(notice(warning, "warning") for warning in result.warnings),
            *sections,
            _fold("Diagnostics of the whole result", Page.DIAGNOSTICS) if has_diagnostics else None,
            _fold("Methods, parameters and the command to reproduce", Page.RECORD),
            html.Div(id=Page.PIXEL_HRF),
            dcc.Store(id=Page.RESULT, data={"id": opened.entry.id, "component": selected and selected.name}),
            # Without `data`, a store would repeat its last message when the page is built again.
            *(dcc.Store(id=store, data={}) for store in stores),
        ],
        className="result-page",
        key=opened.entry.id,
    )


def component_detail(opened: OpenResult, component: Component) -> list[Element | None]:
    parts = parts_of(opened.result, component.name).values()
    path = f"/download/results/{opened.entry.id}/figure"
    states = label_states(opened.labels.get(component.name)).items()
    choices = [
        sender(label.capitalize(), Page.LABEL, {"component": component.name, "label": label}, id=id, **state)
        for label, (id, state) in zip(LABEL_TONES, states, strict=True)
    ]
    described: dict[str, Any] = {"role": "group", "aria-label": "Label this component"}
    actions = row(
        html.Div(choices, className="choices", **described)
        if opened.is_own and _was_found(opened.result, component)
        else None,
        menu("Save all panels", figure_links(path, component=component.name))
        if any(not isinstance(part, Table) for part in parts)
        else None,
    )
    facts = [
        html.Span([f"{name} ", html.B(format_value(value))]) for name, value in component.metrics.items()
    ]
    has_diagnostics = bool(parts_of(opened.result, component.name, diagnostic=True))
    return [
        html.Div(
            [html.H2(component.title), html.Div(facts, className="facts"), actions], className="section-head"
        ),
        *opened.grid(component.name),
        _fold(f"Diagnostics of {component.title}", Page.OWN_DIAGNOSTICS, component.name)
        if has_diagnostics
        else None,
    ]


def label_states(current: str | None) -> dict[str, dict[str, Any]]:
    """For the id of each label's button, whether it is pressed."""
    return {f"{Page.LABEL}-{label}": {"aria-pressed": str(label == current).lower()} for label in LABEL_TONES}


def pixel_panel(part: Hrfs, has_values: bool) -> Element:
    head = html.Div(
        [html.H3(part.title), row(button("Close", Page.PIXEL_CLOSE, "quiet"))], className="panel-head"
    )
    absent = hint("This pixel is constant or was left out, so it has no HRF. Click on another.")
    body = graph(curves_figure(part), Page.PIXEL_GRAPH, part.title) if has_values else absent
    return html.Section([head, body], className="card panel")


def damaged_page(entry: ResultEntry, reason: str, is_own: bool) -> list[Element]:
    return [
        page_head(_title(entry), actions=[manage_menu(entry)] if is_own else []),
        notice(reason, "error"),
        dcc.Link("Back to its recording", href=href(f"/recordings/{entry.recording_id}/results")),
        dcc.Store(id=Page.RESULT, data={"id": entry.id}),
    ]


def _was_found(result: Result, component: Component) -> bool:
    """Whether it is one of several that the method found. A region or a condition needs no label."""
    given = (*result.origin.region_colors, *result.origin.events.conditions)
    return len(result.components) > 1 and component.name not in given


def _title(entry: ResultEntry) -> Any:
    return html.Span(entry.name, id=Page.TITLE)


def _head(opened: OpenResult) -> Element:
    entry, result = opened.entry, opened.result
    recording: Any = result.origin.name
    if opened.has_recording:
        recording = dcc.Link(recording, href=href(f"/recordings/{entry.recording_id}/results"))
    title = method_title(result.method)
    subtitle = [f"{title} · " if title != entry.name else "", recording, f" · {format_time(entry.created)}"]
    if entry.batch and opened.is_own:
        subtitle += [" · ", dcc.Link("one of a batch", href=href(f"/batches/{entry.batch}"))]
    steps = html.Div(next_steps(entry, result, opened.labels), id=Manage.NEXT_STEPS, className="menu-group")
    actions = [
        dcc.Link("Compare", href=href("/compare", results=entry.id), className="button"),
        menu("Next step", [steps]) if opened.has_recording else None,
        export_menu(entry.id, result),
        manage_menu(entry) if opened.is_own else None,
    ]
    return page_head(_title(entry), subtitle, actions)


def _browser(opened: OpenResult, selected: Component) -> Element:
    items = component_items(opened.entry.id, opened.result, opened.labels, selected.name)
    detail = html.Div(component_detail(opened, selected), id=Page.DETAIL, className="stack")
    return html.Div([component_list(opened.result, items), detail], className="browser")


def _overview(opened: OpenResult) -> Element | None:
    if not parts_of(opened.result, None):
        return None
    heading = html.H2(
        "The result as a whole", className="whole" if opened.result.components else "visually-hidden"
    )
    return html.Div([heading, *opened.grid(None)], className="stack")


def _fold(label: str, id: Page, component: str | None = None) -> Element:
    """Filled when it is opened: plots that nobody looks at would slow the page."""
    summary = html.Summary(label, **sends(Page.UNFOLD, {"fold": id, "component": component}))
    body = html.Div(html.Div(hint("Loading…"), id=id, className="stack"))
    return html.Details([summary, body], className="folded", key=component or id)
