"""Small pictures of parts, for lists and galleries."""

from __future__ import annotations

import math
from dataclasses import replace
from urllib.parse import quote

import numpy as np

from fusdash.figures.lines import peak_indices, strokes
from fusdash.figures.parts import parts_of, reading_order
from fusdash.figures.scenes import Scene, scene_of
from fusdash.figures.view import Shown, View
from fusdash.model import InputError, Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, Map

MOST_MEMBERS = 40
_SHEET_COLUMNS, _SHEET_GAP, _TILE_WIDTH = 8, 6, 192
_ONE_PLANE = View(layout="plane")
_SPARKLINE_SIZE = (96, 64)


def pictured_part(result: Result, component: str) -> tuple[int, Map | Curves | None]:
    """The part that tells a component from the others best, and its index."""
    for index, part in reading_order(parts_of(result, component)).items():
        if isinstance(part, Curves) or (isinstance(part, Map) and part.scale != "classes"):
            return index, part
    return -1, None


def thumbnail(part: Map, origin: Origin, view: View = _ONE_PLANE) -> np.ndarray:
    """The thresholded map over the vessels, as bytes (row, column, 3). Of a volume, its strongest plane."""
    return at_true_shape(scene_of(Shown(part, origin, view)), _TILE_WIDTH)


def at_true_shape(scene: Scene, width: int) -> np.ndarray:
    """The scene's pixels, repeated or left out to make them square."""
    height = round(width / np.clip(scene.aspect, 0.25, 8))
    rows, columns = (
        ((np.arange(count) + 0.5) * length / count).astype(int)
        for count, length in zip((height, width), scene.part.values.shape, strict=True)
    )
    return scene.pixels()[np.ix_(rows, columns)]


def member_sheet(part: Map, origin: Origin) -> np.ndarray:
    """The first members' maps side by side, with clear gaps, as bytes (row, column, 4)."""
    if part.members is None or not len(part.members):
        raise InputError("This map has no members. Reload the page.")
    view = View(layout="plane", plane=scene_of(Shown(part, origin)).at[0])
    tiles = [thumbnail(replace(part, values=values), origin, view) for values in part.members[:MOST_MEMBERS]]
    height, width = np.add(tiles[0].shape[:2], _SHEET_GAP)
    sheet = np.zeros((height * math.ceil(len(tiles) / _SHEET_COLUMNS), width * _SHEET_COLUMNS, 4), np.uint8)
    for number, tile in enumerate(tiles):
        top, left = np.multiply(divmod(number, _SHEET_COLUMNS), (height, width))
        sheet[top : top + tile.shape[0], left : left + tile.shape[1]] = np.dstack(
            [tile, np.full(tile.shape[:2], 255)]
        )
    return sheet[:-_SHEET_GAP, :-_SHEET_GAP]


def sparkline_address(part: Curves, origin: Origin) -> str:
    """The part's estimates without axes, as an address that an image element can show."""
    width, height = _SPARKLINE_SIZE
    drawn = [s for s in strokes(part, origin.region_colors) if s.line.role == "estimate" and s.row == 0][:6]
    drawn = [stroke for stroke in drawn if np.isfinite(stroke.line.y).any()]
    low = min((np.nanmin(stroke.line.y) for stroke in drawn), default=0)
    span = max((np.nanmax(stroke.line.y) for stroke in drawn), default=0) - low or 1
    paths = []
    for stroke in drawn:
        keep = peak_indices(stroke.line.y, 2 * width)
        x, y = (
            3 + (width - 6) * keep / max(keep[-1], 1),
            12 + (height - 24) * (1 - (stroke.line.y[keep] - low) / span),
        )
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True) if np.isfinite(b))
        paths.append(f"<polyline points='{points}' fill='none' stroke='{stroke.color}'/>")
    image = f"<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}'>{''.join(paths)}</svg>"
    return f"data:image/svg+xml,{quote(image, safe=' ,=/:')}"
