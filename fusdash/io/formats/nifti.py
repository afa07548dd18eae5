"""NIfTI 1 and 2 in one file, plain or gzipped, with axes (lateral, depth, elevation, time)."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io.contents import Contents, Layout, Timing, grid_from_steps, stem
from fusdash.io.storage.arrays import BinaryArray, StoredArray, fortran_strides
from fusdash.io.storage.derived_arrays import ScaledArray
from fusdash.io.storage.streams import Stream
from fusdash.model import Grid, InputError

_MILLIMETRES = {1: 1000.0, 2: 1.0, 3: 0.001}  # by the low three bits of xyzt_units
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # by the next three
_HEADER_BYTES = {1: 348, 2: 540}


def nifti_version(head: bytes) -> int | None:
    if head[344:348] == b"n+1\0":
        return 1
    return 2 if head[4:8] == b"n+2\0" else None


def read_nifti(path: Path, version: int, gzipped: bool) -> Contents:
    import nibabel

    stream = Stream(path, packing="gzip" if gzipped else "plain")
    header_class: Any = nibabel.Nifti1Header if version == 1 else nibabel.Nifti2Header
    with stream.open() as reader:
        header = header_class(reader.read(0, _HEADER_BYTES[version]), check=False)
    _mend(header)
    shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    if dtype.kind not in "iufc":
        raise InputError(f"'{path.name}' holds colours, not measurements. Save the values themselves.")
    offset = max(int(header["vox_offset"]), _HEADER_BYTES[version] + 4)
    array: StoredArray = BinaryArray(stream, offset, shape, dtype, fortran_strides(shape, dtype.itemsize))
    if gzipped:
        _require_whole(stream, offset + array.size * dtype.itemsize)
    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept) != (1.0, 0.0):
        array = ScaledArray(array, slope, intercept)
    axes = _axes(shape)
    layout = Layout("NIfTI", axes, _timings(header, len(shape)), _grid(header, axes))
    if (affine := _affine(header)) is not None:
        layout.orientation = "".join(code or "?" for code in nibabel.aff2axcodes(affine))
    if sum(length > 1 for length in shape[:3]) == 3 and len(shape) > 3:
        layout.notes.append("The volume's axes were taken as lateral, depth, plane, as fUSI-BIDS has them.")
    return Contents(path, f"NIfTI-{version}", {stem(path): array}, layouts={stem(path): layout})


def _mend(header: Any) -> None:
    """Harmless faults at which nibabel's getters raise. Its own repair would also invent pixels of 1 mm."""
    steps = header["pixdim"]
    steps[0], steps[1:4] = -1 if steps[0] < 0 else 1, np.abs(steps[1:4])
    if not np.isfinite(header["scl_inter"]):
        header["scl_inter"] = 0


def _affine(header: Any) -> np.ndarray | None:
    """From indices to positions, where the header states it."""
    affine = header.get_best_affine() if header["sform_code"] or header["qform_code"] else None
    return affine if affine is not None and np.isfinite(affine).all() else None


def _require_whole(stream: Stream, unpacked_bytes: int) -> None:
    """A gzip file ends with its unpacked size. Only if that is wrong must it be unpacked to know."""
    with Stream(stream.path).open() as reader:
        stated = int.from_bytes(reader.read(stream.path.stat().st_size - 4, 4), "little")
    if stated != unpacked_bytes % 2**32:
        with stream.open() as reader:
            reader.read(unpacked_bytes - 1, 1)


def _axes(shape: tuple[int, ...]) -> tuple[str, ...]:
    """Writers differ in where they put the axis across the plane, so it is the last of length 1."""
    space = ["lateral", "depth"]
    space.insert(max((axis for axis, length in enumerate(shape[:3]) if length == 1), default=2), "plane")
    return (*space, "time", "plane", "plane", "plane")[: len(shape)]


def _timings(header: Any, axis_count: int) -> list[Timing]:
    step, unit = _decimal(header["pixdim"][4]), int(header["xyzt_units"]) & 0x38
    # Writers that know no period leave 1 with no unit.
    if axis_count < 4 or not 0 < step < math.inf or (unit not in _SECONDS and (unit or step == 1)):
        return []
    seconds = _SECONDS.get(unit, 1.0)
    caveat = (
        "" if unit else f"The NIfTI header names no time unit; its step of {step:g} was taken as seconds."
    )
    start_s = float(np.nan_to_num(_decimal(header["toffset"]), posinf=0, neginf=0)) * seconds
    return [Timing("the NIfTI header", rate_hz=1 / (step * seconds), start_s=start_s, caveat=caveat)]


def _grid(header: Any, axes: tuple[str, ...]) -> Grid | None:
    if "depth" not in axes or "lateral" not in axes:
        return None
    depth, lateral = axes.index("depth"), axes.index("lateral")
    steps = [_decimal(step) for step in header["pixdim"][1:4]]
    unit = int(header["xyzt_units"]) & 0x7
    if unit not in _MILLIMETRES and steps[depth] == steps[lateral] == 1:
        return None
    scale = _MILLIMETRES.get(unit, 1.0)
    affine = np.eye(4) if (stated := _affine(header)) is None else stated
    # A turned or mirrored image has no origin along its own axes.
    upright = [np.isclose(affine[axis, axis], steps[axis], rtol=1e-3) for axis in range(3)]
    origin = [_decimal(affine[axis, 3]) * scale if upright[axis] else 0.0 for axis in range(3)]
    return grid_from_steps((steps[depth] * scale, steps[lateral] * scale), (origin[depth], origin[lateral]))


def _decimal(value: Any) -> float:
    """The number that was meant: a header stores 0.4 as 0.4000000059."""
    single = np.float32(value) if abs(float(value)) < 1e38 else np.float32("nan")
    return float(str(single)) if float(single) == float(value) else float(value)
