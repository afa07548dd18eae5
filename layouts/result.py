"""The page of one result: its answer, its components, and the ways to go on from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component as Element

from fusdash.export.cautions import Cautions
from fusdash.export.wording import method_title
from fusdash.figures.numbers import format_value
from fusdash.figures.parts import component_noun, parts_of
from fusdash.layouts.component_list import LABEL_TONES, Listing, component_items, component_list
from fusdash.layouts.dock import Dock
from fusdash.layouts.part_grid import MAKE_ROIS, PartGrid, Parts
from fusdash.layouts.part_panels import figure_links, sender, sends
from fusdash.layouts.recording import recording_tabs
from fusdash.layouts.result_menus import Manage, export_menu, form_address, manage_menu, next_steps
from fusdash.layouts.verdict import verdict
from fusdash.layouts.widgets import format_time, hint, href, link_button, menu, notice, page_head, row
from fusdash.model import Component, Result
from fusdash.model.parts import Table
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


@dataclass(frozen=True)
class OpenResult:
    """A result, with what its visitor may do to it and to its recording."""

    entry: ResultEntry
    result: Result
    labels: Mapping[str, str]
    is_own: bool
    has_recording: bool
    can_add_rois: bool

    @property
    def grid(self) -> PartGrid:
        return PartGrid(self.entry.id, self.result, self.can_add_rois)

    @property
    def leads_with_components(self) -> bool:
        """The method's first figure tells whether the whole or its components are the main thing."""
        figures = [part for part in self.result.parts if not isinstance(part, Table)] or self.result.parts
        return bool(figures) and figures[0].component is not None

    def panels(self, parts: Parts, borrowed: Parts | None = None) -> list[Element]:
        """The main ones fill a screen, together with those `borrowed` from the whole result."""
        offered = parts | (borrowed or {})
        return [
            *self.grid.glance(offered),
            *self.grid.after_glance(parts, offered),
            *self.grid.members(parts),
        ]


def result_page(opened: OpenResult, selected: Component | None, cautions: Cautions) -> Element:
    result = opened.result
    sections = [_overview(opened, selected), _browser(opened, selected) if selected else None]
    if opened.leads_with_components:
        sections.reverse()
    again = form_address(opened.entry, again=opened.entry.id) if opened.has_recording else None
    has_diagnostics = bool(parts_of(result, None, diagnostic=True))
    stores = (Listing.SELECTED, Page.LABEL, Page.UNFOLD, Dock.CLICK, MAKE_ROIS)
    return html.Div(
        [
            _head(opened),
            verdict(result, cautions, again),
            *sections,
            _fold("Diagnostics of the whole result", Page.DIAGNOSTICS) if has_diagnostics else None,
            _fold("Methods, parameters and the command to reproduce", Page.RECORD),
            html.Div(id=Dock.PANEL),
            dcc.Store(id=Page.RESULT, data={"id": opened.entry.id, "component": selected and selected.name}),
            # Without `data`, a store would repeat its last message when the page is built again.
            *(dcc.Store(id=store, data={}) for store in stores),
        ],
        className="result-page",
        key=opened.entry.id,
    )


def component_detail(opened: OpenResult, component: Component) -> list[Element | None]:
    parts = parts_of(opened.result, component.name)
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
        if any(not isinstance(part, Table) for part in parts.values())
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
        *opened.panels(parts, opened.grid.borrowed() if opened.leads_with_components else None),
        _fold(f"Diagnostics of {component.title}", Page.OWN_DIAGNOSTICS, component.name)
        if has_diagnostics
        else None,
    ]


def label_states(current: str | None) -> dict[str, dict[str, Any]]:
    """For the id of each label's button, whether it is pressed."""
    return {f"{Page.LABEL}-{label}": {"aria-pressed": str(label == current).lower()} for label in LABEL_TONES}


def damaged_page(entry: ResultEntry, reason: str, is_own: bool) -> list[Element]:
    return [
        page_head(_title(entry), actions=[manage_menu(entry)] if is_own else []),
        notice(reason, "error"),
        dcc.Link(f"Back to its {'study' if entry.study_id else 'recording'}", href=href(home_of(entry))),
        dcc.Store(id=Page.RESULT, data={"id": entry.id}),
    ]


def home_of(entry: ResultEntry) -> str:
    """The path of the page that lists this result."""
    return f"/studies/{entry.study_id}" if entry.study_id else f"/recordings/{entry.recording_id}/results"


def _was_found(result: Result, component: Component) -> bool:
    """Whether it is one of several that the method found. A region or a condition needs no label."""
    given = (*result.origin.region_colors, *result.origin.events.conditions)
    is_blind = component_noun(result) in ("component", "source")
    return is_blind and len(result.components) > 1 and component.name not in given


def _title(entry: ResultEntry) -> Any:
    return html.Span(entry.name, id=Page.TITLE)


def _head(opened: OpenResult) -> Element:
    entry, result = opened.entry, opened.result
    recording: Any = result.origin.name
    if opened.has_recording or entry.study_id:
        recording = dcc.Link(recording, href=href(home_of(entry)))
    title = method_title(result.method)
    subtitle = [f"{title} · " if title != entry.name else "", recording, f" · {format_time(entry.created)}"]
    if entry.batch and opened.is_own:
        subtitle += [" · ", dcc.Link("one of a batch", href=href(f"/batches/{entry.batch}"))]
    steps = html.Div(next_steps(entry, result, opened.labels), id=Manage.NEXT_STEPS, className="menu-group")
    actions = [
        recording_tabs(entry.recording_id) if opened.has_recording else None,
        dcc.Link("Compare", href=href("/compare", results=entry.id), className="button"),
        menu("Next step", [steps]) if opened.has_recording else None,
        link_button("Correct the matched sources", href(f"{home_of(entry)}/sources"))
        if entry.study_id and opened.is_own and "matches" in result.tables
        else None,
        export_menu(entry.id, result),
        manage_menu(entry) if opened.is_own else None,
    ]
    return page_head(_title(entry), subtitle, actions)


def _browser(opened: OpenResult, selected: Component) -> Element:
    items = component_items(opened.entry.id, opened.result, opened.labels, selected.name)
    detail = html.Div(component_detail(opened, selected), id=Page.DETAIL, className="stack")
    return html.Div([component_list(opened.result, items), detail], className="browser")


def _overview(opened: OpenResult, selected: Component | None) -> Element | None:
    parts, grid = parts_of(opened.result, None), opened.grid
    if selected and opened.leads_with_components:
        offered = parts_of(opened.result, selected.name) | grid.borrowed()
        panels = [*grid.after_glance(parts, offered), *grid.members(parts)]
    else:
        panels = opened.panels(parts)
    is_named = selected and opened.leads_with_components
    heading = html.H2("The result as a whole", className=None if is_named else "visually-hidden")
    return html.Div([heading, *panels], className="stack whole") if panels else None


def _fold(label: str, id: Page, component: str | None = None) -> Element:
    """Filled when it is opened: plots that nobody looks at would slow the page."""
    summary = html.Summary(label, **sends(Page.UNFOLD, {"fold": id, "component": component}))
    body = html.Div(html.Div(hint("Loading…"), id=id, className="stack"))
    return html.Details([summary, body], className="folded", key=component or id)
