"""Volumes of labels in NIfTI, NRRD or TIFF, and which way their axes point."""

from __future__ import annotations

import bz2
import gzip
import math
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fusdash.io import limits
from fusdash.io.detection import read_file
from fusdash.io.faults import reading, shape_text
from fusdash.io.nifti_headers import millimetres_of, read_header
from fusdash.io.storage.arrays import StoredArray, whole
from fusdash.model import InputError
from fusdash.model.atlas import Atlas

SUFFIXES = (".nii", ".nii.gz", ".nrrd", ".tif", ".tiff")
_ALLEN_EXTENT_MM = np.array([11.4, 13.2, 8.0])  # along x, y and z
_MOST_VOXELS = 2**29
_LARGEST_VOXEL_MM = 5  # larger numbers are micrometres
# For the side at which an axis starts, the direction in which it runs.
_DIRECTIONS = dict(zip("lpiras", np.vstack([np.eye(3), -np.eye(3)]), strict=True))


@dataclass(frozen=True, eq=False)
class LabelVolume:
    values: np.ndarray
    affine: np.ndarray | None  # from indices to (right, anterior, dorsal) in mm, if the file says


def is_allen(atlas: Atlas) -> bool:
    return bool(np.allclose(np.ptp(atlas.bounds_mm, axis=0), _ALLEN_EXTENT_MM, rtol=0.01))


def read_volume(path: Path) -> LabelVolume:
    with reading(path):
        if path.name.lower().endswith(".nrrd"):
            return _in_mm(*_read_nrrd(path))
        contents = read_file(path)
        values = read_labels(next(iter(contents.arrays.values())), path)
        if not contents.format.startswith("NIfTI"):
            return LabelVolume(values, None)
        header = read_header(path)
        scale = millimetres_of(header)
        stated = header["sform_code"] or header["qform_code"]
        return _in_mm(values, np.diag([scale] * 3 + [1]) @ header.get_best_affine() if stated else None)


def read_labels(array: StoredArray, path: Path) -> np.ndarray:
    _require_volume(array.shape, path)
    return array.read(whole(array.shape)).reshape(array.long_axes)


def axis_aligned(orientation: str, voxel_mm: np.ndarray) -> np.ndarray:
    """The affine for BrainGlobe's three letters, which name the side at which each axis starts."""
    letters = orientation.strip().lower()
    directions = np.array([_DIRECTIONS.get(letter, np.zeros(3)) for letter in letters])
    if len(letters) != 3 or not np.linalg.det(directions):
        raise InputError(
            f"The orientation '{orientation}' is not understood. Give the side at which each axis starts: "
            "a or p (anterior, posterior), s or i (superior, inferior), l or r (left, right), such as asr."
        )
    affine = np.eye(4)
    affine[:3, :3] = directions.T * voxel_mm
    return affine


def oriented(
    volume: LabelVolume, orientation: str | None, voxel_mm: float | None, notes: list[str]
) -> np.ndarray:
    """The volume's affine: as the user says, or as its header does where that can be right."""
    shape, affine = np.array(volume.values.shape), volume.affine
    steps = None if affine is None else np.linalg.norm(affine[:3, :3], axis=0)
    # Files of the Allen atlas often have wrong headers, but its proportions tell its axes and its size.
    allen_axes = np.array([2, 0, 1])[np.argsort(np.argsort(shape))]
    allen_steps = _ALLEN_EXTENT_MM[allen_axes] / shape
    if np.ptp(allen_steps) < 0.01 * allen_steps.mean():
        if not orientation and (
            affine is None or (np.abs(affine[:3, :3]).argmax(axis=0) != allen_axes).any()
        ):
            orientation = "".join("las"[axis] for axis in allen_axes)
            notes.append(
                "The volume has the proportions of the Allen mouse atlas, so its axes were taken to start at "
                "the front, the top and the left as they do there, whatever its header says."
            )
        if not voxel_mm and (steps is None or np.allclose(steps, 1)):
            voxel_mm = float(allen_steps.mean())
            notes.append(
                f"The file gives no voxel size. That of the Allen atlas was taken, {voxel_mm:.3g} mm."
            )
    if affine is None or steps is None:
        if not (orientation and voxel_mm):
            raise InputError(
                "The label volume does not say how it lies. Give its orientation and its voxel size."
            )
        return axis_aligned(orientation, np.full(3, voxel_mm))
    wanted = np.full(3, voxel_mm) if voxel_mm else steps
    return axis_aligned(orientation, wanted) if orientation else affine * [*(wanted / steps), 1]


def _read_nrrd(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    import nrrd

    with path.open("rb") as file:
        header = nrrd.read_header(file)
        if {"data file", "datafile"} & set(header):
            raise InputError(f"'{path.name}' keeps its values in another file. Save it as one NRRD file.")
        sizes = tuple(map(int, header["sizes"]))
        _require_volume(sizes, path)
        limits.require_backed(path.name, math.prod(sizes), path.stat().st_size)
        _require_bounded(file, str(header["encoding"]), 8 * math.prod(sizes), path)
        values = nrrd.read_data(header, file).squeeze()
    space = str(header.get("space", "")).lower()
    ends = [word[0] for word in space.split("-")] if "-" in space else list(space)
    if len(sizes) != 3 or "space directions" not in header or len(ends) != 3 or set(ends) - set(_DIRECTIONS):
        return values, None
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = header["space directions"].T, header.get("space origin", 0)
    # NRRD names the side at which each axis of its space ends.
    return values, axis_aligned("".join(ends), -np.ones(3)) @ affine


def _require_bounded(file: BinaryIO, encoding: str, most_bytes: int, path: Path) -> None:
    """pynrrd unpacks all that follows the header before it checks the size."""
    if encoding.startswith(("gz", "bz")):
        start = file.tell()
        with (gzip if encoding.startswith("gz") else bz2).open(file) as unpacked:
            if any(not unpacked.read(2**22) for _ in range(most_bytes // 2**22 + 2)):
                file.seek(start)
                return
        raise InputError(f"'{path.name}' holds more values than its header says. Save it again.")


def _in_mm(values: np.ndarray, affine: np.ndarray | None) -> LabelVolume:
    if affine is None or not np.isfinite(affine).all() or not np.linalg.det(affine):
        return LabelVolume(values, None)
    in_micrometres = np.linalg.norm(affine[:3, :3], axis=0).min() > _LARGEST_VOXEL_MM
    return LabelVolume(values, np.diag([1e-3] * 3 + [1]) @ affine if in_micrometres else affine)


def _require_volume(shape: tuple[int, ...], path: Path) -> None:
    if len(shape) < 3 or min(shape[:3]) < 2 or math.prod(shape[3:]) != 1:
        raise InputError(
            f"'{path.name}' has the shape {shape_text(shape)}, but an atlas needs one volume of labels. "
            "To make ROIs from a single label image, import it as ROIs in Explore."
        )
    remedy = "Take a coarser version: 25 micrometres is finer than fUS resolves."
    limits.require_within(math.prod(shape), _MOST_VOXELS, f"voxels in '{path.name}'", remedy)
