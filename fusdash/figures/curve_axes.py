"""The axes of curves: one pair, rows over one time axis, or plots side by side."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.lines import Stroke, is_side_by_side, row_heights
from fusdash.figures.theme import escape, short_names
from fusdash.model.parts import Curves, TimeCourse

TIME_MARGIN = 70  # for all plots over time, so that those above one another line up
_TITLE_CHARACTERS = 22
_NAME_ROOM = 0.27  # of a row's height
_NAME_HEIGHT = 14  # pixels
_CHARACTERS_ACROSS = 132  # for the names of all plots side by side
_CATEGORY_CHARACTERS = 22
_FEW_CATEGORIES = 6  # their names have room for two lines


def axis_name(letter: str, index: int) -> str:
    return f"{letter}{index + 1}" if index else letter


def axes_layout(part: Curves, names: Sequence[str], drawn: Sequence[Stroke]) -> dict[str, Any]:
    """Axes, margins and the plots' `names`. Plotly can fit margins, but must then draw twice."""
    scale: dict[str, Any] = {"type": "log", **_log_ticks(part)} if part.log_y else {}
    titles = textwrap.wrap(part.y_label, _TITLE_CHARACTERS)
    y_axis = theme.axis("", automargin=False, **scale)
    x_axis = theme.axis(part.x_label, automargin=False)
    layout = theme.base_layout(xaxis=x_axis, yaxis=y_axis, annotations=[])
    left = (
        13
        + 14 * max(len(titles), 1)
        + 7 * max([_tick_characters(part), *map(len, scale.get("ticktext", ()))])
    )
    left = layout["margin"]["l"] = max(left, TIME_MARGIN if isinstance(part, TimeCourse) else 0)
    title = "<br>".join(map(escape, titles))
    if is_side_by_side(part):
        _set_side_by_side(layout, names)
    elif len(names) > 1 or part.stacked:
        _set_in_rows(layout, part, names, drawn)
    if part.stacked and not is_side_by_side(part):
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": 0.5, "xanchor": "left", "xshift": -left}
        layout["annotations"].append({"text": title, "textangle": -90, "showarrow": False, **place})
    else:
        layout["yaxis"]["title"]["text"] = title
    layout["margin"]["t"] += _NAME_HEIGHT * part.stacked
    return layout


def category_ticks(names: Sequence[str], shown: range) -> dict[str, Any]:
    """For an axis whose whole numbers stand for `names`."""
    texts = [escape(name) for name in short_names([names[i] for i in shown], _CATEGORY_CHARACTERS)]
    if len(shown) <= _FEW_CATEGORIES:
        lines = (textwrap.wrap(names[i], 12, break_long_words=False) for i in shown)
        texts = [
            "<br>".join(map(escape, own)) if len(own) < 3 else text
            for own, text in zip(lines, texts, strict=True)
        ]
    ticks = {"tickvals": list(shown), "ticktext": texts, "autotickangles": [0, -90]}
    return ticks | {"range": [shown.start - 0.5, shown.stop - 0.5], "automargin": True, "showgrid": False}


def _set_in_rows(layout: dict[str, Any], part: Curves, names: Sequence[str], drawn: Sequence[Stroke]) -> None:
    """A row's name stands in a gap above it, where it can be long and covers nothing."""
    heights = np.array(row_heights(part, len(names)))
    gap = _NAME_ROOM * heights.min() * (1 if part.stacked else 1.3)
    tops = np.cumsum(heights[::-1])[::-1] / (heights.sum() - gap * part.stacked)
    template = layout["yaxis"]
    for row, name in enumerate(short_names(names, 56)):
        bottom = float(tops[row + 1]) if row + 1 < len(names) else 0.0
        top = min(1.0, float(tops[row] - bool(name) * gap / heights.sum())) if row else 1.0
        axis = template | {"domain": [bottom, top], "fixedrange": True, "title": dict(template["title"])}
        if name:
            own = [stroke for stroke in drawn if stroke.row == row]
            is_log = part.log_y and all(stroke.line in part.lines for stroke in own)
            axis |= (
                {}
                if is_log
                else {"type": "linear", "dtick": None, "ticktext": None, "tickvals": two_ticks(own)}
            )
            layout["annotations"].append(_name(name, 0, top, "left"))
        layout[axis_name("yaxis", row)] = axis
    layout["xaxis"]["anchor"] = axis_name("y", len(names) - 1)


