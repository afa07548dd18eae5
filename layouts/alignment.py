"""What the Atlas and Register tabs share: the image, its landmarks, and the sliders that move it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.theme import GRAPH_CONFIG
from fusdash.layouts import widgets as w
from fusdash.model import Space

ALL_PLANES = -1


@dataclass(frozen=True)
class Slider:
    label: str
    low: float
    high: float
    step: float
    sign: int = 1  # -1 where the slider runs against the number that it sets

    def showing(self, number: float) -> dict[str, float]:
        """Its properties. The range grows to hold a number that a file or a fit gave."""
        value = round(round(self.sign * number / self.step) * self.step, 6)
        return {
            "value": value,
            "min": math.floor(min(self.low, value)),
            "max": math.ceil(max(self.high, value)),
        }


@dataclass(frozen=True)
class AlignmentIds:
    """The ids of one tab's shared controls."""

    page: str

    def __getitem__(self, name: str) -> str:
        return f"{self.page}-{name}"

    def slider(self, name: Any) -> dict[str, Any]:
        return {f"{self.page}-slider": name}


TURNS_AND_SIZES = {
    "turn": Slider("Turn in the plane (°)", -30, 30, 0.25),
    "tilt": Slider("Tilt out of the plane (°)", -30, 30, 0.25),
    "swing": Slider("Turn about the probe (°)", -30, 30, 0.25),
    "width": Slider("Width (%)", 70, 130, 0.5),
    "height": Slider("Height (%)", 70, 130, 0.5),
    "spacing": Slider("Plane spacing (%)", 70, 130, 0.5),
}


def pose_controls(
    ids: AlignmentIds, sliders: Mapping[str, Slider], numbers: Mapping[str, float]
) -> Component:
    """The store holds the exact numbers, those without a slider too."""
    controls = []
    for name, slider in sliders.items():
        shown = slider.showing(numbers[name])
        controls.append(
            w.slider(slider.label, ids.slider(name), shown["min"], shown["max"], slider.step, shown["value"])
        )
    return html.Div([*controls, dcc.Store(id=ids["pose"], data=dict(numbers))], className="pair")


def image_card(ids: AlignmentIds, space: Space, advice: str, *controls: Any) -> Component:
    """`advice` says which two points make a landmark."""
    planes = {plane: f"Plane {plane + 1}" for plane in range(space.plane_count)}
    plane = w.field(
        "Show", w.select(ids["plane"], planes | {ALL_PLANES: "All planes"}, space.plane_count // 2)
    )
    tools: Any = [{"value": "look", "label": "Look"}, {"value": "landmarks", "label": "Landmarks"}]
    return w.card(
        None,
        w.row(
            html.Div(plane, hidden=not space.is_volume, style={"width": 130}),
            *controls,
            dcc.RadioItems(tools, "look", id=ids["tool"], className="segmented"),
            w.button("Clear landmarks", ids["clear"], "quiet"),
            className="ends",
        ),
        dcc.Graph(
            id=ids["map"],
            config=GRAPH_CONFIG,
            responsive=True,
            figure={"layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}},
        ),
        w.hint(advice),
        dcc.Store(id=ids["landmarks"], data=[]),
    )


def alignment_page(image: Component, cards: Sequence[Any]) -> Component:
    return html.Div([image, html.Div(list(cards), className="stack")], className="aligning")
