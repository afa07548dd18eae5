"""Iconeus .scan files of power Doppler images: version 1 (HDF5) and version 2 (flat binary)."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, Timing
from fusdash.io.faults import require_length
from fusdash.io.storage.arrays import BinaryArray
from fusdash.io.storage.streams import Stream
from fusdash.model import Events, InputError

MAGIC = b"scan"
_VARIANTS = {0: "clutter_filtered", 1: "enhanced_doppler", 2: "velocity_band", 3: "brain_masked"}
_VARIANTS_START = 140
_MULTI_ARRAY_PLANES, _MULTI_ARRAY_STEP_M = 4, 2.1e-3
_VOLUME = ("depth", "plane", "lateral")


def as_version_1(contents: Contents) -> Contents | None:
    """The HDF5 file as a scan, if it is one."""
    mode = contents.text("acqMetaData.acquisitionMode")
    if "Data" not in contents.arrays or not mode:
        return None
    contents.format = "Iconeus scan 1"
    shape = contents.arrays["Data"].shape
    layout = contents.layouts["Data"] = Layout(contents.format, _axes_1(mode, shape), complete=True)
    poses = round(contents.number("acqMetaData.imgDim.npose") or 1)
    if not 1 <= poses <= math.prod(shape[:-3]):
        raise ValueError("its number of poses does not fit its data")
    times = contents.vector("acqMetaData.time")
    if times is not None and times.size % poses == 0 and len(shape) >= 4:
        starts = times.reshape(-1, poses) - (contents.number("acqMetaData.voxDim.dt") or 0.0)
        layout.timings = [Timing("the scan's image times", times_s=np.repeat(starts, shape[-2], axis=1))]
    placement = contents.vector("acqMetaData.probeToLab")
    if placement is None or placement.size != 16 * poses or not placement.any():
        placement = np.tile(np.eye(4), (poses, 1, 1))
    if len(shape) >= 3:
        _add_affines(layout, placement.reshape(-1, 4, 4), _to_probe_1(contents, shape), shape[-2])
    return contents


def _axes_1(mode: str, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    axis_count = len(shape)
    if mode.startswith("3D"):
        return (*["plane"] * (axis_count - 3), *_VOLUME)
    if axis_count == 4:
        return ("time", *_VOLUME)
    # Scan repeat, pose and block repeat. A seventh axis, for statistics, is of length 1 in a recording.
    known = axis_count in (5, 6) or (axis_count == 7 and shape[0] == 1)
    return ("plane", "time", "plane", "time", *_VOLUME)[-axis_count:] if known else None


def _to_probe_1(contents: Contents, shape: tuple[int, ...]) -> np.ndarray:
    stated = contents.vector("acqMetaData.voxelsToProbe")
    if stated is None or stated.size != 16:
        steps = [contents.number(f"acqMetaData.voxDim.d{axis}") or 0.0 for axis in "xyz"]
        return _centred(steps, shape, 0.0)
    matrix = stated.reshape(4, 4)
    return np.c_[matrix[:, :3], matrix.sum(axis=1)]  # its indices count from 1


def _centred(steps_m: Sequence[float], shape: tuple[int, ...], near_m: float) -> np.ndarray:
    """From (lateral, plane, depth, 1) indices to the probe's metres, in which depth is minus z."""
    dx, dy, dz = steps_m
    matrix = np.diag([dx, dy or dx, -dz, 1.0])
    matrix[:3, 3] = -dx * (shape[-1] - 1) / 2, -dy * (shape[-2] - 1) / 2, -near_m
    return matrix


def _add_affines(layout: Layout, to_lab: np.ndarray, to_probe: np.ndarray, planes: int) -> None:
    """Each pose's matrix to the lab's mm. A multi-array probe's planes interleave with other poses'."""
    if planes == _MULTI_ARRAY_PLANES:
        to_probe[1] = 0, _MULTI_ARRAY_STEP_M, 0, -_MULTI_ARRAY_STEP_M * (planes - 1) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        layout.affines = (np.diag([1000, 1000, 1000, 1]) @ to_lab @ to_probe)[:, :, [1, 2, 0, 3]]
    layout.world = "scanner"


def _placement(translations: np.ndarray, angles: np.ndarray) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    matrices = np.tile(np.eye(4), (len(angles), 1, 1))
    matrices[:, :3, :3] = Rotation.from_euler("xyz", np.nan_to_num(angles, posinf=0, neginf=0)).as_matrix()
    matrices[:, :3, 3] = translations
    return matrices


