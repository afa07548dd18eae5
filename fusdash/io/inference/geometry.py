"""Which plane is read, and where its pixels lie."""

from __future__ import annotations

from fusdash.io import names
from fusdash.io.contents import grid_from_axes
from fusdash.io.faults import Question
from fusdash.io.inference.source import Source
from fusdash.model import Grid

_MOST_CHOICES = 1000
# No probe has pixels outside this range, so coordinates that imply them have another unit.
_PIXEL_RANGE_MM = 0.002, 5.0


def choose_plane(source: Source) -> int:
    """The stored index of the plane that the user counts from 1, in spatial order where that is known."""
    count, wanted = source.length("plane"), source.options.plane
    if (wanted or 1) > count or (wanted is None and count > 1):
        has = f"has {count} planes. Choose one from 1 to {count}" if count > 1 else "has only plane 1"
        choices = [str(plane + 1) for plane in range(min(count, _MOST_CHOICES))]
        raise Question("plane", f"'{source.data.key}' {has}.", choices)
    order, index = source.data.layout.plane_order, (wanted or 1) - 1
    return order[index] if order and len(order) == count else index


def choose_grid(source: Source) -> Grid | None:
    grid = _stated_grid(source) or _coordinate_grid(source)
    if source.options.pixel_mm is None:
        source.log.note(source.data.layout.grid_caveat)
        return grid
    down, across = map(float, source.options.pixel_mm.split(","))
    return Grid((down, across), grid.origin_mm if grid else (0.0, 0.0))


def _stated_grid(source: Source) -> Grid | None:
    """The layout's grid, if the chosen axes keep or swap its depth and lateral."""
    grid, stated = source.data.layout.grid, source.data.layout.axes
    if grid is None or stated is None or len(stated) != len(source.axes):
        return grid
    now = [stated[source.axes.index(axis)] for axis in ("depth", "lateral")]
    if now == ["lateral", "depth"]:
        return Grid(grid.pixel_mm[::-1], grid.origin_mm[::-1])
    return grid if now == ["depth", "lateral"] else None


def _coordinate_grid(source: Source) -> Grid | None:
    depth, lateral = (
        next(
            (v.file.vector(v.name) for v in source.vectors(words) if v.array.size == source.length(axis)),
            None,
        )
        for axis, words in (("depth", names.DEPTH_AXIS), ("lateral", names.LATERAL_AXIS))
    )
    grid = grid_from_axes(depth, lateral)
    if grid is None or grid.pixel_mm == (1.0, 1.0):  # these only number the pixels
        return None
    smallest, largest = _PIXEL_RANGE_MM
    if smallest <= max(grid.pixel_mm) <= largest:
        return grid
    scale, unit = (1000.0, "metres") if max(grid.pixel_mm) < smallest else (0.001, "micrometres")
    source.log.note(f"The depth and lateral coordinates were taken to be in {unit}.")
    (down, across), (top, left) = grid.pixel_mm, grid.origin_mm
    return Grid((down * scale, across * scale), (top * scale, left * scale))
