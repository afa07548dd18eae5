"""A result's panels laid out together: those that share the first screen, and then the rest."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from dash import html
from dash.development.base_component import Component

from fusdash.figures.matrices import is_square
from fusdash.figures.paging import page_of
from fusdash.figures.parts import is_stacked, pack, parts_of, reading_order, shown_part
from fusdash.figures.shading import class_names
from fusdash.figures.thumbnails import MOST_MEMBERS
from fusdash.figures.view import UNCHANGED, View
from fusdash.layouts.part_panels import KEY_CHARACTERS, panel, sender, size_of
from fusdash.layouts.widgets import download_link, folded, hint, href, menu
from fusdash.model import Result
from fusdash.model.parts import Curves, Hrfs, Map, Matrix, Movie, Part, Spectrum, Table, TimeCourse
from fusdash.views.panels import source_name

MAKE_ROIS = "make-rois"  # a store
# The least share of a row that each size of panel needs.
_WIDTHS = {"small": 1 / 3, "map-panel": 1 / 3, "medium": 1 / 2, "wide": 1.0}
_ROWS_AT_A_GLANCE = 3
_KEY_CHARACTERS_AT_A_GLANCE = 120

Parts = dict[int, Part]


@dataclass(frozen=True, eq=False)
class PartGrid:
    result_id: str
    result: Result
    can_add_rois: bool

    def glance(self, parts: Parts) -> list[Component]:
        """One screen with the map, the time course, the HRFs, the spectrum and the fit."""
        image, timed, small = self._choose(parts)
        if not (image or timed or small):
            return []
        if len(timed) == 2 and not image:
            rows = [[timed[0], *small[:1]], [timed[1], *small[1:]]]
        elif timed:
            rows = sorted(
                [timed, small], key=lambda row: min(map(list(parts).index, row), default=0) * (not image)
            )
        else:
            rows = (
                [small[: len(small) // 2], small[len(small) // 2 :]] if image or len(small) > 3 else [small]
            )
        beside = [html.Div([self._compact(i) for i in row], className="panels") for row in rows if row]
        children = [
            *(self._compact(i, narrow=True) for i in image),
            html.Div(beside, className="rows") if beside else None,
        ]
        is_low = not image and len(beside) == 1
        return [html.Div(children, className="first-screen" + " low" * is_low)]

    def rows(self, parts: Parts) -> list[Component]:
        parts = reading_order(parts)
        packed = pack({index: _WIDTHS[size_of(part)] for index, part in parts.items()})
        return [
            html.Div([self._panel(i, narrow=len(row) > 2) for i in row], className="panels") for row in packed
        ]

    def members(self, parts: Parts) -> list[Component]:
        folds = []
        for index, part in parts.items():
            if isinstance(part, Map) and part.members is not None and (count := len(part.members)):
                # assets/results.js fetches it once the fold is opened.
                later: dict[str, Any] = {"data-src": href(f"{self._path(index)}/members.png")}
                sheet = html.Img(alt="The single maps, side by side", className="members", **later)
                shown = f"the first {MOST_MEMBERS} of {count}" if count > MOST_MEMBERS else str(count)
                folds.append(
                    folded(f"The single maps behind this one ({shown})", html.Div(sheet, className="card"))
                )
        return folds

    def borrowed(self) -> Parts:
        """The whole result's parts that join a component's first screen, as no component has their kind."""
        own = {self._kind(part) for part in self.result.parts if part.component and not part.diagnostic}
        firsts = {self._kind(part): index for index, part in reversed(parts_of(self.result, None).items())}
        kinds = ["map", "hrfs", "spectrum", "fit", *(["regions"] * ("map" not in {*own, *firsts}))]
        return {firsts[k]: self.result.parts[firsts[k]] for k in kinds if k in firsts and k not in own}

    def after_glance(self, parts: Parts, offered: Parts) -> list[Component]:
        """The `parts` that a first screen made from those `offered` leaves out, or shows only in part."""
        used = [index for group in self._choose(offered) for index in group]
        return self.rows({i: part for i, part in parts.items() if i not in used or _is_cut_at_a_glance(part)})

    def _kind(self, part: Part) -> str:
        match part:
            case Map() if part.classes and set(part.classes) <= set(self.result.origin.region_colors):
                return "regions"  # It only tells where the input came from, so it does not lead.
            case Map() | Movie():
                return "map"
            case Matrix() if part.x_names and is_square(part):
                return "matrix"
            case TimeCourse():
                return "fit" if part.stacked else "course"
            case Hrfs() | Spectrum() if not is_stacked(part):
                return "hrfs" if isinstance(part, Hrfs) else "spectrum"
        return ""

    def _choose(self, parts: Parts) -> tuple[list[int], list[int], list[int]]:
        """For the first screen: the large image, the plots over time, and the small panels."""
        first_of_kind = {self._kind(part): index for index, part in reversed(parts.items())}

        def pick(*kinds: str) -> list[int]:
            return [first_of_kind[kind] for kind in kinds if kind in first_of_kind]

        image, timed, small = (
            pick("map", "matrix")[:1],
            pick("course", "fit"),
            pick("hrfs", "spectrum", "regions"),
        )
        others = [
            index for index, part in parts.items() if index not in (*image, *small) and _is_filler(part)
        ]
        small += others[: max(0, (2 if image or timed else 4) - len(small))]
        if not (timed or small):
            small = [i for i, part in parts.items() if i not in image and isinstance(part, Map | Movie)][:1]
        # A method's first figure is its main one. If that needs the whole width, the plain order is best.
        main = next((index for index, part in parts.items() if not isinstance(part, Table)), None)
        return (image, timed, small) if main in (*image, *timed, *small) else ([], [], [])

    def _compact(self, index: int, narrow: bool = False) -> Component:
        return self._panel(index, _compact_view(self.result.parts[index]), narrow=narrow, compact=True)

    def _panel(self, index: int, view: View = UNCHANGED, **options: bool) -> Component:
        shown, source = shown_part(self.result, index, view), source_name([self.result_id], index)
        menus, files = [], []
        if isinstance(shown.part, Map):
            files = [download_link("Map as NIfTI", href(f"{self._path(index)}.nii.zip"))]
            choices = self._roi_choices(shown.part, index) if self.can_add_rois else []
            menus = [menu("Make ROIs", choices)] if choices else []
        return panel(source, shown, self.result.method, menus=menus, files=files, **options)

    def _path(self, index: int) -> str:
        return f"/download/results/{self.result_id}/parts/{index}"

    def _roi_choices(self, part: Map, index: int) -> list[Component]:
        def choice(label: str, **selection: Any) -> Component:
            return sender(label, MAKE_ROIS, {"part": index, "selection": selection})

        origin = self.result.origin
        if part.values.shape != origin.shape[1:]:
            return []
        if part.scale == "classes":
            new = [(i, name) for i, name in enumerate(class_names(part)) if name not in origin.region_colors]
            whole = [choice(f"{name}: all its pixels as one ROI", class_index=i) for i, name in new]
            return whole + [
                choice(f"{name}: one ROI for each cluster", class_index=i, split=True) for i, name in new
            ]
        negative = [choice("One ROI for each negative cluster", split=True, negative=True)]
        return [
            hint("These use the pixels above the threshold. A cluster is a group of them that touch."),
            choice("One ROI for each cluster", split=True),
            choice("One ROI for each cluster, weighted by the map", split=True, weighted=True),
            choice("All pixels as one ROI"),
            choice("All pixels as one ROI, weighted by the map", weighted=True),
            *(negative if (part.values < 0).any() else []),
        ]


def _is_filler(part: Part) -> bool:
    """Whether it can be read in a quarter of the screen."""
    return part.frame.shape[1] < 7 if isinstance(part, Table) else size_of(part) in ("small", "medium")


def _is_cut_at_a_glance(part: Part) -> bool:
    return isinstance(part, Curves) and bool(page_of(part, _compact_view(part)).caption)


def _compact_view(part: Part) -> View:
    """Fewer regions at a time, so that their names leave room for the plot."""
    if not isinstance(part, Curves) or part.x_names:
        return UNCHANGED
    if part.stacked:
        return View(count=_ROWS_AT_A_GLANCE, regressor="")
    page = page_of(part)
    widths = accumulate(min(len(page.names[i]), KEY_CHARACTERS) + 6 for i in page.shown)
    return View(count=sum(width <= _KEY_CHARACTERS_AT_A_GLANCE for width in widths) or None)
