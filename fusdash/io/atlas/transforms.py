"""Placements that other programs made, and fusdash's own file of one.

Each becomes an affine from a recording's (plane, depth, lateral, 1) indices to an atlas's mm.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.atlas.regions import sided_labels
from fusdash.io.atlas.volumes import axis_aligned, is_allen
from fusdash.io.contents import Contents
from fusdash.io.detection import read_file
from fusdash.io.faults import reading, shape_text
from fusdash.io.nifti_headers import (
    MILLIMETRES,
    from_file_indices,
    millimetres_of,
    read_header,
    upright_geometry,
)
from fusdash.model import InputError, Space
from fusdash.model.atlas import Atlas
from fusdash.model.errors import require_readable_format
from fusdash.model.space import Affine, as_affine

FORMAT_VERSION = 1
# From Iconeus's brain space, whose unit is 4 mm, to mm behind, below and right of Allen's first corner.
_FROM_ICONEUS = np.array([[0, -4, 0, 5.5], [0, 0, -4, 5.3], [-4, 0, 0, 6.1], [0, 0, 0, 1]])
_ICONEUS_DOUBT = "Iconeus's brain coordinates fit this atlas only roughly, and may mirror it."
_TRANSF_DOUBT = "It holds only for the scan as it was registered, neither cropped nor flipped."
_SCALES = (0.5, 2.0)  # a placement that changes sizes by more has mistaken a unit
_LEAST_IN_BRAIN = 0.15
_CHECK_SIDES = "Check the outlines, and that left and right are not swapped."


@dataclass(frozen=True)
class Transform:
    """What a file states, before a recording and an atlas give it meaning."""

    kind: str  # "placement", "Transf", "bps" or "sform"
    source: str  # the file's name
    matrix: list[list[float]]
    shape: tuple[int, ...] = ()  # of the grid that a placement or an sform belongs to
    step_mm: float = 1.0  # the unit of a Transf or an sform
    atlas: str = ""
    lattice: Affine | None = None  # of a placement


def placement_json(space: Space) -> str:
    if space.placement is None:
        raise InputError("This recording is not placed on an atlas. Save a position first.")
    record = {"atlas": space.placement.atlas, "shape": space.shape, "to_atlas_mm": space.placement.affine}
    if space.placement.lattice:
        record["to_lattice"] = space.placement.lattice
    return json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1) + "\n"


def read_transform(path: Path) -> Transform:
    with reading(path):
        with path.open("rb") as file:
            head = file.read(140)
        if head.startswith(b"bps_"):
            return _checked(
                Transform("bps", path.name, np.frombuffer(head, "<f8", 16, 12).reshape(4, 4).tolist())
            )
        if head.lstrip().startswith(b"{"):
            return _checked(_own(path))
        if path.name.lower().endswith((".nii", ".nii.gz")):
            header = read_header(path)
            if not header["sform_code"]:
                raise InputError(
                    f"'{path.name}' has no sform. Give the file that was registered to the atlas."
                )
            shape = (*map(int, header.get_data_shape()), 1)[:3]
            return _checked(
                Transform("sform", path.name, header.get_sform().tolist(), shape, millimetres_of(header))
            )
        return _checked(_in_variables(read_file(path)))


def own_sform(space: Space) -> Transform:
    """The sform of the NIfTI file that a recording was read from."""
    forms = space.nifti
    if not (forms and forms.sform_code) or (
        forms.sform_code == 1 and np.allclose(forms.sform, forms.qform, atol=1e-4)
    ):
        raise InputError("The recording's file has no sform into an atlas. Give a transform file.")
    matrix = forms.sform @ from_file_indices(forms, space.shape)
    shape = tuple((1, *space.shape)[-3:][axis] for axis in forms.axes)
    return Transform("sform", "the recording", matrix.tolist(), shape, MILLIMETRES.get(forms.unit_code, 1.0))


def to_atlas(
    transform: Transform, space: Space, atlas: Atlas, plane_mm: float | None = None
) -> tuple[np.ndarray, str]:
    """The affine, and a note on what was assumed. `plane_mm` is for a Transf: see `_from_transf`."""
    matrix, note = np.array(transform.matrix), f"The position was taken from {transform.source}."
    if transform.kind == "placement":
        if transform.atlas != atlas.name or transform.shape != space.shape:
            raise InputError(
                f"'{transform.source}' places {shape_text(transform.shape)} voxels on '{transform.atlas}', "
                f"not {shape_text(space.shape)} on '{atlas.name}'. Choose that atlas and that recording."
            )
        return matrix, ""
    if transform.kind == "sform":
        readings = _sform_readings(transform, space, atlas)
    elif space.affine is None:
        raise InputError(f"'{transform.source}' needs the recording's pixel size. Give that first.")
    elif transform.kind == "Transf":
        readings = {_TRANSF_DOUBT: _from_corner(atlas) @ _from_transf(transform, space, plane_mm)}
    elif space.world != "scanner":
        raise InputError(
            f"'{transform.source}' needs the probe's position. Import the recording from its .scan."
        )
    else:
        to_brain = np.linalg.solve(matrix, np.diag([1e-3] * 3 + [1]) @ space.affine)
        readings = {_ICONEUS_DOUBT: _from_corner(atlas) @ _FROM_ICONEUS @ to_brain}
    for how, affine in readings.items():
        scales = (
            1 if space.voxel_mm is None else (np.linalg.norm(affine[:3, :3], axis=0) / space.voxel_mm)[1:]
        )
        is_sized = np.all((_SCALES[0] < scales) & (scales < _SCALES[1]))
        if is_sized and (sided_labels(atlas, affine, space.shape) > 0).mean() >= _LEAST_IN_BRAIN:
            return affine, " ".join(filter(None, [note, how, _CHECK_SIDES]))
    raise InputError(
        f"The {transform.kind} of {transform.source} does not put this recording into the brain of "
        f"'{atlas.name}' at its own size. Check the pixel size and the atlas, or place it by hand."
    )


def lattice_of(transform: Transform, space: Space, plane_mm: float | None = None) -> Affine | None:
    """A Transf is defined on the scan resampled to the atlas's steps, and its makers read labels there."""
    return (
        as_affine(_to_steps(transform, space, plane_mm)) if transform.kind == "Transf" else transform.lattice
    )


