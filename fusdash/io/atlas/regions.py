"""A recording in an atlas: the area of each voxel, and structures as named ROIs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import affine_transform

from fusdash.model import InputError, Roi, Space
from fusdash.model.anatomy import Anatomy
from fusdash.model.atlas import Atlas
from fusdash.model.roi import PALETTE
from fusdash.model.space import Affine, Placement, as_affine
from fusdash.numerics.spatial.resampling import mapped, nearest_values

SIDES = ("left", "right")


def sided_labels(
    atlas: Atlas, to_atlas: np.ndarray, shape: Sequence[int], lattice: Affine | None = None
) -> np.ndarray:
    """For each voxel of `shape`, twice its label, and 1 more if it lies in the right hemisphere."""
    volume = (1, *shape)[-3:]
    to_index = np.linalg.solve(atlas.affine, to_atlas)
    if lattice is None:
        at = tuple(np.indices(volume, sparse=True))
        labels = affine_transform(atlas.labels, to_index, output_shape=volume, order=0, mode="grid-constant")
    else:
        nearest = np.floor(mapped(np.array(lattice), np.indices(volume)) + 0.5 + 1e-6)
        at = tuple(mapped(np.linalg.inv(lattice), nearest))
        labels = nearest_values(atlas.labels, mapped(to_index, np.array(at)))
    x = to_atlas[0, 3] + sum(step * index for step, index in zip(to_atlas[0, :3], at, strict=True))
    return (2 * labels.astype(np.int32) + ((x > 0) & (labels > 0))).reshape(shape)


def anatomy_of(
    atlas: Atlas, to_atlas: np.ndarray, shape: Sequence[int], lattice: Affine | None = None
) -> Anatomy:
    labels, right = np.divmod(sided_labels(atlas, to_atlas, shape, lattice), 2)
    areas = 2 * atlas.area_labels[labels].astype(np.int32) + right
    present = np.flatnonzero(np.bincount(areas.ravel())[1:]) + 1
    named = [(atlas.structure(area // 2), SIDES[area % 2]) for area in present.tolist()]
    return Anatomy.pack(
        np.searchsorted(present, areas, side="right"),
        [f"{structure.acronym} {side}" for structure, side in named],
        [f"{structure.name}, {side}" for structure, side in named],
    )


def placed(space: Space, atlas: Atlas, to_atlas: np.ndarray, lattice: Affine | None = None) -> Space:
    """`space` in the atlas. `to_atlas` leads from (plane, depth, lateral, 1) indices to the atlas's mm."""
    affine = as_affine(to_atlas)
    anatomy = anatomy_of(atlas, np.array(affine), space.shape, lattice)
    if not anatomy.names:
        raise InputError(f"In this position the recording lies outside the brain of '{atlas.name}'. Move it.")
    return replace(space, placement=Placement(atlas.name, affine, anatomy, lattice))


def voxel_counts(atlas: Atlas, space: Space) -> np.ndarray:
    """How many voxels each structure has in view with all its parts, as (label, side)."""
    own = np.bincount(_labels(atlas, space).ravel(), minlength=2 * len(atlas.lineages)).reshape(-1, 2)
    counts = np.zeros_like(own)
    for label in np.flatnonzero(own.any(axis=1)):
        counts[list(atlas.lineages[label])] += own[label]
    return counts


def atlas_rois(atlas: Atlas, space: Space, names: Sequence[str]) -> tuple[list[Roi], list[str]]:
    """ROIs for names such as "VISp left", or "VISp" for both sides as one; and the names not in view."""
    labels = _labels(atlas, space)
    inside = np.argwhere(labels)
    values = labels[tuple(inside.T)]
    rois: dict[str, Roi] = {}
    missing = []
    for name in names:
        label, sides = structure_and_sides(atlas, name)
        points = inside[np.outer(atlas.within(label), [side in sides for side in SIDES]).ravel()[values]]
        title = atlas.structure(label).acronym + (f" {sides[0]}" if len(sides) == 1 else "")
        if len(points):
            rois[title] = Roi(title, "pixels", points, PALETTE[len(rois) % len(PALETTE)])
        else:
            missing.append(name)
    return list(rois.values()), missing


def area_rois(anatomy: Anatomy, sides: Sequence[str] = SIDES) -> list[Roi]:
    """Every outlined area as an ROI, none within another. The side "" joins left and right."""
    masks: dict[str, list[int]] = {}
    for label in np.unique(anatomy.labels[anatomy.labels > 0]):
        name = anatomy.names[label - 1]
        acronym, _, side = name.rpartition(" ")
        if side in sides or "" in sides:
            masks.setdefault(name if side in sides else acronym, []).append(label)
    return [
        Roi.from_mask(name, np.isin(anatomy.labels, labels), PALETTE[number % len(PALETTE)])
        for number, (name, labels) in enumerate(masks.items())
    ]


def structure_and_sides(atlas: Atlas, name: str) -> tuple[int, tuple[str, ...]]:
    """The whole name is tried first, since some atlases have a label for each side."""
    try:
        return atlas.find(name.strip()), SIDES
    except InputError:
        rest, _, side = name.strip().rpartition(" ")
        if side.lower() not in SIDES:
            raise
        return atlas.find(rest.rstrip(", ")), (side.lower(),)


def _labels(atlas: Atlas, space: Space) -> np.ndarray:
    if space.placement is None or space.placement.atlas != atlas.name:
        raise InputError(f"The recording is not placed on the atlas '{atlas.name}'. Place it there first.")
    return sided_labels(atlas, np.array(space.placement.affine), space.shape, space.placement.lattice)
