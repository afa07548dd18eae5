"""A result's parts on a page: each in a panel with its controls, and the panels laid out together."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.printing import FIGURE_FORMATS
from fusdash.figures.curves import LegendEntry, detach_legend
from fusdash.figures.geometry import aspect
from fusdash.figures.lines import row_names
from fusdash.figures.maps import move_bar_below
from fusdash.figures.numbers import numeric_columns, table_cells
from fusdash.figures.parts import is_on_time_axis, is_stacked, pack, part_figure, reading_order
from fusdash.figures.shading import class_names, part_shading
from fusdash.figures.theme import GRAPH_CONFIG, Figure
from fusdash.figures.thumbnails import MOST_MEMBERS
from fusdash.layouts.widgets import download_link, folded, hint, href, menu, row, slider
from fusdash.model import Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Map, Part, Table, TimeCourse

_MOST_ROWS = 60
_COLUMN_WIDTH = 150  # pixels, at most: the eye loses its row across wider gaps
# The least share of a row that each size of panel needs.
_WIDTHS = {"small": 1 / 3, "map-panel": 1 / 3, "medium": 1 / 2, "wide": 1.0}


class Panel(StrEnum):
    """The types of pattern-matching ids. Their `index` is the part's place in its result or comparison."""

    GRAPH = "part-graph"
    THRESHOLD = "part-threshold"
    MAKE_ROIS = "make-rois"  # a store


def sender(label: Any, store: str, value: Any, className: str = "button", **props: Any) -> Component:
    """A button that puts `value` in a store, through assets/results.js.

    Unlike a pattern-matching id, it causes no callback when it appears.
    """
    return html.Button(label, type="button", className=className, **sends(store, value), **props)


def sends(store: str, value: Any) -> dict[str, Any]:
    return {"data-store": store, "data-value": json.dumps(value)}


def graph(
    figure: Figure, id: Any, title: str, style: Mapping[str, Any] | None = None, kind: str = ""
) -> Component:
    described: dict[str, Any] = {"role": "group", "aria-label": f"Figure: {title}"}
    drawn = dcc.Graph(id=id, figure=figure, config=GRAPH_CONFIG, responsive=True)
    return html.Div(drawn, className=f"plot {kind}", style=dict(style or {}), **described)


def legend(entries: Sequence[LegendEntry]) -> list[Component]:
    """Nothing, or one row. The entry of a line is a button that hides it."""

    def item(entry: LegendEntry) -> Component:
        look: dict[str, Any] = {"className": entry.look, "style": {"--own": entry.color}}
        if entry.group is None:
            return html.Span(entry.name, **look)
        look |= {"data-lines": entry.group, "aria-pressed": "true"}
        return html.Button(entry.name, type="button", **look)

    return [html.Div([item(entry) for entry in entries], className="key")] if entries else []


def data_table(frame: pd.DataFrame, title: str, most_rows: int = _MOST_ROWS) -> Component:
    """Numbers are set right. A long or wide table scrolls, also from the keyboard."""
    classes = ["number" if numeric else None for numeric in numeric_columns(frame)]
    head = html.Tr([html.Th(str(name), className=c) for name, c in zip(frame.columns, classes, strict=True)])
    body = [
        html.Tr([html.Td(cell, className=c) for cell, c in zip(cells, classes, strict=True)])
        for cells in table_cells(frame.head(most_rows))
    ]
    rest = hint(f"The first {most_rows} of {len(frame)} rows. The CSV file has all.")
    ending = hint("This table has no rows.") if frame.empty else rest if len(frame) > most_rows else None
    described: dict[str, Any] = {"role": "group", "aria-label": f"Table: {title}"}
    width = sum(_COLUMN_WIDTH if name else 2 * _COLUMN_WIDTH for name in classes)
    table = html.Table([html.Thead(head), html.Tbody(body)], style={"maxWidth": width})
    return html.Div([table, ending], className="data-table", tabIndex=0, **described)