def _own(path: Path) -> Transform:
    limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
    record = json.loads(path.read_bytes())
    if "to_atlas_mm" not in record:
        raise InputError(f"'{path.name}' holds no placement. Download one from a recording's Atlas tab.")
    require_readable_format(record.get("format_version"), FORMAT_VERSION, f"'{path.name}'")
    matrix = np.array(record["to_atlas_mm"], float).tolist()
    lattice = as_affine(record["to_lattice"]) if "to_lattice" in record else None
    shape = tuple(map(int, record["shape"]))
    return Transform("placement", path.name, matrix, shape, atlas=str(record["atlas"]), lattice=lattice)


def _in_variables(contents: Contents) -> Transform:
    source = contents.path.name
    for name, array in contents.arrays.items():
        if array.shape == (4, 4) and name.endswith("BrainToLab"):
            return Transform("bps", source, array.values().tolist())
        if array.shape == (4, 4) and name.endswith("Transf.M"):
            sizes = contents.vector(f"{name[:-1]}VoxelSize")
            step_mm = 0.05 if sizes is None else float(sizes[0]) / 1000
            return Transform("Transf", source, array.values().T.tolist(), step_mm=step_mm)
    raise InputError(
        f"'{source}' holds no transform. Give a MAT file with Transf, an Iconeus .bps, a NIfTI file with an "
        "sform, or a placement that fusdash saved."
    )


def _checked(transform: Transform) -> Transform:
    matrix = np.array(transform.matrix, float)
    is_affine = matrix.shape == (4, 4) and np.isfinite(matrix).all() and np.allclose(matrix[3], (0, 0, 0, 1))
    if not (is_affine and np.linalg.matrix_rank(matrix[:3, :3]) == 3 and transform.step_mm > 0):
        raise InputError(f"The matrix in '{transform.source}' is no affine transform. Save it again.")
    return transform


def _from_transf(transform: Transform, space: Space, plane_mm: float | None) -> np.ndarray:
    """To mm from the atlas's corner."""
    to_mm = np.diag([*[transform.step_mm] * 3, 1])
    to_mm[:3, 3] = -transform.step_mm / 2
    return to_mm @ transform.matrix @ _to_steps(transform, space, plane_mm)


def _to_steps(transform: Transform, space: Space, plane_mm: float | None) -> np.ndarray:
    """To what a Transf's M acts on: (AP, DV, LR) in steps of the atlas, counted from 1.

    `plane_mm` is how far the recording's first plane lies behind the first plane of the registered scan.
    """
    assert space.affine and space.voxel_mm is not None
    if plane_mm is None and space.world == "image" and space.affine[2][3] > 0:  # a plane taken from a volume
        plane_mm = space.affine[2][3]
    if not (space.is_volume if plane_mm is None else np.isfinite(plane_mm)):
        raise InputError(
            f"'{transform.source}' places a whole scan, and this recording is one plane. "
            "Give the distance of this plane from the scan's first plane, in mm."
        )
    to_steps = np.diag([*(space.voxel_mm / transform.step_mm), 1])
    to_steps[:3, 3] = 1 + (plane_mm or 0) / transform.step_mm, 1, 1
    return to_steps


def _sform_readings(transform: Transform, space: Space, atlas: Atlas) -> dict[str, np.ndarray]:
    """A header does not say which coordinates its sform leads to. These are in use, the likeliest first."""
    geometry = space.nifti or upright_geometry(space)
    lengths = tuple((1, *space.shape)[-3:][axis] for axis in geometry.axes)
    if transform.shape != lengths:
        raise InputError(
            f"'{transform.source}' has {shape_text(transform.shape)} voxels, and the recording has "
            f"{shape_text(lengths)}. Give a file on the recording's own grid."
        )
    raw = transform.matrix @ np.linalg.inv(from_file_indices(geometry, space.shape))
    in_mm = np.diag([*[transform.step_mm] * 3, 1]) @ raw
    readings = {}
    if atlas.file_affine is not None:
        from_file = atlas.affine @ np.linalg.inv(atlas.file_affine)
        readings["Its sform was read in the coordinates of the atlas's own file."] = from_file @ in_mm
    if is_allen(atlas):
        readings[f"Its sform is in Iconeus's units. {_ICONEUS_DOUBT}"] = (
            _from_corner(atlas) @ _FROM_ICONEUS @ raw
        )
    return readings | {f"Its sform was read in mm from {atlas.origin_name}.": in_mm}


def _from_corner(atlas: Atlas) -> np.ndarray:
    """From mm behind, below and to the right of the Allen volume's front, top, left corner."""
    if not is_allen(atlas):
        raise InputError(
            f"This transform leads to the Allen mouse atlas, and '{atlas.name}' is another. Add Allen's."
        )
    affine = axis_aligned("asl", np.ones(3))
    affine[:3, 3] = atlas.bounds_mm[0, 0], *atlas.bounds_mm[1, 1:]
    return affine
