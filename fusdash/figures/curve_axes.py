"""The vertical axes of curves: one row or several, their ticks, and the margin that they need."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.lines import row_names
from fusdash.figures.theme import escape, shortened
from fusdash.model.parts import Curves

_TITLE_CHARACTERS = 26
_ROW_CHARACTERS = 12  # more would run into the next row's name


def y_name(row: int) -> str:
    return f"y{row + 1}" if row else "y"


def y_axes(part: Curves) -> dict[str, Any]:
    rows = row_names(part)
    scale = {"automargin": False} | (
        {"type": "log", "dtick": _decades_between_ticks(part)} if part.log_y else {}
    )
    if not part.stacked:
        axis = theme.axis(part.y_label, **scale)
        axis["title"]["text"] = "<br>".join(map(escape, _title_lines(part)))
        return {"yaxis": axis}
    return {
        y_name(i).replace("y", "yaxis"): theme.axis(shortened(name, _ROW_CHARACTERS), **scale)
        | {"domain": [1 - (i + 1) / len(rows) if i + 1 < len(rows) else 0, 1 - (i + 0.1) / len(rows)]}
        | {"fixedrange": True}
        | ({} if part.log_y else {"dtick": _two_tick_step(part, name)})
        for i, name in enumerate(rows)
    }


def _two_tick_step(part: Curves, row: str) -> float | None:
    """The widest round step that gives a row two ticks. Plotly crowds a low row, or leaves it only 0."""
    values = np.concatenate([line.y.ravel() for line in part.lines if (line.region or line.name) == row])
    finite = values[np.isfinite(values)].astype(float)
    if not finite.size or np.ptp(finite) == 0:
        return None
    low, high = finite.min(), finite.max()
    decade = 10.0 ** np.floor(np.log10(high - low))
    steps = (factor * decade for factor in (5, 2, 1, 0.5))
    return next((float(s) for s in steps if np.floor(high / s) > np.ceil(low / s)), None)


def _title_lines(part: Curves) -> list[str]:
    """A long title would be cut off beside a low plot."""
    return textwrap.wrap(part.y_label, _TITLE_CHARACTERS) if not part.stacked else [part.y_label]


def _decades_between_ticks(part: Curves) -> int | None:
    """Left to itself, Plotly crowds a low plot with ticks at 2 and 5."""
    values = np.concatenate([[], *(line.y[np.isfinite(line.y) & (line.y > 0)] for line in part.lines)])
    decades = np.ptp(np.log10(values)) if values.size else 0
    return int(np.ceil(decades / 5)) if decades >= 2 else None


def left_margin(part: Curves) -> int:
    """Room for the title and the longest tick. Plotly can measure that, but must then draw twice."""
    characters = 4
    for line in part.lines:
        finite = np.abs(line.y[np.isfinite(line.y)])
        if not part.log_y and finite.size and finite.max() > 0:
            digits = np.floor(np.log10([finite.max(), np.ptp(finite) / 5 or finite.max()]))
            plain = max(digits[0], 0) + 2 + max(1 - digits[1], 0) * (digits[1] < 0)
            characters = max(characters, int(min(plain, 8)))
    return 15 + 13 * max(len(_title_lines(part)), 1) + 6 * characters


def shared_y_title(text: str, margin: int) -> dict[str, Any]:
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": 0.5, "xanchor": "right", "xshift": -margin}
    return {"text": escape(text), "textangle": -90, "showarrow": False, **place}