@dataclass
class _Cursor:
    """Reads the little-endian fields of a header in turn."""

    header: bytes
    position: int

    def take(self, fields: str) -> tuple[Any, ...]:
        values = struct.unpack_from("<" + fields, self.header, self.position)
        self.position += struct.calcsize("<" + fields)
        return values

    def array(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self.header, "<" + dtype, count, self.position)
        self.position += values.nbytes
        return values

    def skip_counted(self, count_field: str, item_bytes: int = 1, times: int = 1) -> None:
        for _ in range(times):
            (count,) = self.take(count_field)
            self.position += count * item_bytes


def read_version_2(path: Path) -> Contents:
    with Stream(path).open() as reader:
        (header_bytes,) = struct.unpack("<Q", reader.read(32, 8))
        width, planes, depth, frames, poses, variants = struct.unpack("<6Q", reader.read(92, 48))
        shape = (poses, frames, depth, planes, width)
        limits.require_sane_array(path.name, (variants, *shape), 8)
        limits.require_within(header_bytes, limits.METADATA_BYTES, f"bytes in the header of '{path.name}'")
        require_length(path, header_bytes + 8 * variants * math.prod(shape))
        cursor = _Cursor(reader.read(0, header_bytes), _VARIANTS_START)
    if not variants * math.prod(shape):
        raise InputError(f"'{path.name}' holds no image. Export the scan again.")
    codes = cursor.array("u4", variants).tolist()
    cursor.position += 20 * variants
    dx, dy, dz, dt, _, _ = cursor.take("6d")
    ends = cursor.array("f8", frames * poses * planes).reshape(frames, -1)
    cursor.array("u4", ends.size)
    placement = _placement(*cursor.array("f8", 6 * poses).reshape(2, poses, 3))
    layout = Layout("Iconeus scan 2", ("plane", "time", *_VOLUME), complete=True)
    try:
        near_mm, window_s, toggles = _header_tail(cursor)
    except (struct.error, ValueError, OverflowError):
        near_mm, window_s, toggles = 0.0, dt, np.empty(0)
        layout.notes.append("The end of the scan's header is unreadable, so depths start at 0 mm.")
    layout.timings = [
        Timing("the scan's image times", times_s=ends - (window_s if 0 < window_s <= dt else dt))
    ]
    _add_affines(layout, placement, _centred((dx, dy, dz), shape, near_mm / 1000), planes)
    _add_toggles(layout, toggles, float(ends.max()))
    contents = Contents(path, layout.name)
    for index, code in enumerate(codes):
        name = _VARIANTS.get(code, "variant")
        name = f"{name}_{index + 1}" if name in contents.arrays else name
        contents.arrays[name] = BinaryArray(
            Stream(path), header_bytes + 8 * index * math.prod(shape), shape, "<f8"
        )
        contents.layouts[name] = layout
    return contents


def _header_tail(cursor: _Cursor) -> tuple[float, float, np.ndarray]:
    """The near depth (mm), the integration window (s) and the stimulation toggle times (s)."""
    cursor.take("4x I 4x I 5d H")  # mode and probe
    cursor.skip_counted("H", times=2)
    near_mm = cursor.take("5d 8x")[0]
    cursor.skip_counted("I", 8)  # angles
    cursor.skip_counted("I", 24)
    cursor.take("8x d 4x d")
    cursor.skip_counted("I", 8)
    (window_s,) = cursor.take("2x d")
    cursor.skip_counted("I", times=6)  # sequence to species
    cursor.take("I q Q")
    cursor.skip_counted("I")
    cursor.take("I f")
    cursor.skip_counted("I", times=8)  # treatment to hardware label
    count = cursor.take("q I I")[-1]
    return near_mm, window_s, cursor.array("f4", count)


def _add_toggles(layout: Layout, toggles: np.ndarray, end_s: float) -> None:
    if not toggles.size or not np.isfinite(toggles).all():
        return
    edges = np.sort(toggles.astype(str).astype(float))  # the decimals that were meant
    edges = np.append(edges, max(end_s, edges[-1])) if edges.size % 2 else edges
    layout.events = Events(edges[::2], edges[1::2] - edges[::2], from_frames=False)
    layout.events_caveat = (
        "The scan lists when stimulation toggled, but not its first state: it was taken to start off."
    )
