"""NIfTI 1 and 2 in one file, plain or gzipped, mostly with axes (lateral, depth, plane, time)."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io.contents import Contents, Layout, Timing, stem
from fusdash.io.faults import reading
from fusdash.io.nifti_headers import MILLIMETRES, millimetres_of
from fusdash.io.options import SPATIAL_AXES
from fusdash.io.storage.arrays import BinaryArray, StoredArray, fortran_strides
from fusdash.io.storage.derived_arrays import ScaledArray
from fusdash.io.storage.streams import Stream
from fusdash.model import InputError
from fusdash.model.space import World

_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # by bits 3 to 5 of xyzt_units
_HEADER_BYTES = {1: 348, 2: 540}
_WORLDS: dict[int, World] = {1: "scanner", 2: "aligned"}  # higher codes are templates
_VERTICAL = 0.71  # the cosine of 45 degrees
_COARSER = 1.5  # a probe resolves far less across its plane than within it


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
    layout = Layout("NIfTI", _axes(shape, header), _timings(header, len(shape)), nifti_header=header)
    layout.release_1 = {
        "nifti_header": None,
        "axes": layout.axes if 1 in shape[:3] else axes_with_planes_on(2, len(shape)),
    }
    _add_geometry(layout, header)
    if (affine := _affine(header)) is not None:
        layout.orientation = "".join(code or "?" for code in nibabel.aff2axcodes(affine))
    if math.prod(shape[4:]) > 1:
        layout.notes.append("The axes after time were read as further planes. To read one, choose a plane.")
    return Contents(path, f"NIfTI-{version}", {stem(path): array}, layouts={stem(path): layout})


def _mend(header: Any) -> None:
    """Harmless faults at which nibabel's getters raise. Its own repair would also invent pixels of 1 mm."""
    steps = header["pixdim"]
    steps[0], steps[1:4] = -1 if steps[0] < 0 else 1, np.abs(steps[1:4])
    if not np.isfinite(header["scl_inter"]):
        header["scl_inter"] = 0


def _forms(header: Any) -> list[tuple[np.ndarray, int]]:
    """The usable matrices from indices to positions, each with its code: the qform, then the sform."""
    forms = []
    for read, code in ((header.get_qform, header["qform_code"]), (header.get_sform, header["sform_code"])):
        with suppress(ValueError):  # a quaternion that is none
            if code and np.isfinite(form := read()).all() and np.linalg.matrix_rank(form[:3, :3]) == 3:
                forms.append((form, int(code)))
    return forms


def _affine(header: Any) -> np.ndarray | None:
    """The matrix that viewers use."""
    forms = _forms(header)
    return forms[-1][0] if forms else None


def _is_bare(affine: np.ndarray) -> bool:
    """Writers that know no orientation store the voxel sizes alone."""
    return np.array_equal(affine, np.diag(np.abs(affine.diagonal())))


def runs_upwards(header: Any, axis: int) -> bool | None:
    """Whether an axis runs from inferior to superior. None where a bare header only seems to say so."""
    affine = _affine(header)
    if affine is None or header["descrip"].item().startswith(b"fusdash upright"):
        return False
    if affine[2, axis] < _VERTICAL * np.linalg.norm(affine[:3, axis]):
        return False
    return None if _is_bare(affine) else True


def _require_whole(stream: Stream, unpacked_bytes: int) -> None:
    """A gzip file ends with its unpacked size. Only if that is wrong must it be unpacked to know."""
    with Stream(stream.path).open() as reader:
        stated = int.from_bytes(reader.read(stream.path.stat().st_size - 4, 4), "little")
    if stated != unpacked_bytes % 2**32:
        with stream.open() as reader:
            reader.read(unpacked_bytes - 1, 1)


def _axes(shape: tuple[int, ...], header: Any) -> tuple[str, ...]:
    """Writers differ in where they put the axis across the planes.

    It is the last of length 1. In a volume it is the third, unless the second is far the coarsest.
    """
    steps = header["pixdim"][1:4]
    across = 1 if len(shape) > 2 and steps[1] > _COARSER * max(steps[0], steps[2]) else 2
    return axes_with_planes_on(
        max((i for i, n in enumerate(shape[:3]) if n == 1), default=across), len(shape)
    )


def axes_with_planes_on(axis: int, axis_count: int) -> tuple[str, ...]:
    space = ["lateral", "depth"]
    space.insert(axis, "plane")
    return (*space, "time", "plane", "plane", "plane")[:axis_count]


def slice_times(header: Any, axis: int) -> np.ndarray | None:
    """When each position along an axis was imaged within a frame, in seconds, if the header says."""
    seconds = _SECONDS.get(int(header["xyzt_units"]) & 0x38, 1.0)
    if header.get_dim_info()[2] != axis or not (
        0 < header["slice_code"] <= 6 and header["slice_duration"] > 0
    ):
        return None
    with reading(Path("the NIfTI header")):
        return np.array([time or 0.0 for time in header.get_slice_times()]) * seconds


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
    rate_hz = 1 / (step * seconds)
    return [
        Timing("the NIfTI header", rate_hz=rate_hz, start_s=start_s, caveat=caveat, rules_bids_events=False)
    ]


def _add_geometry(layout: Layout, header: Any) -> None:
    """Sizes come from pixdim and directions from the qform, since an sform may lead to a scaled atlas."""
    axes = [*(layout.axes or ())[:3], "plane"][:3]
    affine, code = next(iter(_forms(header)), (np.eye(4), 0))
    stated = np.array([_decimal(step) for step in header["pixdim"][1:4]])
    unit = int(header["xyzt_units"]) & 0x7
    if sorted(axes) != sorted(SPATIAL_AXES):
        return
    within = stated[[axes.index("depth"), axes.index("lateral")]]
    if not (within > 0).all() or (unit not in MILLIMETRES and (within == 1).all()):
        return
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    matrix = np.eye(4)
    matrix[:3] = np.c_[directions * np.where(stated > 0, stated, 1), list(map(_decimal, affine[:3, 3]))]
    matrix[:3] *= millimetres_of(header)
    layout.affines = matrix[None][:, :, [*map(axes.index, SPATIAL_AXES), 3]]
    is_own = header["descrip"].item().startswith(b"fusdash") and not header["qform_code"]
    layout.world = "image" if is_own or _is_bare(affine) else _WORLDS.get(code, "template")


def _decimal(value: Any) -> float:
    """The number that was meant: a header stores 0.4 as 0.4000000059."""
    single = np.float32(value) if abs(float(value)) < 1e38 else np.float32("nan")
    return float(str(single)) if float(single) == float(value) else float(value)
