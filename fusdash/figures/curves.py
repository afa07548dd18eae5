"""Lines over one axis: time courses over the stimulus, spectra, HRFs and event trains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.lines import Stroke, peak_indices, row_names, stimulus_spans, strokes
from fusdash.figures.theme import Figure, escape, typed
from fusdash.model import Events
from fusdash.model.parts import Curves, EventTrain, TimeCourse

_MOST_POINTS = 4000
_MEMBER_POINTS = 12_000  # for all members together


def curves_figure(
    part: Curves, *, events: Events | None = None, colors: Mapping[str, str] | None = None
) -> Figure:
    """Any kind of curves; `colors` are the regions'. A time course lies over the shaded `events`."""
    rows = row_names(part)
    drawn = strokes(part, colors or {})
    layout = theme.base_layout(xaxis=theme.axis(part.x_label, anchor=_y_name(len(rows) - 1)), **_y_axes(part))
    layout["shapes"], layout["annotations"] = _marks(part)
    if part.stacked:
        layout["annotations"].append(_shared_y_title(part.y_label))
        layout["margin"]["l"] = 76
    if isinstance(part, TimeCourse) and len(part.x) > 1:
        span = [float(part.x[0]), float(part.x[-1])]
        layout["xaxis"] |= {"range": span, "showgrid": False, "ticks": "outside", "ticklen": 3}
        layout["meta"] = {"link": "time", "home": [span]}
        layout["shapes"] += stimulus_shapes(events or Events(), span[1] - span[0])
    entries = sum(s.in_legend for s in drawn) + sum(bool(s.get("showlegend")) for s in layout["shapes"])
    layout["showlegend"] = entries > 1
    return {"data": [trace for stroke in drawn for trace in _traces(stroke)], "layout": layout}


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
        xaxis=theme.axis("Time (s)", range=[0, duration_s], showgrid=False, ticks="outside", ticklen=3),
        yaxis={"visible": False, "fixedrange": True, "range": [0.5 - max(len(spans), 1), 0.5]},
        shapes=stimulus_shapes(stimulus, duration_s),
        barmode="overlay",
        showlegend=True,
        meta={"link": "time", "home": [[0, duration_s]]},
    )
    return {"data": traces, "layout": layout}


def stimulus_shapes(events: Events, duration_s: float) -> list[dict[str, Any]]:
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


def _y_name(row: int) -> str:
    return f"y{row + 1}" if row else "y"


def _y_axes(part: Curves) -> dict[str, Any]:
    rows = row_names(part)
    scale = {"type": "log", "dtick": None, "nticks": 5} if part.log_y else {}
    if not part.stacked:
        return {"yaxis": theme.axis(part.y_label, **scale)}
    return {
        _y_name(i).replace("y", "yaxis"): theme.axis(name, **scale)
        | {"domain": [1 - (i + 1) / len(rows) if i + 1 < len(rows) else 0, 1 - (i + 0.1) / len(rows)]}
        | {"nticks": 4}
        for i, name in enumerate(rows)
    }


def _shared_y_title(text: str) -> dict[str, Any]:
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": 0.5, "xanchor": "right", "xshift": -60}
    return {"text": escape(text), "textangle": -90, "showarrow": False, **place}


def _marks(part: Curves) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    look = {"type": "line", "yref": "paper", "line": {"color": theme.NEUTRAL, "width": 1, "dash": "dot"}}
    marks = {name: float(x) for name, x in part.marks.items() if np.isfinite(x)}
    rules = [{"x0": x, "x1": x, "y0": 0, "y1": 1, **look} for x in marks.values()]
    place = {"yref": "paper", "y": 1, "xanchor": "left", "yanchor": "top", "showarrow": False}
    labels = [
        {"text": escape(n), "x": x, "yshift": -13 * i, **place} for i, (n, x) in enumerate(marks.items())
    ]
    return rules, labels


def _traces(stroke: Stroke) -> list[dict[str, Any]]:
    line = stroke.line
    shared = {"type": "scatter", "yaxis": _y_name(stroke.row), "legendgroup": escape(line.name)}
    trace = shared | {
        "name": escape(line.name),
        "showlegend": stroke.in_legend,
        "legendrank": 1000 + (line.role != "estimate"),
        "opacity": stroke.opacity,
        "hovertemplate": "%{x:.5~g}, %{y:.4~g}",
    }
    dash = {"dash": "5px,3px", "dot": "2px,2px"}.get(stroke.dash, "solid")
    pen = {"mode": "lines", "line": {"color": stroke.color, "width": stroke.width, "dash": dash}}
    if line.y.ndim == 2:
        return [trace | pen | _members(stroke) | {"hovertemplate": None, "hoverinfo": "skip"}]
    keep = peak_indices(line.y, _MOST_POINTS) if line.style == "line" else np.arange(len(line.y))
    trace |= {"x": _positions(stroke.x[keep]), "y": typed(line.y[keep])}
    bounds = None if line.low is None or line.high is None else (line.low[keep], line.high[keep])
    if line.style != "line":
        if bounds:
            above, below = typed(bounds[1] - line.y), typed(line.y - bounds[0])
            trace["error_y"] = {"array": above, "arrayminus": below, "color": stroke.color, "thickness": 1}
        if line.style == "bars":
            return [trace | {"type": "bar", "marker": {"color": stroke.color, "line": {"width": 0}}}]
        return [
            trace | {"mode": "markers", "marker": {"color": stroke.color, "size": 4 if len(keep) > 80 else 7}}
        ]
    if not bounds:
        return [trace | pen]
    known = np.isfinite(bounds[0]) & np.isfinite(bounds[1])
    band = shared | {
        "x": typed(np.concatenate([stroke.x[keep][known], stroke.x[keep][known][::-1]])),
        "y": typed(np.concatenate([bounds[0][known], bounds[1][known][::-1]])),
        "mode": "none",
        "fill": "toself",
        "fillcolor": theme.translucent(stroke.color, 0.18),
        "showlegend": False,
        "hoverinfo": "skip",
    }
    return [band, trace | pen]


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
