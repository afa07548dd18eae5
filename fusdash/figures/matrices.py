"""Images that are not maps: kernels, trials against time, regions against regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fusdash.figures import theme
from fusdash.figures.shading import part_shading
from fusdash.figures.theme import Figure, escape, short_names, typed
from fusdash.figures.view import UNCHANGED, View
from fusdash.model.parts import Matrix

NAME_CHARACTERS = 22


def matrix_figure(part: Matrix, view: View = UNCHANGED) -> Figure:
    """A named axis shows as many names as fit, and more as one zooms in. A click gives a name's index."""
    if not np.isfinite(part.values).any():  # Plotly fails on such a matrix.
        hidden, note = {"visible": False}, {"text": "No cell has a value.", "showarrow": False}
        layout = theme.base_layout(
            xaxis=hidden, yaxis=hidden, annotations=[note | {"xref": "paper", "yref": "paper"}]
        )
        return {"data": [], "layout": layout}
    shading, order = part_shading(part, view=view), order_of(part, view)
    x_axis, y_axis = (theme.axis(t, showgrid=False, constrain="domain") for t in (part.x_label, part.y_label))
    trace = {
        "type": "heatmap",
        "x": _places(part.x, part.x_names, order, x_axis),
        "y": _places(part.y, part.y_names, order, y_axis),
        "z": typed(in_order(part, view).values),
        "colorscale": theme.color_scale(shading.colors),
        "zmin": shading.low,
        "zmax": shading.high,
        "colorbar": theme.color_bar(part.label),
        "hovertemplate": "%{y}, %{x}: %{z:.3g}<extra></extra>",
        "hoverongaps": False,
    }
    if part.x_names:
        x_axis["tickangle"] = -90
    if part.y_names:
        y_axis["autorange"] = "reversed"
    if is_square(part):
        y_axis["scaleanchor"] = "x"
    return {"data": [trace], "layout": theme.base_layout(xaxis=x_axis, yaxis=y_axis)}


def is_square(part: Matrix) -> bool:
    """Whether both axes measure the same thing, as a kernel's do."""
    return np.array_equal(part.x, part.y) and part.x_names == part.y_names


def order_of(part: Matrix, view: View) -> list[int]:
    """The cluster order if it is chosen, and else nothing."""
    return list(part.cluster_order) if view.clustered else []


def in_order(part: Matrix, view: View) -> Matrix:
    if not (order := order_of(part, view)):
        return part
    x_names, y_names = (names and tuple(names[i] for i in order) for names in (part.x_names, part.y_names))
    return replace(part, values=part.values[np.ix_(order, order)], x_names=x_names, y_names=y_names)


def _places(values: np.ndarray, names: Sequence[str], order: list[int], axis: dict[str, Any]) -> Any:
    if not names:
        axis["hoverformat"] = ".4~g"
        return typed(values)
    aliases = {str(i): escape(name) for i, name in enumerate(short_names(names, NAME_CHARACTERS))}
    axis |= {"type": "category", "labelalias": aliases, "tickfont": {"size": 10}}
    return [str(i) for i in order or range(len(names))]