def panel(
    part: Part, index: int, origin: Origin, actions: Sequence[Any] = (), *, narrow: bool = False
) -> Component:
    """The part under its title, with its threshold and its note. `narrow`: width is scarcer than height."""
    head = html.Div([html.H3(part.title), row(*actions)], className="panel-head")
    if isinstance(part, Table):
        body = [data_table(part.frame, part.title)]
    else:
        body = _map(part, index, origin, narrow) if isinstance(part, Map) else _plot(part, index, origin)
    note = [hint(part.note)] if part.note else []
    return html.Section([head, *body, *note], className=f"card panel {_size(part)}")


def part_grid(
    result_id: str, result: Result, parts: dict[int, Part], *, can_add_rois: bool
) -> list[Component]:
    """The first map beside the first time course and small plots, to fit one screen; then the rest."""

    def show(index: int, narrow: bool = False) -> Component:
        actions = _actions(result_id, result, index, can_add_rois)
        return panel(parts[index], index, result.origin, actions, narrow=narrow)

    parts = reading_order(parts)
    first = next(iter(parts), -1)
    course = [i for i, part in parts.items() if isinstance(part, TimeCourse) and not part.stacked][:1]
    small = [i for i, part in parts.items() if isinstance(part, Curves) and _size(part) == "small"][:2]
    rows, placed = [], []
    if isinstance(lead := parts.get(first), Map) and _is_of_regions(lead, result.origin):
        parts = {index: parts[index] for index in (*course, *parts)}
    elif isinstance(lead, Map) and (course or small):
        side = html.Div([show(index) for index in (*course, *small)], className="panels")
        rows, placed = (
            [html.Div([show(first, narrow=True), side], className="lead-panels")],
            [first, *course, *small],
        )
    for indices in pack({i: _WIDTHS[_size(part)] for i, part in parts.items() if i not in placed}):
        rows.append(html.Div([show(index, len(indices) > 2) for index in indices], className="panels"))
    members = [_members(result_id, i, part) for i, part in parts.items() if isinstance(part, Map)]
    return [*rows, *(fold for fold in members if fold is not None)]


def figure_links(path: str, **query: Any) -> list[Component]:
    """Links to a figure in each format. assets/results.js adds the thresholds that are set on the page."""
    return [
        html.A(
            f"Figure as {format.upper()}",
            href=href(f"{path}.{format}", **query),
            download="",
            className="figure-link",
        )
        for format in FIGURE_FORMATS
    ]


def _actions(result_id: str, result: Result, index: int, can_add_rois: bool) -> list[Component]:
    part, path = result.parts[index], f"/download/results/{result_id}/parts/{index}"
    links, choices = [*figure_links(path), download_link("Values as CSV", href(f"{path}.csv"))], []
    if isinstance(part, Map):
        links.append(download_link("Map as NIfTI", href(f"{path}.nii.zip")))
        choices = _roi_choices(part, index, result.origin) if can_add_rois else []
    return [*([menu("Make ROIs", choices)] if choices else []), menu("Save", links)]


def _plot(part: Part, index: int, origin: Origin) -> list[Component]:
    figure, id = part_figure(part, origin), {"type": Panel.GRAPH, "index": index}
    rows = len(row_names(part)) if isinstance(part, Curves) and part.stacked else 0
    style = {"height": 50 + rows * (120 if rows < 3 else 75)} if rows else None
    key = legend(detach_legend(figure))
    return [*key, graph(figure, id, part.title, style, "events" if isinstance(part, EventTrain) else "")]


