"""The list of a result's components, which opens out into a gallery."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from dash import html
from dash.development.base_component import Component as Element

from fusdash.figures.geometry import aspect
from fusdash.figures.numbers import format_value
from fusdash.figures.parts import component_noun
from fusdash.figures.thumbnails import pictured_part, sparkline_address
from fusdash.layouts.part_panels import sender
from fusdash.layouts.widgets import Tone, badge, button, folded, href, select
from fusdash.model import Component, Result
from fusdash.model.parts import Map
from fusdash.model.wording import counted

LABEL_TONES: dict[str, Tone | None] = {"task": "success", "artifact": "warning", "other": None}
_AS_FOUND = "found"


class Listing(StrEnum):
    ITEMS = "component-items"
    SORT = "component-sort"
    GALLERY = "component-gallery"
    SELECTED = "component-selected"  # a store


def component_list(result: Result, items: list[Element]) -> Element:
    orders = {_AS_FOUND: "In the original order"}
    for metric in dict.fromkeys(name for component in result.components for name in component.metrics):
        orders |= {f"-{metric}": f"{metric}, highest first", f"+{metric}": f"{metric}, lowest first"}
    label = html.Span("Sort the list", className="visually-hidden")
    sort = html.Label([label, select(Listing.SORT, orders, _AS_FOUND, searchable=False)])
    pressed: dict[str, Any] = {"aria-pressed": "false"}
    head = [
        html.H2(counted(len(result.components), component_noun(result))),
        button("Gallery", Listing.GALLERY, "quiet", **pressed),
    ]
    return html.Section(
        [html.Div(head, className="card-head"), sort, html.Div(items, id=Listing.ITEMS)],
        className="card component-list",
        hidden=len(result.components) < 2,
    )


def component_items(
    result_id: str, result: Result, labels: Mapping[str, str], selected: str, order: str | None = None
) -> list[Element]:
    """`order` is a metric's name after + or -. That metric leads each item; items without it come last.

    Minor components are folded away, unless they have a label.
    """
    sign, metric = (order[0], order[1:]) if order and order != _AS_FOUND else ("+", "")

    def rank(component: Component) -> float:
        value = component.metrics.get(metric)
        return math.inf if value is None or math.isnan(value) else -value if sign == "-" else value

    items: dict[bool, list[Element]] = {False: [], True: []}
    for component in sorted(result.components, key=rank):
        names = sorted(component.metrics, key=lambda name: name != metric)
        metrics = [html.Span(f"{name}: {format_value(component.metrics[name])}") for name in names]
        label = labels.get(component.name)
        content = [
            _thumbnail(result_id, result, component),
            html.Strong(
                [component.title, badge(label, LABEL_TONES.get(label))] if label else component.title
            ),
            html.Span(metrics, className="metrics"),
        ]
        current: dict[str, Any] = {"aria-current": str(component.name == selected).lower()}
        item = sender(content, Listing.SELECTED, {"name": component.name}, "component", **current)
        items[component.minor and not label].append(item)
    if not items[True] or not items[False]:
        return items[False] or items[True]
    is_open = any(one.minor and one.name == selected for one in result.components)
    return [
        *items[False],
        folded(f"{len(items[True])} more at the level of noise", items[True], open=is_open),
    ]


def _thumbnail(result_id: str, result: Result, component: Component) -> Element:
    index, part = pictured_part(result, component.name)
    if isinstance(part, Map):
        return html.Img(
            src=href(f"/download/results/{result_id}/parts/{index}/thumbnail.png"),
            alt="",
            style={"aspectRatio": f"{aspect(part.values.shape[-2:], result.origin.grid):.3f}"},
        )
    if part is None:
        return html.Span()
    return html.Img(src=sparkline_address(part, result.origin), alt="", className="sparkline")