def _set_side_by_side(layout: dict[str, Any], names: Sequence[str]) -> None:
    """They share the vertical axis, and a zoom."""
    template, count = layout["xaxis"], len(names)
    title = template["title"]
    for column, text in enumerate(short_names(names, _CHARACTERS_ACROSS // max(count, 3))):
        domain = [column / count, (column + 1 - 0.14 * (count > 1)) / count]
        own = {"domain": domain, "title": {**title, "text": ""}, "tickangle": 0}
        layout[axis_name("xaxis", column)] = template | own | ({"matches": "x"} if column else {})
        layout["annotations"].append(_name(text, sum(domain) / 2, 1, "center"))
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0, "yanchor": "top", "yshift": -18}
    layout["annotations"].append({"text": title["text"], "showarrow": False, **place})


def _name(text: str, x: float, y: float, side: str) -> dict[str, Any]:
    place = {"xref": "paper", "yref": "paper", "x": x, "y": y, "xanchor": side, "yanchor": "bottom"}
    return {"text": escape(text), "showarrow": False, "borderpad": 0, "font": {"weight": 600}, **place}


def two_ticks(drawn: Sequence[Stroke]) -> list[float]:
    """Two round values far apart. Left alone, a low row gets crowded ticks or only 0."""
    values = np.concatenate([[], *(stroke.line.y.ravel() for stroke in drawn)])
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) == 0:
        return finite[:1].tolist()
    low, high = finite.min(), finite.max()
    steps = 10.0 ** np.floor(np.log10(high - low)) * np.array([5, 2, 1, 0.5, 0.2, 0.1])
    pairs = np.array([np.ceil(low / steps), np.floor(high / steps)]).T * steps[:, None]
    return [float(f"{tick + 0:.12g}") for tick in pairs[np.argmax(np.diff(pairs) >= 0.55 * (high - low))]]


def _log_ticks(part: Curves) -> dict[str, Any]:
    """Left to itself, Plotly crowds a low plot with ticks at every digit."""
    values = np.concatenate([[], *(line.y[np.isfinite(line.y) & (line.y > 0)] for line in part.lines)])
    low, high = (values.min(), values.max()) if values.size else (1, 1)
    if (decades := np.log10(high / low)) >= 2:
        return {"dtick": int(np.ceil(decades / 4))}
    digits = (1, 2, 5) if decades < 1.3 else (1, 3)
    rounded = np.outer(10.0 ** (np.floor(np.log10(low)) + np.arange(4)), digits).ravel()
    inside = rounded[(rounded >= low) & (rounded <= high)]
    ticks = inside.tolist() if len(inside) > 1 else sorted({float(f"{end:.2g}") for end in (low, high)})
    return {"tickvals": ticks, "ticktext": [f"{tick:.2g}" if tick < 10 else f"{tick:g}" for tick in ticks]}


def _tick_characters(part: Curves) -> int:
    characters = 4
    for line in part.lines:
        finite = np.abs(line.y[np.isfinite(line.y)])
        if not part.log_y and finite.size and finite.max() > 0:
            digits = np.floor(np.log10([finite.max(), np.ptp(finite) / 5 or finite.max()]))
            plain = max(digits[0], 0) + 2 + max(1 - digits[1], 0) * (digits[1] < 0)
            characters = max(characters, int(min(plain, 9)))
    return characters
