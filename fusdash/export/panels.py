"""Each kind of part, drawn with Matplotlib into one cell of a figure."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from fusdash.figures import theme
from fusdash.figures.geometry import axis_titles, extent, roi_outline
from fusdash.figures.lines import Stroke, peak_indices, row_names, stimulus_spans, strokes
from fusdash.figures.maps import is_square
from fusdash.figures.numbers import numeric_columns, table_cells
from fusdash.figures.parts import background_of, last_time_s
from fusdash.figures.shading import OPACITY, Shading, class_names, part_shading, shown_values, vessel_shading
from fusdash.model import Events, Grid, Roi
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Map, Matrix, Part, Table, TimeCourse

MOST_TABLE_ROWS = 40
# Finer than a printer resolves across a page.
_MOST_POINTS = 10_000
_LINE_STYLES: dict[str, Any] = {"solid": "-", "dash": (0, (4, 2)), "dot": (0, (1.5, 1.5))}
_POINTS_PER_PIXEL = 0.65
_LEGEND_CHARACTERS_PER_INCH = 17

Legend = list[tuple[Any, str]]


def literal(text: object) -> str:
    """A user's text as text: Matplotlib reads what stands between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def draw_part(cell: SubFigure, part: Part, origin: Origin, outlines: Sequence[Roi]) -> None:
    match part:
        case Map():
            _draw_map(axes := cell.subplots(), part, origin)
            for roi in outlines:
                _draw_outline(axes, roi, part.values.shape, origin.grid)
        case Curves():
            _draw_curves(cell, part, origin)
        case Matrix():
            _draw_matrix(cell.subplots(), part)
        case EventTrain():
            _draw_events(cell, part, origin)
        case Table():
            _draw_table(cell.subplots(), part)
    for axes in cell.findobj(Axes):
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PlainTicks())


