"""Zarr in a folder or a zip, with the axis names and coordinates of ConfUSIus and xarray."""

from __future__ import annotations

import base64
import json
import math
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, Timing, grid_from_axes, stem
from fusdash.io.faults import reading
from fusdash.io.formats.packing import apply_cf_attributes
from fusdash.io.storage.archives import open_archive, read_member
from fusdash.io.storage.arrays import Box, MemoryArray, StoredArray
from fusdash.io.units import FRAMES, millimetres, time_unit, to_seconds
from fusdash.model import InputError, Space

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_METADATA = (*_MARKERS, ".zattrs")
# Any other codec is refused: one of Zarr's unpickles.
_CODECS = {
    "bytes", "transpose", "sharding_indexed", "crc32c", "blosc", "gzip", "zstd", "zlib", "lz4", "bz2", "lzma",
    "shuffle", "delta", "vlen-utf8", "vlen-bytes",
}  # fmt: skip
_AXES = {
    "time": "time", "pose": "plane", "z": "plane", "k": "plane", "y": "depth", "j": "depth", "x": "lateral",
    "i": "lateral", "depth": "depth", "lateral": "lateral", "region": "region",
}  # fmt: skip
_ELAPSED = {"start": 0.0, "center": 0.5, "end": 1.0}  # the share of a frame that is over at its time stamp


def is_store(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _MARKERS)


def store_folders(paths: Sequence[Path]) -> set[Path]:
    """The outermost stores that `paths` name, by their folder or by their files."""
    folders = {path.parent for path in paths if path.name in _MARKERS} | set(filter(is_store, paths))
    return {folder for folder in folders if folders.isdisjoint(folder.parents)}


def root_in_archive(members: Sequence[str]) -> str | None:
    """The folder of the store among a zip's members, with its slash."""
    markers = [name for name in members if PurePosixPath(name).name in _MARKERS]
    if not markers:
        return None
    return "".join(min(markers, key=lambda name: name.count("/")).rpartition("/")[:2])


class ZarrArray(StoredArray):
    def __init__(self, path: Path, key: str, array: Any) -> None:
        self._path, self._key = path, key
        self.shape, self.dtype, self._chunks = array.shape, array.dtype, array.chunks

    def unit_length(self, axis: int) -> int:
        return self._chunks[axis]

    def read(self, box: Box) -> np.ndarray:
        with reading(self._path), _opened(self._path) as store:
            return np.asarray(_array(store, self._key)[box])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from zarr.storage import LocalStore, ZipStore

    store = LocalStore(path, read_only=True) if path.is_dir() else ZipStore(path, mode="r")
    try:
        yield store
    finally:
        with suppress(AttributeError):  # raised by a zip store that was never read
            store.close()


def _array(store: Any, key: str) -> Any:
    import zarr

    return zarr.open_array(store, path=key, mode="r")


def read_zarr(path: Path) -> Contents:
    documents, sizes = _folder_listing(path) if path.is_dir() else _archive_listing(path)
    root = root_in_archive(list(documents)) or ""
    contents, described = Contents(path, "Zarr"), {}
    with _opened(path) as store:
        for key in _array_keys(path, documents):
            array = _array(store, key)
            name = key.removeprefix(root.rstrip("/")).strip("/").replace("/", ".") or stem(path)
            if array.dtype.kind not in "biufc":
                continue
            for shape in (array.shape, array.chunks):
                limits.require_sane_array(name, shape, array.dtype.itemsize)
                limits.require_backed(name, math.prod(shape) * array.dtype.itemsize, sum(sizes.values()))
            contents.arrays[name] = ZarrArray(path, key, array)
            described[name] = _description(array)
            _add_attributes(
                contents,
                name,
                _fill_value(array) | {k: v for k, v in array.attrs.items() if k != "_FillValue"},
            )
            if missing := _missing_chunks(array, key, sizes):
                contents.caveats[name] = (
                    f"{missing} chunks of '{name}' are not stored and read as blank. "
                    "Unless they are, copy it again."
                )
    apply_cf_attributes(contents)
    for name in sorted(described, key=lambda name: -contents.arrays[name].size):
        if len(contents.arrays[name].long_axes) > 1 and name not in ("time", "slice_time"):
            _add_layout(contents, name, described)
    return contents


