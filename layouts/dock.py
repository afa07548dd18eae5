"""The small panel that floats over a result and shows what a click on a figure found."""

from __future__ import annotations

import json
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import numpy as np
from dash import html
from dash.development.base_component import Component

from fusdash.figures.curves import curves_figure, detach_legend
from fusdash.layouts.part_panels import graph, legend
from fusdash.layouts.widgets import button, hint, link_button, row
from fusdash.model import Events
from fusdash.model.parts import Curves, TimeCourse
from fusdash.model.wording import in_full


class Dock(StrEnum):
    PANEL = "dock"
    CLICK = "dock-click"  # a store
    GRAPH = "dock-graph"
    CLOSE = "dock-close"


def curves_dock(part: Curves, events: Events) -> Component:
    if not np.nan_to_num(part.lines[0].y).any():
        return _dock(
            part.title, [hint("This pixel is constant or was left out, so it has no HRF. Click on another.")]
        )
    figure = curves_figure(part, events=events)
    body = [*legend(detach_legend(figure)), graph(figure, Dock.GRAPH, part.title)]
    return _dock(part.title, body, "long" if isinstance(part, TimeCourse) else "")


def exclusion_dock(names: Sequence[str], address: str | None) -> Component:
    """`address` is the form of the new run, if its recording is still there."""
    chosen: dict[str, Any] = {"data-chosen": json.dumps(list(names))}
    body = [
        html.P(f"Left out: {in_full(names)}." if names else "Nothing is left out.", **chosen),
        hint("Click other rows to add them, or a row again to keep it. This result stays as it is."),
        row(link_button("Set up the new run", address, "primary"))
        if address
        else hint("The recording is deleted or not shared with you, so the method cannot be run again."),
    ]
    return _dock("Leave trials out of a new run", body)


def _dock(title: str, body: list[Component], kind: str = "") -> Component:
    head = html.Div([html.H3(title), row(button("Close", Dock.CLOSE, "quiet"))], className="panel-head")
    return html.Section([head, *body], className=f"card panel {kind}")
