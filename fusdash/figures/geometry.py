"""From pixels to a map's axes and back: millimetres where the grid is known, else pixel numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fusdash.model import Grid

PIXELS = Grid((1.0, 1.0))


def axis_titles(grid: Grid | None) -> tuple[str, str]:
    """The titles of the x and y axes."""
    unit = "mm" if grid else "pixels"
    return f"Lateral ({unit})", f"Depth ({unit})"


def to_axes(rows: ArrayLike, columns: ArrayLike, grid: Grid | None) -> tuple[np.ndarray, np.ndarray]:
    """The (x, y) of pixel positions."""
    (dy, dx), (y0, x0) = (grid or PIXELS).pixel_mm, (grid or PIXELS).origin_mm
    return x0 + dx * np.asarray(columns, float), y0 + dy * np.asarray(rows, float)


def to_pixels(x: ArrayLike, y: ArrayLike, grid: Grid | None) -> tuple[np.ndarray, np.ndarray]:
    """The (row, column) of points on the axes, not rounded."""
    (dy, dx), (y0, x0) = (grid or PIXELS).pixel_mm, (grid or PIXELS).origin_mm
    return (np.asarray(y, float) - y0) / dy, (np.asarray(x, float) - x0) / dx


def extent(shape: tuple[int, ...], grid: Grid | None) -> tuple[float, float, float, float]:
    """The left, right, bottom and top edges of an image (depth, lateral)."""
    x, y = to_axes([shape[0] - 0.5, -0.5], [-0.5, shape[1] - 0.5], grid)
    return float(x[0]), float(x[1]), float(y[0]), float(y[1])


def aspect(shape: tuple[int, ...], grid: Grid | None) -> float:
    """An image's true width over its height."""
    left, right, bottom, top = extent(shape, grid)
    return abs((right - left) / (bottom - top))


def position_text(voxel: Sequence[int], grid: Grid | None) -> str:
    """Where a voxel ([plane,] row, column) lies, in millimetres where they are known."""
    *plane, row, column = voxel
    x, y = to_axes(row, column, grid)
    within = f"depth {y:.2f} mm, lateral {x:.2f} mm" if grid else f"row {row}, column {column}"
    return f"plane {plane[0] + 1}, {within}" if plane else within


def mask_outline(inside: np.ndarray, grid: Grid | None) -> tuple[np.ndarray, np.ndarray]:
    """The (x, y) of the edges around a mask (depth, lateral), with NaN between loops."""
    from contourpy import contour_generator

    loops = [np.asarray(loop) for loop in contour_generator(z=np.pad(inside, 1).astype(float)).lines(0.5)]
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap, *(np.concatenate([loop, gap]) for loop in loops)]) - 1
    return to_axes(points[:, 1], points[:, 0], grid)
