"""The reading options that put a recording on an atlas."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fusdash.io.atlas.library import open_atlas
from fusdash.io.atlas.regions import area_rois, atlas_rois, placed
from fusdash.io.atlas.transforms import lattice_of, own_sform, read_transform, to_atlas
from fusdash.io.faults import listing
from fusdash.model import InputError, Recording
from fusdash.model.roi import with_added


def with_atlas(
    recording: Recording,
    atlas: str | os.PathLike[str] | None,
    transform: str | os.PathLike[str] | None = None,
    regions: Sequence[str] = (),
    plane_mm: float | None = None,
) -> Recording:
    """The recording placed by `transform`, else by the placement or the sform that it has, with atlas ROIs.

    Without `regions`, a recording that has no ROIs gets every area in view.
    """
    if recording.kind == "regions":
        raise InputError(f"'{recording.name}' holds region series and no images, so it cannot be placed.")
    space, notes = recording.space, list(recording.notes)
    given = None if transform is None else read_transform(Path(transform))
    name = atlas or (given and given.atlas) or (space.placement and space.placement.atlas)
    if not name:
        raise InputError("No atlas is named. Give one with --atlas; `fusdash atlas list` shows their names.")
    opened = open_atlas(name)
    if given or not (space.placement and space.placement.atlas == opened.name):
        affine, note = to_atlas(given or own_sform(space), space, opened, plane_mm)
        if space.first_column and (affine[0, 2] > 0) != (space.first_column == "left"):
            raise InputError("The transform swaps the left and right that were confirmed. Check both.")
        space = placed(space, opened, affine, lattice_of(given, space, plane_mm) if given else None)
        notes += filter(None, [note])
    rois, missing = atlas_rois(opened, space, regions)
    if missing:
        notes.append(f"These regions of the atlas are not in view: {listing(missing)}.")
    if not (regions or recording.rois) and (anatomy := space.anatomy):
        rois = area_rois(anatomy)
    return replace(recording, space=space, rois=tuple(with_added(recording.rois, rois)), notes=tuple(notes))
