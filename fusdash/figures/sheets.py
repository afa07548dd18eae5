"""A volume laid out flat, so that every figure of it is an ordinary two-dimensional image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusdash.figures.geometry import PIXELS, aspect, to_axes, to_pixels
from fusdash.model import Grid, Space
from fusdash.model.space import Side

Layout = Literal["montage", "plane", "cuts"]
Voxel = tuple[int, ...]  # ([plane,] row, column)
LAYOUT_NAMES: dict[Layout, str] = {"montage": "All planes", "plane": "One plane", "cuts": "Three cuts"}
_MOST_TILES = 20
_MONTAGE_ASPECT = 1.25


@dataclass(frozen=True, eq=False)
class Sheet:
    """Which voxel each pixel of the flat image shows. Positions on it are (x, y) on the figure's axes."""

    layout: Layout
    shape: tuple[int, ...]  # of the plane or volume
    voxels: np.ndarray  # (row, column): flat indices into `shape`, and -1 in the gaps
    grid: Grid | None
    labels: tuple[tuple[float, float, str], ...] = ()  # at the top left corner of each tile
    rules: tuple[tuple[float, float, float, float], ...] = ()  # x0, y0, x1, y1 of the lines through the cuts

    def image(self, values: np.ndarray) -> np.ndarray:
        """`values` ([plane,] depth, lateral) as the flat image, with NaN in the gaps."""
        return np.where(self.voxels >= 0, np.ravel(values)[self.voxels], np.nan)

    def voxel_at(self, x: float, y: float) -> Voxel | None:
        """The voxel under a click; None in a gap or outside."""
        row, column = np.rint(to_pixels(x, y, self.grid)).astype(int)
        inside = 0 <= row < self.voxels.shape[0] and 0 <= column < self.voxels.shape[1]
        if not inside or self.voxels[row, column] < 0:
            return None
        return tuple(map(int, np.unravel_index(self.voxels[row, column], self.shape)))


def layouts_of(space: Space) -> tuple[Layout, ...]:
    """The ways to show it, the best first. Cuts across planes need planes about as close as the pixels."""
    if space.plane_count == 1:
        return ("plane",)
    return ("cuts", "montage", "plane") if space.is_dense else ("montage", "plane")


def sheet_of(space: Space, layout: Layout | None = None, at: Voxel | None = None) -> Sheet:
    """`at` is the voxel that the plane or the cuts go through; by default the middle one."""
    layout = layout if layout is not None and layout in layouts_of(space) else layouts_of(space)[0]
    index = np.arange(math.prod(space.shape)).reshape(-1, *space.shape[-2:])
    wanted = np.array(index.shape) // 2 if at is None or len(at) != 3 else at
    plane, row, column = np.clip(wanted, 0, np.array(index.shape) - 1).tolist()
    if layout == "plane":
        return Sheet(layout, space.shape, index[plane], space.grid)
    return _montage(space, index) if layout == "montage" else _cuts(space, index, plane, row, column)


def side_marks(sheet: Sheet, first_column: Side | None) -> list[tuple[float, float, str]]:
    """L and R at the lower corners of the first tile, once the user has confirmed the animal's sides."""
    if first_column is None:
        return []
    x, y = to_axes(sheet.shape[-2] - 0.5, [-0.5, sheet.shape[-1] - 0.5], sheet.grid)
    letters = "LR" if first_column == "left" else "RL"
    return [(float(edge), float(y), letter) for edge, letter in zip(x, letters, strict=True)]


def _montage(space: Space, index: np.ndarray) -> Sheet:
    """Of very many planes, evenly spaced ones."""
    planes = np.unique(np.linspace(0, len(index) - 1, _MOST_TILES).round().astype(int))
    ratio, (height, width) = aspect(index.shape[1:], space.grid), index.shape[1:]
    rows = int(np.clip(round(math.sqrt(len(planes) * ratio / _MONTAGE_ASPECT)), 1, len(planes)))
    across, gap = math.ceil(len(planes) / rows), _gap(index)
    voxels = np.full((math.ceil(len(planes) / across) * (height + gap), across * (width + gap)), -1)
    labels = []
    for number, plane in enumerate(planes):
        top, left = number // across * (height + gap), number % across * (width + gap)
        voxels[top : top + height, left : left + width] = index[plane]
        labels.append((*_point(top - 0.5, left - 0.5, space), str(plane + 1)))
    return Sheet("montage", space.shape, voxels[:-gap, :-gap], space.grid, tuple(labels))


def _cuts(space: Space, index: np.ndarray, plane: int, row: int, column: int) -> Sheet:
    """The plane, the view from the side to its right, and the view from above below it, all to one scale."""
    count, height, width = index.shape
    plane_mm = 1.0 if space.voxel_mm is None else space.voxel_mm[0]
    down, across = (max(count, round(count * plane_mm / step)) for step in (space.grid or PIXELS).pixel_mm)
    top, left = height + _gap(index), width + _gap(index)
    voxels = np.full((top + down, left + across), -1)
    voxels[:height, :width] = index[plane]
    voxels[:height, left:] = index[(2 * np.arange(across) + 1) * count // (2 * across), :, column].T
    voxels[top:, :width] = index[(2 * np.arange(down) + 1) * count // (2 * down), row]
    corners = {f"Plane {plane + 1}": (0, 0), "From the side": (0, left), "From above": (top, 0)}
    plane_row, plane_column = (s + (plane + 0.5) * n / count - 0.5 for s, n in ((top, down), (left, across)))
    rules = [
        ((row, -0.5), (row, left + across - 0.5)),
        ((-0.5, column), (top + down - 0.5, column)),
        ((plane_row, -0.5), (plane_row, width - 0.5)),
        ((-0.5, plane_column), (height - 0.5, plane_column)),
    ]
    return Sheet(
        "cuts",
        space.shape,
        voxels,
        space.grid,
        tuple((*_point(r - 0.5, c - 0.5, space), name) for name, (r, c) in corners.items()),
        tuple((*_point(*start, space), *_point(*end, space)) for start, end in rules),
    )


def _gap(index: np.ndarray) -> int:
    return max(1, round(0.02 * max(index.shape[1:])))


def _point(row: float, column: float, space: Space) -> tuple[float, float]:
    x, y = to_axes(row, column, space.grid)
    return float(x), float(y)
