"""A map or a movie's frame as one flat picture with its marks: one rule for the screen and for print."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusdash.figures.geometry import aspect, extent, mask_outline
from fusdash.figures.shading import Shading, composite, part_shading, vessel_shading
from fusdash.figures.sheets import Sheet, Voxel, sheet_of
from fusdash.figures.view import Shown
from fusdash.model import Space
from fusdash.model.anatomy import Anatomy
from fusdash.model.findings import Origin
from fusdash.model.parts import Map, Movie
from fusdash.model.space import Side
from fusdash.numerics.spatial.regions import roi_weights

# A movie has no test to set a threshold by. This share of its scale lets the vessels show through.
_MOVIE_THRESHOLD = 0.25


class Outline(NamedTuple):
    name: str
    color: str
    x: np.ndarray  # with NaN between loops
    y: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    part: Map  # flat, with the threshold in force
    background: np.ndarray | None  # flat
    sheet: Sheet
    # Both from the whole volume or movie, so that a colour means the same in every plane and frame.
    shading: Shading
    vessels: Shading | None
    largest: float  # magnitude
    first_column: Side | None
    outlines: list[Outline]  # of ROIs
    anatomy: Anatomy | None  # whose areas are to be outlined
    at: Voxel  # the (plane, row, column) that the plane or the cuts go through
    frame: int
    caption: str  # which plane or time it is

    @property
    def aspect(self) -> float:
        return aspect(self.part.values.shape, self.sheet.grid)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return extent(self.part.values.shape, self.sheet.grid)

    def pixels(self) -> np.ndarray:
        """The thresholded map over the vessels, as bytes (row, column, 3)."""
        return composite(self.part, self.background, self.shading, self.vessels)


def scene_of(shown: Shown) -> Scene:
    """Without a choice, it shows the plane and the time of the strongest value."""
    whole, origin, view = shown.part, shown.origin, shown.view
    assert isinstance(whole, Map | Movie)
    if isinstance(whole, Movie):
        largest = part_shading(whole).high
        frame = _first_frame(whole, largest) if view.frame is None else view.frame
        frame = int(np.clip(frame, 0, len(whole.values) - 1))
        threshold, captions = float(f"{_MOVIE_THRESHOLD * largest:.2g}"), [f"{whole.times_s[frame]:.3g} s"]
        part = Map(title=whole.title, values=whole.values[frame], label=whole.label, threshold=threshold)
    else:
        part, frame, captions, largest = whole, 0, [], float(_magnitudes(whole.values).max(initial=0))
    space = space_of(part.values.shape, origin)
    lengths = (space.plane_count, *space.shape[-2:])
    strongest = (
        np.unravel_index(_magnitudes(part.values).argmax(), lengths) if largest else np.array(lengths) // 2
    )
    at = tuple(
        int(np.clip(default if chosen is None else chosen, 0, length - 1))
        for chosen, default, length in zip(
            (view.plane, view.row, view.column), strongest, lengths, strict=True
        )
    )
    sheet = sheet_of(space, view.layout, at)
    if space.plane_count > 1 and sheet.layout == "plane":
        captions.insert(0, f"Plane {at[0] + 1} of {space.plane_count}")
    background = (
        origin.background
        if origin.background is not None and origin.background.shape == space.shape
        else None
    )
    threshold_in_force = part.threshold if view.threshold is None else abs(view.threshold)
    return Scene(
        part=replace(part, values=sheet.image(part.values), threshold=threshold_in_force, members=None),
        background=None if background is None else sheet.image(background),
        sheet=sheet,
        shading=part_shading(whole, origin.region_colors, view),
        vessels=None if background is None else vessel_shading(background),
        largest=largest,
        first_column=space.first_column,
        outlines=_outlines(shown, sheet, space),
        anatomy=space.anatomy if view.outlines == "atlas" else None,
        at=at,
        frame=frame,
        caption=", ".join(captions),
    )


def space_of(shape: tuple[int, ...], origin: Origin) -> Space:
    """The recording's, unless the map is on another grid of pixels."""
    return origin.space if origin.space.shape == shape else Space(shape, origin.space.affine)


def scale_bar(left: float, right: float, bottom: float, top: float) -> tuple[float, float, float, str]:
    """Start, end, height and text of a round length at the foot of a view. assets/panels.js agrees."""
    most = (right - left) / 4
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= most)
    end = right - 0.1 * (right - left)
    return end - length, end, bottom + 0.04 * (top - bottom), f"{length:g} mm"


def _magnitudes(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.abs(values.astype(float)), posinf=0)


def _first_frame(movie: Movie, limit: float) -> int:
    if movie.start_s is not None:
        return int(np.abs(movie.times_s - movie.start_s).argmin())
    return int(np.argmax([np.square(_magnitudes(frame).clip(max=limit)).sum() for frame in movie.values]))


def _outlines(shown: Shown, sheet: Sheet, space: Space) -> list[Outline]:
    found = []
    for roi in shown.origin.rois * (shown.view.outlines == "rois") if shown.rois is None else shown.rois:
        inside = sheet.image(roi_weights(roi, space.shape)) > 0
        if inside.any():
            found.append(Outline(roi.name, roi.color, *mask_outline(inside, sheet.grid)))
    return found
