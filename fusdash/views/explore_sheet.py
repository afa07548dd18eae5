"""Which part of a volume Explore shows, and the vessels there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusdash.figures.areas import area_traces
from fusdash.figures.maps import map_figure, sheet_marks
from fusdash.figures.shading import Shading, vessel_shading
from fusdash.figures.sheets import Layout, Sheet, layouts_of, sheet_of
from fusdash.figures.theme import Figure, rgb
from fusdash.model import Space
from fusdash.views.explore_data import Explored


@dataclass(frozen=True)
class Position:
    layout: Layout
    at: tuple[int, ...]  # (plane, row, column), also for a single plane

    @classmethod
    def within(cls, space: Space, layout: str | None, at: Sequence[int] | None) -> Position:
        """The nearest that this space offers. By default its best layout, through its middle."""
        layouts, shape = layouts_of(space), np.array((1, *space.shape)[-3:])
        wanted = shape // 2 if at is None or len(at) != 3 else np.array(at, int)
        chosen = next((one for one in layouts if one == layout), layouts[0])
        return cls(chosen, tuple(np.clip(wanted, 0, shape - 1).tolist()))

    @classmethod
    def stored(cls, space: Space, fields: Mapping[str, Any]) -> Position:
        """From `vars` of a position that went through the browser."""
        return cls.within(space, fields["layout"], fields["at"])

    def sheet(self, space: Space) -> Sheet:
        return sheet_of(space, self.layout, self.at)


def base_figure(explored: Explored, position: Position) -> Figure:
    """The vessels on one grey scale for all planes, with the atlas's outlines and the marks of the layout."""
    space, vessels = explored.recording.space, explored.vessels
    sheet = position.sheet(space)
    grey = Shading(**explored.cached(("grey",), lambda: vars(vessel_shading(vessels.values))))
    figure = map_figure(
        sheet.image(vessels.values), grid=sheet.grid, background_label=vessels.label, vessels=grey
    )
    annotations, rules = sheet_marks(sheet, space.first_column)
    layout = figure["layout"]
    # A shape without a name would pass for one that the user has just drawn.
    layout |= {"annotations": annotations, "shapes": [rule | {"name": "cut"} for rule in rules]}
    figure["data"][0]["meta"] = {"colors": [rgb(color) for color in grey.colors]}
    figure["data"] += area_traces(space.anatomy, sheet) if space.anatomy else []
    layout["uirevision"] = position.layout
    if position.layout != "plane":
        layout["xaxis"]["visible"] = layout["yaxis"]["visible"] = False
        layout["margin"] |= {"l": 4, "b": 8}
    return figure
