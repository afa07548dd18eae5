"""Curves, events and tables, drawn with Matplotlib into one cell of a figure."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from fusdash.export.print_images import name_ticks
from fusdash.export.printing import MOST_TABLE_ROWS
from fusdash.figures import theme
from fusdash.figures.lines import (
    Stroke,
    dot_size,
    height_range,
    is_side_by_side,
    lag_range,
    mark_labels,
    peak_indices,
    regressor_title,
    row_heights,
    row_names,
    stimulus_spans,
    strokes,
)
from fusdash.figures.numbers import numeric_columns, table_cells
from fusdash.figures.paging import Page
from fusdash.figures.parts import last_time_s
from fusdash.figures.theme import literal, short_names
from fusdash.figures.view import Shown
from fusdash.model import Events
from fusdash.model.parts import Curves, EventTrain, Hrfs, Table, TimeCourse

# Finer than a printer resolves across a page.
_MOST_POINTS = 10_000
_LINE_STYLES: dict[str, Any] = {"solid": "-", "dash": (0, (4, 2)), "dot": (0, (1.5, 1.5))}
_POINTS_PER_PIXEL = 0.65
_CHARACTER_WIDTH = 0.56  # in font sizes

Legend = list[tuple[Any, str]]


def draw_curves(cell: SubFigure, page: Page, shown: Shown, x_label: str | None, y_label: str | None) -> None:
    part, view, events = page.part, shown.view, shown.origin.events
    names = [*row_names(part), *map(regressor_title, shown.regressors)]
    if is_side_by_side(part):
        plots = cell.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
    else:
        heights = row_heights(part, len(names))
        plots = cell.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    drawn = [
        (stroke, _draw_stroke(plots[stroke.row], stroke, part))
        for stroke in strokes(part, shown.origin.region_colors, shown.regressors)
        if stroke.label not in view.hidden
    ]
    drawn.sort(key=lambda pair: pair[0].line.role != "estimate")
    legend = [(handle, stroke.label) for stroke, handle in drawn if stroke.in_legend]
    shades: Legend = []
    room = _characters_across(cell) // (len(names) if is_side_by_side(part) else 1)
    for row, (axes, name) in enumerate(zip(plots, short_names(names, max(room - 2, 6)), strict=True)):
        if name:
            axes.set_title(literal(name), loc="left", size="medium", pad=2)
        axes.set_yscale("log" if part.log_y and row < len(row_names(part)) else "linear")
        if all(line.style == "line" for line in part.lines):
            axes.set_xmargin(0)
        if isinstance(part, TimeCourse) and len(part.x) > 1:
            shades = _shade_stimulus(axes, events, part.x[0], part.x[-1])
        for x in part.marks.values():
            axes.axvline(x, color=theme.NEUTRAL, linewidth=0.6, linestyle=_LINE_STYLES["dot"])
    _set_ranges(plots, page, shown, room)
    labels = mark_labels(part)
    for x, name, side in labels:
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "ha": side}
        plots[0].annotate(literal(name), (x, 1), (0, 2), fontsize="small", **place)
    x_text = literal(part.x_label if x_label is None else x_label)
    y_text = literal(textwrap.fill(part.y_label if y_label is None else y_label, 28))
    cell.supxlabel(x_text, fontsize="medium") if is_side_by_side(part) else plots[-1].set_xlabel(x_text)
    is_in_rows = part.stacked and not is_side_by_side(part)
    cell.supylabel(y_text, fontsize="medium") if is_in_rows else plots[0].set_ylabel(y_text)
    _add_legend(cell, plots[0], legend + shades, clear_of_text=bool(labels or names[0]))


def _set_ranges(plots: np.ndarray, page: Page, shown: Shown, room: int) -> None:
    part, view, first = page.part, shown.view, plots[0]
    if part.x_names:
        places = range(len(part.x_names)) if part.stacked else page.shown
        first.set_xlim(places.start - 0.5, places.stop - 0.5)
    elif isinstance(part, Hrfs) and len(part.x) > 1:
        first.set_xlim(lag_range(part))
        first.set_ylim(height_range(part))
    first.set_xlim(view.x_range)
    if view.y_range:
        first.set_ylim(np.power(10.0, view.y_range) if part.log_y else view.y_range)
    for axes in plots if part.x_names else ():
        fit = len(places) * (max(map(len, part.x_names)) + 1) < room - 8
        name_ticks(axes.xaxis, part.x_names, 0.45 * room * rcParams["font.size"], 0 if fit else 90)


def _characters_across(cell: SubFigure) -> int:
    return int((cell.bbox.width / cell.dpi - 0.5) * 72 / (_CHARACTER_WIDTH * rcParams["font.size"]))


def _draw_stroke(axes: Axes, stroke: Stroke, part: Curves) -> Any:
    line = stroke.line
    look: dict[str, Any] = {"color": stroke.color, "alpha": stroke.opacity}
    x = stroke.x if stroke.x.dtype.kind in "biuf" else np.array([literal(name) for name in stroke.x])
    if line.style != "line" and line.y.ndim == 1:
        errors = None if line.low is None or line.high is None else np.abs([line.low, line.high] - line.y)
        if line.style == "bars":
            width = 0.85 * np.diff(np.unique(x)).min() if x.dtype.kind in "iuf" and len(x) > 1 else 0.8
            return axes.bar(x, line.y, width, yerr=errors, linewidth=0, **look)
        size = 0.5 * dot_size(part, line)
        return axes.errorbar(x, line.y, errors, fmt="o", ms=size, mew=0, rasterized=len(x) > 2000, **look)
    pen: dict[str, Any] = {
        "linewidth": _POINTS_PER_PIXEL * stroke.width,
        "linestyle": _LINE_STYLES[stroke.dash] if line.style == "line" else "none",
    }
    if line.y.ndim == 2 and (part.x_names or line.style == "points"):
        pen |= {"marker": "o", "ms": 2.5, "mew": 0}
    handle = None
    for y in np.atleast_2d(line.y):
        keep = peak_indices(y, _MOST_POINTS)
        (handle,) = axes.plot(
            x[keep], y[keep], rasterized=line.y.ndim == 2 and line.y.size > 2000, **pen, **look
        )
    if line.low is not None and line.high is not None:
        axes.fill_between(
            x, line.low, line.high, color=stroke.color, alpha=0.18 * stroke.opacity, linewidth=0
        )
    return handle


def _shade_stimulus(axes: Axes, events: Events, start_s: float, end_s: float) -> Legend:
    colors = theme.condition_colors(events.conditions)
    for condition, spans in stimulus_spans(events, end_s - start_s).items():
        bars = [(start, end - start) for start, end in spans]
        look: dict[str, Any] = {"color": colors[condition], "alpha": 0.22, "linewidth": 0, "zorder": 0}
        limits = axes.get_ylim()
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **look)
        axes.set_ylim(limits)
    axes.set_xlim(start_s, end_s)
    return [(Patch(color=color, alpha=0.22, linewidth=0), name) for name, color in colors.items()]


def draw_events(cell: SubFigure, part: EventTrain, shown: Shown) -> None:
    axes, end_s = cell.subplots(), last_time_s(shown.origin)
    spans = stimulus_spans(part.events, end_s)
    legend: Legend = []
    for row, (name, own) in enumerate(spans.items()):
        color = theme.SERIES_COLORS[row % len(theme.SERIES_COLORS)]
        axes.broken_barh([(a, b - a) for a, b in own], (-row - 0.25, 0.5), color=color, linewidth=0)
        legend.append((Patch(color=color, linewidth=0), "Recovered" if len(spans) == 1 else name))
    axes.set(xlabel="Time (s)", yticks=[], ylim=(0.5 - max(len(spans), 1), 0.5))
    axes.spines["left"].set_visible(False)
    _add_legend(cell, axes, legend + _shade_stimulus(axes, shown.origin.events, 0, end_s))
    axes.set_xlim(shown.view.x_range)


def _add_legend(cell: SubFigure, axes: Axes, entries: Legend, clear_of_text: bool = False) -> None:
    """Above the axes, where it covers no data."""
    entries = [(handle, name) for handle, name in entries if handle is not None]
    if len(entries) < 2:
        return
    room = _characters_across(cell)
    names = list(map(literal, short_names([name for _, name in entries], max(room // 2 - 6, 12))))
    fits_one_row = sum(len(name) + 6 for name in names) <= room
    columns = len(names) if fits_one_row else max(1, room // (max(map(len, names)) + 6))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
    handles = [handle for handle, _ in entries]
    legend = axes.legend(handles, names, borderaxespad=1.3 if clear_of_text else 0.1, **place)
    if (grid := axes.get_gridspec()) is not None and grid.ncols > 1:
        # It spans plots side by side. Only its height may count in the layout, or it would part them.
        legend.set_in_layout(False)
        lines = 1.5 + 1.6 * -(-len(names) // columns)
        axes.annotate(" ", (0, 1), (0, lines), xycoords="axes fraction", textcoords="offset fontsize")


def draw_table(axes: Axes, part: Table) -> None:
    axes.set_axis_off()
    body = table_cells(part.frame.head(MOST_TABLE_ROWS))
    headers = [textwrap.fill(str(name), 14) for name in part.frame.columns]
    height = len(body) + 2 + (len(part.frame) > len(body))
    axes.set(xlim=(0, 1), ylim=(height, 0))
    lengths = [
        max(map(len, [*name.split("\n"), *(row[i] for row in body)])) + 3 for i, name in enumerate(headers)
    ]
    edges = np.cumsum([0, *lengths]) / max(sum(lengths), 1)
    for i, (name, numeric) in enumerate(zip(headers, numeric_columns(part.frame), strict=True)):
        x, side = (edges[i + 1] - 0.015, "right") if numeric else (edges[i] + 0.015, "left")
        axes.text(x, 1, literal(name), ha=side, va="center", weight="bold")
        for number, row in enumerate(body):
            axes.text(x, number + 2.55, literal(row[i]), ha=side, va="center")
    if len(part.frame) > len(body):
        axes.text(0.015, height - 0.3, f"The first {len(body)} of {len(part.frame)} rows", va="center")
    axes.hlines([0, 2, len(body) + 2], 0, 1, color="black", linewidth=[0.8, 0.4, 0.8], clip_on=False)
