"""An atlas from a BrainGlobe folder, or from a volume of labels with a table of names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusdash.io.atlas import brainglobe, volumes
from fusdash.io.atlas.structures import read_structures
from fusdash.io.contents import stem
from fusdash.io.faults import listing
from fusdash.model import InputError
from fusdash.model.atlas import Atlas, Structure

# Bregma is no part of the Allen frame. This usual choice counts from its front and its top, on its midline.
_ALLEN_BREGMA_MM = (5.4, 0.332)
_MOST_UNNAMED = 0.1  # of the labels; more mean that the table is another atlas's


def read_atlas(
    paths: Sequence[Path],
    *,
    name: str | None = None,
    orientation: str | None = None,
    voxel_mm: float | None = None,
    bregma: Sequence[float] | None = None,
    confined: bool = False,
) -> Atlas:
    """`bregma` is a voxel's three indices in the file. If `confined`, nothing beside `paths` is opened."""
    if missing := [path.name for path in paths if not path.exists()]:
        raise InputError(f"'{missing[0]}' does not exist. Check its name and folder.")
    if voxel_mm is not None and not 0.001 <= voxel_mm <= 5:
        raise InputError(f"The voxel size is {voxel_mm:g} mm. Give it in mm, such as 0.025.")
    notes: list[str] = []
    if description := brainglobe.find_description(paths, name):
        found = brainglobe.read_brainglobe(description, paths if confined else None)
        volume, table, name = found.volume, found.table, name or found.name
        structures, file_affine = read_structures(table)[0], found.file_affine
    else:
        labels_file, table = _volume_and_table(paths)
        structures, notes = read_structures(table)
        volume, name = volumes.read_volume(labels_file), name or stem(labels_file)
        file_affine = volume.affine  # type: ignore[assignment]
    affine = volumes.oriented(volume, orientation, voxel_mm, notes)
    labels, structures = _numbered(volume.values, structures, table, notes)
    atlas = Atlas(name=name, labels=labels, structures=structures, affine=affine, file_affine=file_affine)
    assert atlas.lineages  # A circle among the parents is refused here, not on a page later.
    return _with_origin(atlas, bregma, notes)


def _volume_and_table(paths: Sequence[Path]) -> tuple[Path, Path]:
    files = [file for path in paths for file in (sorted(path.glob("[!.]*")) if path.is_dir() else [path])]
    labels = [file for file in files if file.name.lower().endswith(volumes.SUFFIXES)]
    tables = [file for file in files if file not in labels]
    if len(labels) != 1 or len(tables) != 1:
        raise InputError(
            "An atlas is a BrainGlobe folder, or two files: a volume of labels (NIfTI, NRRD or TIFF) and a "
            f"table of their names. Found: {listing([file.name for file in files]) or 'nothing'}."
        )
    return labels[0], tables[0]


def _numbered(
    values: np.ndarray, structures: tuple[Structure, ...], table: Path, notes: list[str]
) -> tuple[np.ndarray, tuple[Structure, ...]]:
    """Labels that count the structures from 1. They take half the room of Allen's ids, and suit look-up."""
    turned = values.flags.f_contiguous
    slabs = values.T if turned else values
    present = np.unique(
        np.concatenate(
            [np.unique(slab[:, 1:][slab[:, 1:] != slab[:, :-1]]) for slab in slabs] + [slabs[..., 0].ravel()]
        )
    )
    if values.dtype.kind not in "iuf" or not np.isfinite(present).all() or (present % 1).any():
        raise InputError(
            "The volume holds values that are not whole numbers. Give the labels, not the template."
        )
    if values.dtype.kind == "f" and values.itemsize == 4 and present.max() > 2**24:
        raise InputError("The labels are 32-bit floats, which round the larger ids. Give a file of integers.")
    ids = [int(value) for value in present]
    known = {0, *(structure.id for structure in structures)}
    unnamed = [value for value in ids if value not in known]
    if not any(ids):
        raise InputError("The volume holds no label but 0. Give the atlas's annotation.")
    if len(unnamed) > max(1, _MOST_UNNAMED * len(ids)):
        raise InputError(
            f"'{table.name}' does not name {len(unnamed)} of the {len(ids)} values in the volume "
            f"({listing(list(map(str, unnamed)))}). Give the table that belongs to this volume."
        )
    if unnamed:
        notes.append(f"'{table.name}' does not name the labels {listing(list(map(str, unnamed)))}.")
    structures += tuple(Structure(value, f"Label {value}", f"Label {value}") for value in unnamed)
    label_of = {structure.id: label for label, structure in enumerate(structures, start=1)}
    lookup = np.array([label_of.get(value, 0) for value in ids], np.uint16)
    labels = np.empty(slabs.shape, np.uint16)
    for number, slab in enumerate(slabs):
        labels[number] = lookup[np.searchsorted(present, slab)]
    return labels.T if turned else labels, structures


def _with_origin(atlas: Atlas, bregma: Sequence[float] | None, notes: list[str]) -> Atlas:
    low, high = atlas.bounds_mm
    is_allen = volumes.is_allen(atlas)
    if bregma is not None:
        shape = atlas.labels.shape
        if len(bregma) != 3 or not all(
            math.isfinite(i) and -n < i < 2 * n for i, n in zip(bregma, shape, strict=True)
        ):
            raise InputError(
                "Bregma lies far from the volume. Give its voxel as three indices, counted from 0."
            )
        origin = atlas.affine[:3] @ [*bregma, 1]
    elif is_allen:
        origin = np.array([(low[0] + high[0]) / 2, *(high[1:] - _ALLEN_BREGMA_MM)])
        notes.append("Bregma was put 5.4 mm behind the front of the Allen volume, and 0.33 mm below its top.")
    else:
        filled = [np.flatnonzero(atlas.labels.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        ends = atlas.affine[:3] @ [*(indices[[0, -1]] for indices in filled), (1, 1)]
        origin = np.array([*ends[:2].mean(axis=1), ends[2].max()])
        notes.append(
            "The position of bregma is not known, so positions count from the top centre of the brain. "
            "To count from bregma, add the atlas again with bregma's voxel."
        )
    affine = atlas.affine.copy()
    affine[:3, 3] -= origin
    return replace(atlas, affine=affine, has_bregma=is_allen or bregma is not None, notes=tuple(notes))