def _folder_listing(path: Path) -> tuple[dict[str, bytes], dict[str, int]]:
    """The metadata documents and the size of every file, by key."""
    documents, sizes = {}, {}
    for folder, subfolders, files in os.walk(path):
        for entry in (Path(folder, name) for name in (*subfolders, *files)):
            key = entry.relative_to(path).as_posix()
            if entry.is_symlink() or not (entry.is_file() or entry.is_dir()):
                raise InputError(
                    f"'{path.name}' holds a link, {key}, which is never followed. Copy the data in."
                )
            limits.require_within(key.count("/"), limits.NESTING, f"levels of nesting in '{path.name}'")
            sizes[key] = entry.stat().st_size if entry.is_file() else 0
            if entry.name in _METADATA:
                limits.require_within(sizes[key], limits.METADATA_BYTES, f"bytes in '{key}'")
                documents[key] = entry.read_bytes()
        limits.require_within(len(sizes), limits.ENTRIES, f"files in '{path.name}'")
    return documents, sizes


def _archive_listing(path: Path) -> tuple[dict[str, bytes], dict[str, int]]:
    with open_archive(path) as archive:
        sizes = {member.filename: member.compress_size for member in archive.infolist()}
        return {key: read_member(archive, key) for key in sizes if key.rpartition("/")[2] in _METADATA}, sizes


def _array_keys(path: Path, documents: dict[str, bytes]) -> list[str]:
    keys = []
    for key, raw in sorted(documents.items()):
        folder, _, file_name = key.rpartition("/")
        document = json.loads(raw)
        if file_name == ".zarray" or (file_name == "zarr.json" and document.get("node_type") == "array"):
            codecs = [document.get(field) for field in ("codecs", "compressor", "filters")]
            if unknown := set(_codec_names(codecs)) - _CODECS:
                raise InputError(
                    f"'{path.name}' uses the codec '{min(unknown)}', which is not known to be safe. "
                    "Save it with Zarr's default compression."
                )
            keys.append(folder)
    return keys


