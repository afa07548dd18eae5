"""Lines over one axis: time courses over the stimulus, spectra, HRFs and event trains."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusdash.figures import theme
from fusdash.figures.curve_axes import TIME_MARGIN, axes_layout, axis_name, category_ticks
from fusdash.figures.lines import (
    Stroke,
    dot_size,
    height_range,
    is_side_by_side,
    lag_range,
    mark_labels,
    peak_indices,
    regressor_title,
    row_names,
    stimulus_spans,
    strokes,
)
from fusdash.figures.theme import Figure, escape, typed
from fusdash.model import Events, Regressor
from fusdash.model.parts import Curves, EventTrain, Hrfs, TimeCourse

_LEGEND_HEIGHT, _MARK_HEIGHT = 22, 8
_MOST_POINTS = 4000
_MEMBER_POINTS = 12_000  # for all members together
_MOST_ZOOM_SAMPLES = 1_000_000  # for all lines of a figure together
_DASHES = {"solid": "solid", "dash": "5px,3px", "dot": "2px,2px"}
_LOOKS = dict(zip(_DASHES.values(), ("solid", "dashed", "dotted"), strict=True))


class LegendEntry(NamedTuple):
    name: str
    color: str
    look: str = "area"  # or solid, dashed, dotted, points
    group: str | None = None  # the `legendgroup` of its traces
    is_shown: bool = True


def curves_figure(
    part: Curves,
    *,
    events: Events | None = None,
    colors: Mapping[str, str] | None = None,
    regressors: Sequence[Regressor] = (),
    categories: range | None = None,
) -> Figure:
    """Any kind of curves; `colors` are the regions'.

    A time course lies over the shaded `events`, with the `regressors` under it. `categories` are
    the named places of the x axis that are in view.
    """
    drawn = strokes(part, colors or {}, regressors)
    names = [*row_names(part), *map(regressor_title, regressors)]
    layout = axes_layout(part, names, drawn)
    x_axes = [axis_name("x", i) for i in range(len(names) if is_side_by_side(part) else 1)]
    layout["shapes"], labels = _marks(part, x_axes)
    layout["annotations"] += labels
    for name in x_axes if part.x_names else ():
        layout[name.replace("x", "xaxis")] |= category_ticks(
            part.x_names, categories or range(len(part.x_names))
        )
    if isinstance(part, TimeCourse) and len(part.x) > 1:
        span = [float(part.x[0]), float(part.x[-1])]
        layout["xaxis"] |= {"range": span, "showgrid": False, "ticks": "outside", "ticklen": 3}
        layout["meta"] = {"link": "time", "home": [span]}
        layout["shapes"] += _stimulus_shapes(events or Events(), span[1] - span[0])
    elif isinstance(part, Hrfs) and len(part.x) > 1:
        span = list(lag_range(part))
        layout["xaxis"]["range"], layout["meta"] = span, {"link": "lag", "home": [span]}
        if heights := height_range(part):
            layout["yaxis"]["range"] = list(heights)
    entries = sum(s.in_legend for s in drawn) + sum(bool(s.get("showlegend")) for s in layout["shapes"])
    layout["showlegend"] = entries > 1
    layout["margin"]["t"] += _LEGEND_HEIGHT * (entries > 1) + _MARK_HEIGHT * bool(labels)
    zooms = isinstance(part, TimeCourse) and sum(len(stroke.x) for stroke in drawn) <= _MOST_ZOOM_SAMPLES
    return {"data": [trace for stroke in drawn for trace in _traces(part, stroke, zooms)], "layout": layout}


def events_figure(part: EventTrain, stimulus: Events, duration_s: float) -> Figure:
    """Recovered events as bars, one row a source, over the shaded stimulus."""
    spans = stimulus_spans(part.events, duration_s)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": "Recovered" if len(spans) == 1 else escape(name),
            "base": [start for start, _ in own],
            "x": [end - start for start, end in own],
            "y": [-row] * len(own),
            "customdata": [end - start for start, end in own],
            "width": 0.5,
            "marker": {"color": theme.SERIES_COLORS[row % len(theme.SERIES_COLORS)], "line": {"width": 0}},
            "hovertemplate": "From %{base:.5~g} s for %{customdata:.3~g} s<extra></extra>",
        }
        for row, (name, own) in enumerate(spans.items())
    ]
    layout = theme.base_layout(
        xaxis=theme.axis(
            "Time (s)", range=[0, duration_s], showgrid=False, ticks="outside", ticklen=3, automargin=False
        ),
        yaxis={"visible": False, "fixedrange": True, "range": [0.5 - max(len(spans), 1), 0.5]},
        shapes=_stimulus_shapes(stimulus, duration_s),
        barmode="overlay",
        showlegend=True,
        meta={"link": "time", "home": [[0, duration_s]]},
    )
    layout["margin"] |= {"l": TIME_MARGIN, "t": layout["margin"]["t"] + _LEGEND_HEIGHT}
    return {"data": traces, "layout": layout}


def detach_legend(figure: Figure) -> list[LegendEntry]:
    """Turn the legend off, and return what it held. As page text it wraps freely, and is quicker to draw."""
    layout = figure["layout"]
    if not layout.get("showlegend"):
        return []
    layout["showlegend"] = False
    layout["margin"]["t"] -= _LEGEND_HEIGHT
    entries = []
    listed = [trace for trace in figure["data"] if trace.get("showlegend", True)]
    for trace in sorted(listed, key=lambda trace: trace.get("legendrank", 0)):
        pen = trace.get("line") or trace["marker"]
        look = _LOOKS[pen["dash"]] if "dash" in pen else "area" if trace["type"] == "bar" else "points"
        color = theme.translucent(pen["color"], max(trace.get("opacity", 1), 0.3))
        name, group = html.unescape(trace["name"]), trace.get("legendgroup")
        entries.append(LegendEntry(name, color, look, group, trace.get("visible", True)))
    shades = [shape for shape in layout["shapes"] if shape.get("showlegend")]
    return entries + [LegendEntry(html.unescape(shape["name"]), shape["fillcolor"]) for shape in shades]


def _stimulus_shapes(events: Events, duration_s: float) -> list[dict[str, Any]]:
    """One path for each condition: a shape for each event would be slow to draw."""
    colors = theme.condition_colors(events.conditions)
    return [
        {
            "type": "path",
            "path": "".join(f"M{a:.4f},0L{a:.4f},1L{b:.4f},1L{b:.4f},0Z" for a, b in spans),
            "xref": "x",
            "yref": "paper",
            "layer": "below",
            "fillcolor": theme.translucent(colors[condition], 0.22),
            "fillrule": "nonzero",
            "line": {"width": 0},
            "name": escape(condition),
            "showlegend": True,
            "legendrank": 2000,
        }
        for condition, spans in stimulus_spans(events, duration_s).items()
    ]


def _marks(part: Curves, x_axes: Sequence[str]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    look = {"type": "line", "yref": "paper", "line": {"color": theme.NEUTRAL, "width": 1, "dash": "dot"}}
    marks = {name: float(x) for name, x in part.marks.items() if np.isfinite(x)}
    rules = [{"x0": x, "x1": x, "y0": 0, "y1": 1, "xref": a, **look} for x in marks.values() for a in x_axes]
    place = {"yref": "paper", "y": 1, "yanchor": "bottom", "borderpad": 0, "showarrow": False}
    labels = [{"text": escape(text), "x": x, "xanchor": side, **place} for x, text, side in mark_labels(part)]
    return rules, labels


def _traces(part: Curves, stroke: Stroke, zooms: bool) -> list[dict[str, Any]]:
    line, letter = stroke.line, "x" if is_side_by_side(part) else "y"
    shared = {
        "type": "scatter",
        f"{letter}axis": axis_name(letter, stroke.row),
        "legendgroup": escape(stroke.label),
    }
    trace: dict[str, Any] = shared | {
        "name": escape(stroke.label),
        "showlegend": stroke.in_legend,
        "legendrank": 1000 + (line.role != "estimate"),
        "opacity": stroke.opacity,
        "hovertemplate": "%{y:.4~g}" if part.x_names else "%{x:.5~g}, %{y:.4~g}",
    }
    pen: dict[str, Any] = {
        "mode": "lines",
        "line": {"color": stroke.color, "width": stroke.width, "dash": _DASHES[stroke.dash]},
    }
    if line.y.ndim == 2:
        if part.x_names or line.style == "points":
            mode = "markers" if line.style == "points" else "lines+markers"
            pen |= {"mode": mode, "marker": {"color": stroke.color, "size": 5}}
        return [trace | pen | _members(stroke) | {"hovertemplate": None, "hoverinfo": "skip"}]
    keep = peak_indices(line.y, _MOST_POINTS) if line.style == "line" else np.arange(len(line.y))
    trace |= {"x": _positions(stroke.x[keep]), "y": typed(line.y[keep])}
    if zooms and len(keep) < len(line.y) and np.allclose(np.diff(stroke.x, 2), 0, atol=1e-6):
        trace["meta"] = _all_samples(stroke)
    bounds = None if line.low is None or line.high is None else (line.low[keep], line.high[keep])
    if line.style != "line":
        if bounds:
            above, below = typed(bounds[1] - line.y), typed(line.y - bounds[0])
            trace["error_y"] = {"array": above, "arrayminus": below, "color": stroke.color, "thickness": 1}
        if line.style == "bars":
            return [trace | {"type": "bar", "marker": {"color": stroke.color, "line": {"width": 0}}}]
        return [trace | {"mode": "markers", "marker": {"color": stroke.color, "size": dot_size(part, line)}}]
    if not bounds:
        return [trace | pen]
    known = np.isfinite(bounds[0]) & np.isfinite(bounds[1])
    band = shared | {
        "x": typed(np.concatenate([stroke.x[keep][known], stroke.x[keep][known][::-1]])),
        "y": typed(np.concatenate([bounds[0][known], bounds[1][known][::-1]])),
        "mode": "none",
        "fill": "toself",
        "fillcolor": theme.translucent(stroke.color, 0.18 * stroke.opacity),
        "showlegend": False,
        "hoverinfo": "skip",
    }
    return [band, trace | pen]


def _all_samples(stroke: Stroke) -> dict[str, Any]:
    """What assets/zoom.js needs to show a thinned, evenly spaced line in full."""
    x = stroke.x
    step = float(x[-1] - x[0]) / (len(x) - 1)
    return {"x0": float(x[0]), "dx": step, "samples": typed(stroke.line.y), "most": _MOST_POINTS}


def _positions(x: np.ndarray) -> Any:
    return typed(x) if x.dtype.kind in "biuf" else [escape(name) for name in x]


def _members(stroke: Stroke) -> dict[str, Any]:
    """All members in one trace, with a gap between them."""
    members = stroke.line.y
    most = max(200, _MEMBER_POINTS // max(len(members), 1))
    x, y = [np.empty(0)], [np.empty(0)]
    for member in members:
        keep = peak_indices(member, most)
        x.append(np.append(stroke.x[keep], np.nan))
        y.append(np.append(member[keep], np.nan))
    return {"x": typed(np.concatenate(x)), "y": typed(np.concatenate(y))}
