"""What the Atlas and Register tabs change in a recording. Each returns a message and its tone."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from fusdash.io.atlas.regions import SIDES, area_rois, atlas_rois, placed, structure_and_sides
from fusdash.io.faults import listing
from fusdash.model import InputError, Roi, Space
from fusdash.model.atlas import Atlas
from fusdash.model.roi import with_added
from fusdash.model.space import Affine, Side
from fusdash.model.wording import counted
from fusdash.views.session import current_space

Message = tuple[str, Literal["success", "warning"]]


def image_space(recording_id: str) -> Space:
    recording = current_space().recordings.open(recording_id)
    assert recording.image_shape  # Region series are refused here.
    return recording.space


def save_placement(
    recording_id: str, atlas: Atlas, affine: np.ndarray, side: Side | None, lattice: Affine | None = None
) -> Message:
    """ROIs that came from the atlas, and were not changed since, follow it to the new position."""
    recordings = current_space().recordings
    old = image_space(recording_id)
    new = replace(placed(old, atlas, affine, lattice), first_column=side)
    rois, _ = recordings.rois(recording_id)
    moved, lost = _followed(rois, atlas, old, new)
    recordings.edit_space(recording_id, lambda _: new)
    if moved or lost:
        recordings.edit_rois(
            recording_id, lambda now: [moved.get(roi.id, roi) for roi in now if roi.name not in lost]
        )
    text = "The position was saved." + (
        f" {counted(len(moved), 'ROI')} from the atlas moved with it." if moved else ""
    )
    if lost:
        return f"{text} These are no longer in view, and were removed: {listing(lost)}.", "warning"
    return text, "success"


def add_regions(
    recording_id: str, atlas: Atlas, labels: Sequence[int] | None, sides: Sequence[str]
) -> Message:
    """Structures as ROIs, or with no `labels` every area. The side "" joins left and right."""
    space = image_space(recording_id)
    if labels is None and space.anatomy:
        return add_rois(recording_id, area_rois(space.anatomy, sides), [])
    known = [label for label in labels or () if 0 < label <= len(atlas.structures)]
    names = [f"{atlas.structure(label).acronym} {side}".strip() for label in known for side in sides]
    return add_rois(recording_id, *atlas_rois(atlas, space, names))


def add_rois(recording_id: str, rois: Sequence[Roi], missing: Sequence[str]) -> Message:
    recordings = current_space().recordings
    present = {(roi.name, roi.points) for roi in recordings.rois(recording_id)[0]}
    new = [roi for roi in rois if (roi.name, roi.points) not in present]
    recordings.edit_rois(recording_id, lambda old: with_added(old, new))
    text = (
        f"Added {counted(len(new), 'ROI')}: {listing([roi.name for roi in new], 4)}."
        if new
        else "No ROI is new."
    )
    return (f"{text} Not in view: {listing(missing)}.", "warning") if missing else (text, "success")


def _followed(rois: Sequence[Roi], atlas: Atlas, old: Space, new: Space) -> tuple[dict[str, Roi], list[str]]:
    """By id, the atlas's ROIs in the new position; and the names of those that it leaves out of view."""
    if not (old.placement and old.placement.atlas == atlas.name):
        return {}, []
    named = [roi for roi in rois if roi.shape == "pixels" and _is_region(atlas, roi.name)]
    moved, lost = {}, []
    for before, after in zip(
        *(_readings(atlas, space, [roi.name for roi in named]) for space in (old, new)), strict=True
    ):
        for roi in named:
            if roi.id not in moved and roi.name in before and before[roi.name].points == roi.points:
                if roi.name in after:
                    moved[roi.id] = replace(roi, points=after[roi.name].points)
                elif roi.name not in lost:
                    lost.append(roi.name)
    return moved, lost


def _readings(atlas: Atlas, space: Space, names: Sequence[str]) -> list[dict[str, Roi]]:
    """An ROI of the atlas is a structure with all its parts, or an outlined area."""
    areas = [
        roi for sides in (SIDES, [""]) if space.anatomy and names for roi in area_rois(space.anatomy, sides)
    ]
    return [{roi.name: roi for roi in rois} for rois in (atlas_rois(atlas, space, names)[0], areas)]


def _is_region(atlas: Atlas, name: str) -> bool:
    with suppress(InputError):
        return bool(structure_and_sides(atlas, name))
    return False