def _codec_names(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (str(node[key]).removeprefix("numcodecs.") for key in ("name", "id") if key in node)
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from _codec_names(item)


def _missing_chunks(array: Any, key: str, sizes: dict[str, int]) -> int:
    prefix = f"{key}/" if key else ""
    stored = sum(name.startswith(prefix) and name[-1].isdigit() and size > 0 for name, size in sizes.items())
    steps = array.shards or array.chunks
    return max(0, math.prod(math.ceil(n / step) for n, step in zip(array.shape, steps, strict=True)) - stored)


def _description(array: Any) -> dict[str, Any]:
    attributes = dict(array.attrs)
    dimensions = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
    return attributes | {"_dimensions": tuple(dimensions)}


def _fill_value(array: Any) -> dict[str, float]:
    """The mark of a missing value. Zarr 2 keeps it as its fill value, whose default of 0 marks nothing."""
    mark = array.attrs.get("_FillValue")
    if isinstance(mark, str):  # xarray writes the bytes of a float to Zarr 3, since JSON has no NaN
        mark = struct.unpack("<d", base64.b64decode(mark))[0] if mark.endswith("=") else float(mark)
    if mark is None and array.dtype.kind in "iuf":
        mark = array.fill_value or None
    return {"_FillValue": float(mark)} if isinstance(mark, int | float | np.number) else {}


def _add_attributes(contents: Contents, name: str, attributes: dict[str, Any]) -> None:
    for key, value in attributes.items():
        if type(value) in (int, float):
            contents.arrays[f"{name}.{key}"] = MemoryArray(np.array(float(value)))
        elif isinstance(value, str):
            contents.texts[f"{name}.{key}"] = value


def _add_layout(contents: Contents, name: str, described: dict[str, dict[str, Any]]) -> None:
    dimensions = described[name]["_dimensions"]
    layout = contents.layouts[name] = Layout()
    if not dimensions or not set(dimensions) <= set(_AXES):
        return
    lengths = dict(zip(dimensions, contents.arrays[name].shape, strict=True))
    # ConfUSIus calls depth y. Others call it z, and have no y or one of length 1.
    z_is_depth = lengths.get("z", 1) > 1 and all(lengths.get(key, 1) == 1 for key in ("y", "j", "depth"))
    meanings = _AXES | ({"z": "depth", "y": "plane"} if z_is_depth else {})
    axes = [meanings[dimension] for dimension in dimensions]
    layout.name, layout.axes = "ConfUSIus Zarr", tuple(axes)
    layout.timings = _timings(contents, name)
    if "depth" in axes and "lateral" in axes:
        _add_geometry(layout, contents, name, described[name])
        layout.release_1 = {"affines": None}  # planes in their stored order
    if "slice_time" in described and layout.timings and layout.timings[0].times_s is not None:
        slices, frames = _starts_s(contents, "slice_time"), layout.timings[0].times_s
        if slices is not None and slices.ndim == 2 and frames.shape == slices.shape[:1]:
            layout.plane_offsets_s = (slices - frames[:, None]).mean(axis=0)
    if contents.arrays[name].dtype.kind == "c" and axes[0] == "time":
        chunk = contents.arrays[name].unit_length(0)
        layout.transmit_hz = contents.number(f"{name}.transmit_frequency")
        layout.suggested_ensemble = chunk if 1 < chunk < contents.arrays[name].shape[0] else None


def _starts_s(contents: Contents, name: str) -> np.ndarray | None:
    """When the images began that a coordinate gives times for."""
    unit = time_unit(contents.text(f"{name}.units") or "s")
    if unit in (None, FRAMES) or (times := contents.vector(name)) is None:
        return None
    elapsed = _ELAPSED.get(contents.text(f"{name}.volume_acquisition_reference"), 0.0)
    duration = contents.number(f"{name}.volume_acquisition_duration") or 0.0
    return to_seconds(times - elapsed * duration, unit).reshape(contents.arrays[name].shape)


def _timings(contents: Contents, name: str) -> list[Timing]:
    timings, array = [], contents.arrays[name]
    if (times := _starts_s(contents, "time")) is not None:
        if times.ndim == 2:  # a time for each pose, shared by its planes
            times = np.repeat(times, math.prod(array.shape[1:-2]) // times.shape[1], axis=1)
        # A converted store with no known rate holds frame numbers, yet says seconds.
        in_seconds = time_unit(contents.text("time.units") or "s") == "s"
        counted = in_seconds and np.array_equal(contents.arrays["time"].values(), np.arange(len(times)))
        caveat = "The times are 0, 1, 2 and so on, taken as seconds. If they count frames, give the rate."
        if not (counted and array.dtype.kind == "c"):
            timings.append(Timing("the time array", times_s=times, caveat=caveat if counted else ""))
    if array.dtype.kind == "c" and (rate := contents.number(f"{name}.compound_sampling_frequency") or 0) > 0:
        timings.append(Timing("compound_sampling_frequency", rate_hz=rate))
    return timings


def _add_geometry(layout: Layout, contents: Contents, name: str, attributes: dict[str, Any]) -> None:
    """ConfUSIus orders positions as z, y and x."""
    turn, scale = np.eye(4)[[2, 1, 0, 3]], 1.0
    if (stored := attributes.get("voxel_to_world")) is not None:
        scale = millimetres(contents.text(f"{name}.voxel_to_world_units") or "mm") or math.nan
        affines = turn @ np.array(stored, dtype=float).reshape(-1, 4, 4)
    elif (affines := _coordinate_affines(layout, contents, attributes["_dimensions"])) is None:
        return
    references = attributes["affines"] if isinstance(attributes.get("affines"), dict) else {}
    keys = [key for key in ("world_to_lab", "physical_to_lab") if key in references]
    if keys:
        to_lab = turn @ np.array(references[keys[0]], dtype=float).reshape(-1, 1, 4, 4) @ turn
        affines = (to_lab[:, 0] @ affines if stored is not None else to_lab @ affines).reshape(-1, 4, 4)
    elif stored is None and ("pose" in attributes["_dimensions"] or len(affines) == 1):
        return  # the coordinates are on the probe, wherever that was
    layout.affines = np.diag([scale, scale, scale, 1.0]) @ affines
    layout.world = "scanner" if keys or stored is not None else "image"


def _coordinate_affines(layout: Layout, contents: Contents, dimensions: Sequence[str]) -> np.ndarray | None:
    """A matrix for each plane, from arrays of positions. These also give the layout its grid."""
    positions = {
        axis: values * (millimetres(contents.text(f"{key}.units") or "mm") or math.nan)
        for axis, key in zip(layout.axes or (), dimensions, strict=True)
        if key not in ("time", "pose", "k", "j", "i") and (values := contents.vector(key)) is not None
    }
    layout.grid = grid_from_axes(positions.get("depth"), positions.get("lateral"))
    if layout.grid is None:
        return None
    planes = positions.get("plane", np.zeros(1))
    affines = np.tile(np.array(Space.from_grid(layout.grid).affine), (len(planes), 1, 1))
    affines[:, 2, 3] = planes
    return affines
