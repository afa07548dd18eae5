"""Any part of a result as a figure, and which parts are shown together."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from fusdash.figures import theme
from fusdash.figures.curves import curves_figure, events_figure
from fusdash.figures.matrices import matrix_figure
from fusdash.figures.paging import page_of
from fusdash.figures.view import UNCHANGED, Shown, View
from fusdash.model import Component, InputError, Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Hrfs, Map, Matrix, Movie, Part, Table, TimeCourse


def plot_figure(shown: Shown) -> theme.Figure:
    """Of any part but a map, a movie or a table."""
    part, origin, view = shown.part, shown.origin, shown.view
    match part:
        case Curves():
            page = page_of(part, view)
            figure = curves_figure(
                page.part,
                events=origin.events,
                colors=origin.region_colors,
                regressors=shown.regressors,
                categories=None if part.stacked else page.shown,
            )
            for trace in figure["data"]:
                trace["visible"] = trace["legendgroup"] not in map(theme.escape, view.hidden)
            return figure
        case Matrix():
            return matrix_figure(part, view)
        case EventTrain():
            return events_figure(part, origin.events, last_time_s(origin))
    raise TypeError(f"{type(part).__name__} has no plot")


def shown_part(result: Result, index: int, view: View = UNCHANGED) -> Shown:
    """A part as it is drawn. A time course starts with a regressor under it, if there is one."""
    part, names = part_at(result, index), [one.name for one in result.origin.regressors]
    if view.regressor is None and names and isinstance(part, TimeCourse):
        preferred = [name for name in (part.component, *result.parameters.get("inputs", ())) if name in names]
        view = view.model_copy(update={"regressor": (preferred or names)[0]})
    return Shown(_with_titles(part, {one.name: one.title for one in result.components}), result.origin, view)


def _with_titles(part: Part, titles: Mapping[str, str]) -> Part:
    """Files name a component as scripts do, such as task_1. A figure names it as its page does."""
    match part:
        case EventTrain():
            labels = tuple(titles.get(label, label) for label in part.events.labels)
            return replace(part, events=replace(part.events, labels=labels))
        case Curves() if any(line.name in titles for line in part.lines):
            lines = (
                line if line.name == line.region else replace(line, name=titles.get(line.name, line.name))
                for line in part.lines
            )
            return replace(part, lines=tuple(lines))
        case Table():
            frame = part.frame.map(lambda cell: titles.get(cell, cell) if isinstance(cell, str) else cell)
            return replace(part, frame=frame.astype(part.frame.dtypes).rename(columns=titles))
    return part


def lead_component(result: Result) -> Component | None:
    """The one that the headline is about. Where a result does not say, the first that its headline names."""

    def place(component: Component) -> float:
        found = re.search(rf"(?<!\w){re.escape(component.title)}(?!\w)", result.headline, re.IGNORECASE)
        return found.start() if found else len(result.headline) + component.minor

    return find_component(result, result.lead) or min(result.components, key=place, default=None)


def component_noun(result: Result) -> str:
    """What the list holds. Release 1 did not store that."""
    names, origin = {component.name for component in result.components}, result.origin
    if result.component_noun == "component" and names:
        for noun, known in (("condition", origin.events.conditions), ("region", origin.region_colors)):
            if names <= set(known):
                return noun
    return result.component_noun


def sample_count(origin: Origin) -> int:
    return origin.shape[0] // ((origin.ensemble or 1) if origin.kind == "compound" else 1)


def last_time_s(origin: Origin) -> float:
    return max(sample_count(origin) - 1, 1) / origin.sample_rate_hz


def part_at(result: Result, index: int) -> Part:
    if not 0 <= index < len(result.parts):
        raise InputError("This result has no such figure or table. Reload its page.")
    return result.parts[index]


def map_at(result: Result, index: int) -> Map:
    part = part_at(result, index)
    if not isinstance(part, Map):
        raise InputError("That figure is not a map. Reload its page.")
    return part


def find_component(result: Result, name: str | None) -> Component | None:
    return next((component for component in result.components if component.name == name), None)


def parts_of(result: Result, component: str | None, *, diagnostic: bool = False) -> dict[int, Part]:
    """A component's parts, or for None those about the whole result, by their place in `result.parts`."""
    return {
        index: part
        for index, part in enumerate(result.parts)
        if part.component == component and part.diagnostic == diagnostic
    }


def reading_order(parts: dict[int, Part]) -> dict[int, Part]:
    """Where, when, then the rest: the first map, the first time course, the first HRFs."""
    leading = [
        next(
            (index for index, part in parts.items() if isinstance(part, kind) and not is_stacked(part)), None
        )
        for kind in (Map | Movie, TimeCourse, Hrfs)
    ]
    order = sorted(parts, key=lambda i: leading.index(i) if i in leading else len(leading))
    return {index: parts[index] for index in order}


def pack(widths: Mapping[int, float]) -> list[list[int]]:
    """Keys in rows of width 1 at most. Each joins the first row with room, which leaves few holes."""
    rows: list[list[int]] = []
    for key, width in widths.items():
        fitting = (row for row in rows if sum(widths[other] for other in row) + width <= 1.001)
        if (row := next(fitting, None)) is None:
            rows.append([key])
        else:
            row.append(key)
    return rows


def is_stacked(part: Part) -> bool:
    return isinstance(part, Curves) and part.stacked


def is_on_time_axis(part: Part) -> bool:
    return isinstance(part, TimeCourse | EventTrain)