class _PlainTicks(ScalarFormatter):
    """Only an axis's power of ten is set as mathematics, which is slow to lay out and awkward to edit."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def _colors(shading: Shading) -> dict[str, Any]:
    scale = LinearSegmentedColormap.from_list("", shading.colors)
    return {"cmap": scale, "vmin": shading.low, "vmax": shading.high}


def _color_bar(axes: Axes, image: Any, label: str, height: float = 1.0, extend: str = "neither") -> Any:
    place = axes.inset_axes((1.03, (1 - height) / 2, 0.035, height))
    bar = axes.figure.colorbar(image, cax=place, label=literal(label), extend=extend)
    bar.outline.set_visible(False)
    return bar


def _draw_map(axes: Axes, part: Map, origin: Origin) -> None:
    # Without interpolation, SVG and PDF hold the pixels themselves.
    place: dict[str, Any] = {"extent": extent(part.values.shape, origin.grid), "interpolation": "none"}
    if (background := background_of(part, origin)) is not None:
        axes.imshow(vessel_shading(background).paint(background).astype(np.uint8), **place)
    shading = part_shading(part, origin.region_colors)
    if part.scale == "classes":
        count = len(shading.colors)
        scale = ListedColormap(list(shading.colors))
        image = axes.imshow(shown_values(part), cmap=scale, vmin=-0.5, vmax=count - 0.5, alpha=0.8, **place)
        bar = _color_bar(axes, image, "", min(1, 0.1 * count))
        bar.set_ticks(range(count), labels=[literal(textwrap.fill(name, 18)) for name in class_names(part)])
    elif background is None or np.isfinite(part.values).any():
        image = axes.imshow(shown_values(part), alpha=OPACITY, **_colors(shading), **place)
        is_clipped = ((part.values < shading.low) | (part.values > shading.high)).any()
        bar = _color_bar(axes, image, part.label, extend="both" if is_clipped else "neither")
        hidden = np.clip([-(part.threshold or 0), part.threshold or 0], shading.low, shading.high)
        if hidden[1] > hidden[0]:
            bar.ax.axhspan(*hidden, color="#EEEEEE", linewidth=0.6, zorder=3, clip_on=False)
    x_title, y_title = axis_titles(origin.grid)
    axes.set(xlabel=x_title, ylabel=y_title)
    axes.spines[:].set_visible(False)


def _draw_outline(axes: Axes, roi: Roi, shape: tuple[int, ...], grid: Grid | None) -> None:
    x, y = roi_outline(roi, shape, grid)
    if np.isnan(x).all():
        return
    # A dark edge keeps an outline visible on an overlay of its own colour.
    edge = [withStroke(linewidth=1.6, foreground="black")]
    axes.plot(x, y, color=roi.color, linewidth=0.8, path_effects=edge, scalex=False, scaley=False)
    tag = {"boxstyle": "square,pad=0.15", "facecolor": "black", "alpha": 0.6, "linewidth": 0}
    look: dict[str, Any] = {"ha": "center", "va": "bottom", "color": "white", "size": "small", "bbox": tag}
    top = ((np.nanmin(x) + np.nanmax(x)) / 2, np.nanmin(y))
    axes.annotate(literal(roi.name), top, (0, 2.5), textcoords="offset points", in_layout=False, **look)


def _draw_matrix(axes: Axes, part: Matrix) -> None:
    image = axes.pcolormesh(part.x, part.y, part.values, rasterized=True, **_colors(part_shading(part)))
    _color_bar(axes, image, part.label)
    axes.set(xlabel=literal(part.x_label), ylabel=literal(part.y_label))
    if np.array_equal(part.y, np.round(part.y)):
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_aspect("equal" if is_square(part) else "auto")


def _draw_curves(cell: SubFigure, part: Curves, origin: Origin) -> None:
    names = row_names(part)
    rows = cell.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    drawn = [
        (stroke, _draw_stroke(rows[stroke.row], stroke)) for stroke in strokes(part, origin.region_colors)
    ]
    drawn.sort(key=lambda pair: pair[0].line.role != "estimate")
    legend = [(handle, stroke.label) for stroke, handle in drawn if stroke.in_legend]
    shades: Legend = []
    for axes, name in zip(rows, names, strict=True):
        axes.set_ylabel(literal(textwrap.fill(name, 12) if part.stacked else textwrap.fill(part.y_label, 28)))
        axes.set_yscale("log" if part.log_y else "linear")
        if all(line.style == "line" for line in part.lines):
            axes.set_xmargin(0)
        if isinstance(part, TimeCourse) and len(part.x) > 1:
            shades = _shade_stimulus(axes, origin.events, part.x[0], part.x[-1])
        for x in part.marks.values():
            axes.axvline(x, color=theme.NEUTRAL, linewidth=0.6, linestyle=_LINE_STYLES["dot"])
    for name, x in part.marks.items():
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "ha": "center"}
        rows[0].annotate(literal(name), (x, 1), (0, 2), fontsize="small", **place)
    rows[-1].set_xlabel(literal(part.x_label))
    if part.stacked:
        cell.supylabel(literal(part.y_label), fontsize="medium")
        cell.align_ylabels(rows)
    _add_legend(cell, rows[0], legend + shades, clear_of_marks=bool(part.marks))


def _draw_stroke(axes: Axes, stroke: Stroke) -> Any:
    line = stroke.line
    look: dict[str, Any] = {"color": stroke.color, "alpha": stroke.opacity}
    x = stroke.x if stroke.x.dtype.kind in "biuf" else np.array([literal(name) for name in stroke.x])
    if line.style != "line":
        errors = None if line.low is None or line.high is None else np.abs([line.low, line.high] - line.y)
        if line.style == "bars":
            width = 0.85 * np.diff(np.unique(x)).min() if x.dtype.kind in "iuf" and len(x) > 1 else 0.8
            return axes.bar(x, line.y, width, yerr=errors, linewidth=0, **look)
        size = 1.5 if len(x) > 80 else 3.5
        return axes.errorbar(x, line.y, errors, fmt="o", ms=size, mew=0, rasterized=len(x) > 2000, **look)
    pen: dict[str, Any] = {
        "linewidth": _POINTS_PER_PIXEL * stroke.width,
        "linestyle": _LINE_STYLES[stroke.dash],
    }
    handle = None
    for y in np.atleast_2d(line.y):
        keep = peak_indices(y, _MOST_POINTS)
        (handle,) = axes.plot(x[keep], y[keep], rasterized=line.y.ndim == 2, **pen, **look)
    if line.low is not None and line.high is not None:
        axes.fill_between(x, line.low, line.high, color=stroke.color, alpha=0.18, linewidth=0)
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


def _draw_events(cell: SubFigure, part: EventTrain, origin: Origin) -> None:
    axes, end_s = cell.subplots(), last_time_s(origin)
    spans = stimulus_spans(part.events, end_s)
    legend: Legend = []
    for row, (name, own) in enumerate(spans.items()):
        color = theme.SERIES_COLORS[row % len(theme.SERIES_COLORS)]
        axes.broken_barh([(a, b - a) for a, b in own], (-row - 0.25, 0.5), color=color, linewidth=0)
        legend.append((Patch(color=color, linewidth=0), "Recovered" if len(spans) == 1 else name))
    axes.set(xlabel="Time (s)", yticks=[], ylim=(0.5 - max(len(spans), 1), 0.5))
    axes.spines["left"].set_visible(False)
    _add_legend(cell, axes, legend + _shade_stimulus(axes, origin.events, 0, end_s))


def _add_legend(cell: SubFigure, axes: Axes, entries: Legend, clear_of_marks: bool = False) -> None:
    """Above the axes, where it covers no data."""
    entries = [(handle, name) for handle, name in entries if handle is not None]
    if len(entries) < 2:
        return
    handles, names = [handle for handle, _ in entries], [literal(name) for _, name in entries]
    room = (cell.bbox.width / cell.dpi - 0.5) * _LEGEND_CHARACTERS_PER_INCH
    fits_one_row = sum(len(name) + 6 for name in names) <= room
    columns = len(names) if fits_one_row else max(1, int(room // (max(map(len, names)) + 6)))
    axes.legend(
        handles,
        names,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=1.1 if clear_of_marks else 0.1,
    )


def _draw_table(axes: Axes, part: Table) -> None:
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
