"""Of many regions, a figure shows as many at a time as can be told apart."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.figures.lines import is_side_by_side, row_names
from fusdash.figures.view import UNCHANGED, View
from fusdash.model.parts import Curves, Line
from fusdash.model.roi import PALETTE

_ROWS, _COLUMNS, _CATEGORIES = 8, 6, 30


@dataclass(frozen=True, eq=False)
class Page:
    part: Curves  # with only what is shown
    names: list[str]  # of all its regions or categories
    shown: range  # places in `names`

    @property
    def caption(self) -> str:
        """Empty where all are shown."""
        is_all = len(self.shown) == len(self.names)
        return "" if is_all else f"{self.shown.start + 1} to {self.shown.stop} of {len(self.names)}"


def page_of(part: Curves, view: View = UNCHANGED) -> Page:
    if part.stacked:
        names, most = row_names(part), _COLUMNS if is_side_by_side(part) else _ROWS
    elif part.x_names:
        names, most = list(part.x_names), _CATEGORIES
    else:
        names, most = list(dict.fromkeys(line.region for line in part.lines if line.region)), len(PALETTE)
    count = min(view.count or most, len(names))
    first = min(view.first, len(names) - count)
    shown = range(first, first + count)
    if count == len(names) or (part.x_names and not part.stacked):
        return Page(part, names, shown)
    chosen = set(names[first : first + count])
    if part.stacked:
        lines = [line for line in part.lines if (line.region or line.name) in chosen]
    else:
        lines = [line for line in part.lines if not line.region or line.region in chosen]
        lines += _others(part, [line for line in part.lines if line.region and line.region not in chosen])
    return Page(replace(part, lines=tuple(lines)), names, shown)


def later_views(part: Curves, view: View = UNCHANGED) -> list[View]:
    """Those that show each region after the page of `view` once."""
    page = page_of(part, view)
    size, count = len(page.shown), len(page.names)
    firsts = range(page.shown.stop, count, size or 1)
    return [view.model_copy(update={"first": first, "count": min(size, count - first)}) for first in firsts]


def _others(part: Curves, lines: list[Line]) -> list[Line]:
    """The regions of the other pages, in grey behind those of this one."""
    drawn = [line for line in lines if (line.role, line.style) == ("estimate", "line")]
    places = [part.x if line.x is None else line.x for line in drawn]
    same = [line.y for line, x in zip(drawn, places, strict=True) if np.array_equal(x, places[0])]
    return [Line("Other regions", np.array(same), "members", x=drawn[0].x)] if same else []
