"""NIfTI headers, and the order of the values in a file that fusdash writes."""

from __future__ import annotations

import gzip
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.model import Space
from fusdash.model.nifti_geometry import NiftiGeometry
from fusdash.model.space import as_affine

_NIFTI_1_LONGEST_AXIS = 2**15 - 1
_AXES, _UNFLIPPED = (2, 1, 0), (False, False, False)
_UNKNOWN, _SCANNER, _ALIGNED, _TEMPLATE = 0, 1, 2, 5  # the codes of a qform or an sform
MILLIMETRES = {1: 1000.0, 2: 1.0, 3: 0.001}  # by the code of the unit


def read_header(path: Path) -> Any:
    import nibabel

    with path.open("rb") as file:
        head = file.read(540)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            head = unpacked.read(540)
    is_second = head[4:8] == b"n+2\0"
    return nibabel.Nifti2Header(head) if is_second else nibabel.Nifti1Header(head[:348])


def millimetres_of(header: Any) -> float:
    """In the header's unit of length. Without one, that is the millimetre."""
    return MILLIMETRES.get(int(header["xyzt_units"]) & 0x7, 1.0)


def upright_geometry(space: Space) -> NiftiGeometry:
    """Axes (lateral, depth, plane) as fusdash shows them, in the world of the source file if there is one.

    Scanner space is claimed only where it is known. Otherwise the sform just aligns the exported files.
    """
    if (source := space.nifti) and space.voxel_mm is not None:
        stated_mm = np.linalg.norm(np.array(source.qform)[:3, :3], axis=0) * MILLIMETRES.get(
            source.unit_code, 1
        )
        # A pixel size that the user corrected would be lost in the source's forms.
        if source.qform_code + source.sform_code and np.allclose(stated_mm, space.voxel_mm, rtol=1e-3):
            return replace(source, axes=_AXES, flipped=_UNFLIPPED)
    affine = space.affine or as_affine(np.eye(4)[[*_AXES, 3]])
    code = {"scanner": _SCANNER, "template": _TEMPLATE}.get(space.world, _ALIGNED)
    qform_code, unit_code = _SCANNER if code == _SCANNER else _UNKNOWN, 2 if space.affine else 0
    return NiftiGeometry(_AXES, _UNFLIPPED, affine, qform_code, affine, code, unit_code)


def from_file_indices(geometry: NiftiGeometry, shape: Sequence[int]) -> np.ndarray:
    """From the file's (i, j, k, 1) to (plane, depth, lateral, 1)."""
    unflip = np.diag([*np.where(geometry.flipped, -1.0, 1.0), 1.0])
    unflip[:3, 3] = (np.array((1, *shape)[-3:]) - 1) * geometry.flipped
    return unflip[:, [*geometry.axes, 3]]


def in_file_order(block: np.ndarray, geometry: NiftiGeometry) -> np.ndarray:
    """A view of `block` (time, [plane,] depth, lateral) whose C order is the file's."""
    volumes = block.reshape(len(block), -1, *block.shape[-2:])
    unflipped = np.flip(volumes, tuple(np.flatnonzero(geometry.flipped) + 1))
    return unflipped.transpose(0, *(axis + 1 for axis in reversed(geometry.axes)))


def nifti_header(
    geometry: NiftiGeometry, shape: Sequence[int], further: Sequence[int], dtype: np.dtype, rate_hz: float = 0
) -> Any:
    """For images of `shape` ([plane,] depth, lateral), with the axes `further` after the spatial ones."""
    import nibabel

    lengths = (*((1, *shape)[-3:][axis] for axis in geometry.axes), *further)
    header = nibabel.Nifti1Header() if max(lengths) <= _NIFTI_1_LONGEST_AXIS else nibabel.Nifti2Header()
    header.set_data_shape(lengths)
    header.set_data_dtype(dtype)
    from_file = from_file_indices(geometry, shape)
    header.set_qform(geometry.qform @ from_file, geometry.qform_code)
    # A source with neither form has the one that nibabel makes up, which a cropped map must state.
    header.set_sform(geometry.sform @ from_file, geometry.sform_code or _ALIGNED * (not geometry.qform_code))
    header["pixdim"][4] = 1 / rate_hz if rate_hz else 0.0
    header["xyzt_units"] = geometry.unit_code | (8 if rate_hz else 0)
    header["descrip"] = (
        "fusdash upright" if (geometry.axes, geometry.flipped) == (_AXES, _UNFLIPPED) else "fusdash"
    )
    header.set_data_offset(header.single_vox_offset)
    return header
