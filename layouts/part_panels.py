"""A part on a page: its figure or table in a panel, with the controls and menus that suit its kind."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.printing import FIGURE_FORMATS
from fusdash.figures.curves import LegendEntry, detach_legend
from fusdash.figures.lines import is_side_by_side, row_names
from fusdash.figures.maps import move_bar_below, scene_figure
from fusdash.figures.matrices import is_square
from fusdash.figures.numbers import numeric_columns, table_cells
from fusdash.figures.paging import Page, page_of
from fusdash.figures.parts import is_on_time_axis, plot_figure
from fusdash.figures.scenes import Scene, scene_of
from fusdash.figures.shading import class_names, part_shading
from fusdash.figures.theme import GRAPH_CONFIG, Figure, short_names
from fusdash.figures.view import Shown
from fusdash.layouts.help import help_link, method_help
from fusdash.layouts.panel_controls import Panel, look_menu, plot_controls, scene_controls, threshold_unit
from fusdash.layouts.widgets import download_link, hint, href, menu, row
from fusdash.model.parts import Curves, EventTrain, Map, Matrix, Movie, Part, Table

KEY_CHARACTERS = 22
_MOST_ROWS = 60
_MOST_CLASSES = 16  # in a key
_COLUMN_WIDTH = 150  # pixels, at most: the eye loses its row across wider gaps
_ROW_HEIGHT = 64  # pixels


@dataclass(frozen=True, eq=False)
class Drawing:
    """What changes in a panel when its view does."""

    figure: Figure
    key: list[Component]
    style: dict[str, Any]
    scene: Scene | None = None
    page: Page | None = None


def sender(label: Any, store: str, value: Any, className: str = "button", **props: Any) -> Component:
    """A button that puts `value` in a store, through assets/results.js.

    Unlike a pattern-matching id, it causes no callback when it appears.
    """
    return html.Button(label, type="button", className=className, **sends(store, value), **props)


def sends(store: str, value: Any) -> dict[str, Any]:
    return {"data-store": store, "data-value": json.dumps(value)}


def graph(
    figure: Figure, id: Any, title: str, kind: str = "", props: Mapping[str, Any] | None = None
) -> Component:
    described: dict[str, Any] = {"role": "group", "aria-label": f"Figure: {title}", **(props or {})}
    drawn = dcc.Graph(id=id, figure=figure, config=GRAPH_CONFIG, responsive=True)
    return html.Div(drawn, className=f"plot {kind}", **described)


def legend(entries: Sequence[LegendEntry]) -> list[Component]:
    """Nothing, or one row. The entry of a line is a button that hides it."""

    def item(entry: LegendEntry, text: str) -> Component:
        look: dict[str, Any] = {"className": entry.look, "style": {"--own": entry.color}, "title": entry.name}
        if entry.group is None:
            return html.Span(text, **look)
        look |= {"data-lines": entry.group, "aria-pressed": str(entry.is_shown).lower()}
        return html.Button(text, type="button", key=f"{entry.name} {entry.is_shown}", **look)

    texts = short_names([entry.name for entry in entries], KEY_CHARACTERS * (1 if len(entries) > 4 else 2))
    return [html.Div(list(map(item, entries, texts)), className="key")] if entries else []


def data_table(frame: pd.DataFrame, title: str, most_rows: int = _MOST_ROWS) -> Component:
    """Numbers are set right. A long or wide table scrolls, also from the keyboard."""
    classes = ["number" if numeric else None for numeric in numeric_columns(frame)]
    head = html.Tr([html.Th(str(name), className=c) for name, c in zip(frame.columns, classes, strict=True)])
    body = [
        html.Tr([html.Td(cell, className=c) for cell, c in zip(cells, classes, strict=True)])
        for cells in table_cells(frame.head(most_rows))
    ]
    rest = hint(f"These are the first {most_rows} of {len(frame)} rows. The CSV file has all of them.")
    ending = hint("This table has no rows.") if frame.empty else rest if len(frame) > most_rows else None
    described: dict[str, Any] = {"role": "group", "aria-label": f"Table: {title}"}
    width = sum(_COLUMN_WIDTH if name else 2 * _COLUMN_WIDTH for name in classes)
    table = html.Table([html.Thead(head), html.Tbody(body)], style={"maxWidth": width})
    return html.Div([table, ending], className="data-table", tabIndex=0, **described)


def panel(
    source: str,
    shown: Shown,
    method: str | None,
    *,
    menus: Sequence[Component] = (),
    files: Sequence[Component] = (),
    narrow: bool = False,
    compact: bool = False,
) -> Component:
    """The part under its title. `source` is its name in views/panels.py, and `method` the one that made it.

    `narrow`: width is scarcer than height. `compact`: its note is folded into the help menu.
    """
    part, index, look = shown.part, f"{source} compact" if compact else source, []
    if isinstance(part, Table):
        body = [data_table(part.frame, part.title)]
    else:
        drawing = draw(shown, narrow)
        scene = drawing.scene
        kind = "map" if scene else "events" if isinstance(part, EventTrain) else ""
        props = {"id": Panel.PLOT.of(index), "style": drawing.style}
        plot = graph(drawing.figure, Panel.GRAPH.of(index), part.title, kind, props)
        key = html.Div(drawing.key, id=Panel.KEY.of(index), className="keys")
        if scene is not None:
            look = look_menu(shown, scene.shading, scene)
            body = [html.Div(plot, className="map-frame"), key, *scene_controls(shown, scene, index)]
        else:
            look = look_menu(shown, part_shading(part)) if isinstance(part, Matrix) else []
            body = [html.Div([key, *plot_controls(shown, drawing.page)], className="over-plot"), plot]
        body.append(dcc.Store(id=Panel.VIEW.of(index), data={"source": source, "narrow": narrow}))
        body.append(dcc.Store(id=Panel.DRAWN.of(index)))
    note = part.note if "click" in part.note.lower() else f"{part.note} {_click_hint(part)}".strip()
    help = [
        html.P(note, className="note") if compact and note else None,
        method_help(method, "Reading the result", "How to read this result") if method else None,
        help_link("results", "Change a figure", "Controls and colours of figures"),
    ]
    actions = row(*look, *menus, menu("Save", _save_links(source, part, files)), menu("Help", help))
    data: dict[str, Any] = {"data-source": source, "data-index": index, "data-narrow": str(narrow).lower()}
    return html.Section(
        [
            html.Div([html.H3(part.title), actions], className="panel-head"),
            *body,
            hint(note) if note and not compact else None,
        ],
        className=f"card panel {size_of(part)}",
        key=index,
        **data,
    )


def draw(shown: Shown, narrow: bool) -> Drawing:
    part = shown.part
    drawing = _scene_drawing(shown, narrow) if isinstance(part, Map | Movie) else _plot_drawing(shown)
    layout, view, scene = (
        drawing.figure["layout"],
        shown.view.model_dump(exclude_defaults=True),
        drawing.scene,
    )
    if scene is not None:
        view |= {"layout": scene.sheet.layout, "frame": scene.frame}
        view |= dict(zip(("plane", "row", "column"), scene.at, strict=True))
    layout["meta"] = layout.get("meta", {}) | {"view": view, "opensDock": bool(_click_hint(part))}
    # A zoom outlasts a change of colours, plane or time, but not a change of what the axes mean.
    layout["uirevision"] = f"{view.get('layout')} {shown.view.first} {shown.view.clustered}"
    return drawing


def size_of(part: Part) -> str:
    """The class that gives a panel its width."""
    match part:
        case Table():
            return "wide" if part.frame.shape[1] > 5 else "medium"
        case Map() | Movie():
            return "map-panel"
        case Matrix() if part.x_names:
            return "medium"
        case Curves() if len(part.x_names) > 6 or (is_side_by_side(part) and len(row_names(part)) > 1):
            return "wide"
    return "wide" if is_on_time_axis(part) else "small"


def figure_links(path: str, **query: Any) -> list[Component]:
    """Links to a figure in each format. assets/panels.js adds how its panels are set on the page."""
    return [
        _seen_link(f"Figure as {format.upper()}", f"{path}.{format}", **query) for format in FIGURE_FORMATS
    ]


def _seen_link(label: str, path: str, **query: Any) -> Component:
    return html.A(label, href=href(path, **query), download="", className="figure-link")


def _save_links(source: str, part: Part, files: Sequence[Component]) -> list[Component]:
    path = "/download/panel"
    figure_page: dict[str, Any] = {"data-figure-page": href("/figure")}
    return [
        *figure_links(path, source=source),
        *([_seen_link("Movie as GIF", f"{path}.gif", source=source)] if isinstance(part, Movie) else []),
        download_link("Values as CSV", href(f"{path}.csv", source=source)),
        *files,
        html.Button("Add to the figure", type="button", className="button", **figure_page),
    ]


def _click_hint(part: Part) -> str:
    if isinstance(part, Matrix) and part.traces:
        return "Click a cell to see its two traces."
    if isinstance(part, Matrix) and part.excludes:
        return "Click a row to leave it out of a new run."
    return "Click a pixel to see its HRF." if isinstance(part, Map) and part.pixel_hrfs else ""


def _plot_drawing(shown: Shown) -> Drawing:
    part, figure, style = shown.part, plot_figure(shown), {}
    page = page_of(part, shown.view) if isinstance(part, Curves) else None
    key = legend(detach_legend(figure))
    if page is not None:
        key += [hint(page.caption)] if page.caption else []
        if page.part.stacked and not is_side_by_side(page.part):
            style["--rows-height"] = f"{60 + _ROW_HEIGHT * max(2, len(page.shown) + len(shown.regressors))}px"
        elif shown.regressors or page.part.x_names:
            style["--rows-height"] = "300px" if page.part.x_names else "240px"
    elif isinstance(part, Matrix) and part.y_names:
        rows = np.clip(13 * len(part.y_names), 190, 460 if is_square(part) else 260)
        style["--rows-height"] = f"{rows + (130 if part.x_names else 50)}px"
    return Drawing(figure, key, style, page=page)


def _scene_drawing(shown: Shown, narrow: bool) -> Drawing:
    scene = scene_of(shown)
    figure, part, key = scene_figure(scene, shown.view.scale_bar), scene.part, []
    figure["layout"]["meta"] |= {"unit": threshold_unit(scene), "threshold": part.threshold or 0}
    margin, overlay = figure["layout"]["margin"], figure["data"][int(scene.background is not None)]
    if part.scale == "classes":
        overlay["showscale"], margin["r"] = False, 8
        entries = list(map(LegendEntry, class_names(part), scene.shading.colors))
        key = legend(entries) if len(entries) <= _MOST_CLASSES else []
    elif narrow and scene.aspect > 1.15:
        move_bar_below(figure)
    key += [hint(scene.caption)] if scene.caption else []
    style = {
        "--aspect": f"{np.clip(scene.aspect, 0.4, 4):.3f}",
        "--beside": f"{margin['l'] + margin['r']}px",
        "--below": f"{margin['t'] + margin['b']}px",
    }
    return Drawing(figure, key, style, scene=scene)
