"""Any part of a result as a figure, and which parts are shown together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fusdash.figures import theme
from fusdash.figures.curves import curves_figure, events_figure
from fusdash.figures.maps import map_figure, matrix_figure
from fusdash.model import Component, InputError, Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Hrfs, Line, Map, Matrix, Part, TimeCourse


def part_figure(part: Part, origin: Origin) -> theme.Figure:
    match part:
        case Map():
            background = background_of(part, origin)
            return map_figure(background, part, grid=origin.grid, colors=origin.region_colors)
        case Curves():
            return curves_figure(part, events=origin.events, colors=origin.region_colors)
        case Matrix():
            return matrix_figure(part)
        case EventTrain():
            return events_figure(part, origin.events, last_time_s(origin))
    raise TypeError(f"{type(part).__name__} has no figure")


def background_of(part: Map, origin: Origin) -> np.ndarray | None:
    """The vessels, unless the map is on another grid of pixels."""
    fits = origin.background is not None and origin.background.shape == part.values.shape
    return origin.background if fits else None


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
        for kind in (Map, TimeCourse, Hrfs)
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


def pixel_hrf(result: Result, part: Map, row: int, column: int) -> Hrfs:
    """The HRF that a map holds for one of its pixels."""
    hrfs = result.arrays[part.pixel_hrfs or ""]
    if not (0 <= row < hrfs.shape[1] and 0 <= column < hrfs.shape[2]):
        raise InputError("That point lies outside the image. Click on the brain.")
    step_s = part.pixel_hrf_step_s or 1 / result.origin.sample_rate_hz
    title = f"HRF at row {row}, column {column}"
    return Hrfs(title=title, x=np.arange(len(hrfs)) * step_s, lines=(Line("HRF", hrfs[:, row, column]),))