def _map(part: Map, index: int, origin: Origin, narrow: bool) -> list[Component]:
    figure, ratio, key = part_figure(part, origin), aspect(part.values.shape, origin.grid), []
    unit, control = _threshold(part, index)
    figure["layout"]["meta"] |= {"unit": unit, "pixelHrfs": part.pixel_hrfs is not None}
    margin = figure["layout"]["margin"]
    if part.scale == "classes":
        figure["data"][-1]["showscale"], margin["r"] = False, 8
        key = legend(
            list(map(LegendEntry, class_names(part), part_shading(part, origin.region_colors).colors))
        )
    elif narrow and ratio > 0.9:
        move_bar_below(figure)
    style = {
        "--aspect": f"{np.clip(ratio, 0.4, 4):.3f}",
        "--beside": f"{margin['l'] + margin['r']}px",
        "--below": f"{margin['t'] + margin['b']}px",
    }
    drawn = graph(figure, {"type": Panel.GRAPH, "index": index}, part.title, style, "map")
    return [html.Div([drawn, *key], className="map-frame"), *control]


def _threshold(part: Map, index: int) -> tuple[float, list[Component]]:
    """A slider, and what one of its units is worth: it cannot step through very small or large numbers."""
    largest = float(np.abs(part.values[np.isfinite(part.values)].astype(float)).max(initial=0))
    if part.scale == "classes" or largest == 0 or (part.scale == "sequential" and part.threshold is None):
        return 1.0, []
    start = part.threshold if part.threshold is not None and math.isfinite(part.threshold) else 0.0
    power = math.floor(math.log10(max(largest, start)))
    unit = 1.0 if -3 <= power <= 4 else 10.0**power
    step = float(f"{10.0 ** (power - 2) / unit:.0e}") if power != -1 else 0.01
    top = float(f"{math.ceil(max(largest, start) / unit / step) * step:.6g}")
    label = "Threshold" if unit == 1 else f"Threshold (× {unit:.0e})"
    id = {"type": Panel.THRESHOLD, "index": index}
    return unit, [slider(label, id, 0, top, step, float(f"{round(start / unit / step) * step:.6g}"))]


def _roi_choices(part: Map, index: int, origin: Origin) -> list[Component]:
    def choice(label: str, **selection: Any) -> Component:
        return sender(label, Panel.MAKE_ROIS, {"part": index, "selection": selection})

    if part.values.shape != origin.shape[1:]:
        return []
    if part.scale == "classes":
        new = [(i, name) for i, name in enumerate(class_names(part)) if name not in origin.region_colors]
        whole = [choice(f"{name} as one ROI", class_index=i) for i, name in new]
        return whole + [choice(f"{name}, one for each blob", class_index=i, split=True) for i, name in new]
    negative = [choice("One for each negative blob", split=True, negative=True)]
    return [
        hint("From the pixels above the threshold."),
        choice("One for each blob", split=True),
        choice("One for each blob, weighted by the map", split=True, weighted=True),
        choice("All as one"),
        choice("All as one, weighted by the map", weighted=True),
        *(negative if (part.values < 0).any() else []),
    ]


def _members(result_id: str, index: int, part: Map) -> Component | None:
    if part.members is None or not len(part.members):
        return None
    count = len(part.members)
    address = href(f"/download/results/{result_id}/parts/{index}/members.png")
    # assets/results.js fetches it once the fold is opened.
    later: dict[str, Any] = {"data-src": address}
    sheet = html.Img(alt="The members' maps, side by side", className="members", **later)
    shown = f"the first {MOST_MEMBERS} of {count}" if count > MOST_MEMBERS else str(count)
    return folded(f"Members' maps ({shown})", html.Div(sheet, className="card"))


def _is_of_regions(part: Map, origin: Origin) -> bool:
    """Such a map only tells where the input came from, so it does not lead."""
    return bool(part.classes) and set(part.classes) <= set(origin.region_colors)


def _size(part: Part) -> str:
    if isinstance(part, Table):
        return "wide" if part.frame.shape[1] > 5 else "medium"
    if isinstance(part, Map):
        return "map-panel"
    return "wide" if is_on_time_axis(part) else "medium" if is_stacked(part) else "small"
