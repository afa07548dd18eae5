"""TIFF stacks and images, with ImageJ's frame interval and pixel size where they are stated."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, Timing, grid_from_steps, stem
from fusdash.io.faults import reading, require_length, truncated
from fusdash.io.storage.arrays import BinaryArray, Box, StoredArray
from fusdash.io.storage.streams import Stream
from fusdash.model import Grid, InputError

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "um": 1e-3, "micron": 1e-3, "µm": 1e-3, "\\u00B5m": 1e-3}
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}


class TiffArray(StoredArray):
    """Pages that are compressed or scattered, each decoded when it is needed."""

    def __init__(self, path: Path, series: Any) -> None:
        self._path, self.shape, self.dtype = path, tuple(series.shape), series.dtype
        self._offsets = np.array([page.offset for page in series.pages])
        page_values = math.prod(series.keyframe.shape)
        self._outer = next(n for n in range(len(self.shape)) if math.prod(self.shape[n:]) == page_values)
        self._offsets = self._offsets.reshape(self.shape[: self._outer])

    def unit_length(self, axis: int) -> int:
        return self.shape[axis] if axis >= self._outer else 1

    def read(self, box: Box) -> np.ndarray:
        import tifffile

        offsets = np.asarray(self._offsets[box[: self._outer]])
        values = np.empty([part.stop - part.start for part in box], self.dtype)
        with reading(self._path), _open(self._path) as file:
            for index, offset in np.ndenumerate(offsets):
                file.filehandle.seek(int(offset))
                page, page_shape = tifffile.TiffPage(file, index=0), self.shape[self._outer :]
                if page.size != math.prod(page_shape) or math.prod(page.chunks) > 16 * limits.PIXELS:
                    raise ValueError("its pages differ in size")
                values[index] = page.asarray(maxworkers=1).reshape(page_shape)[box[self._outer :]]
        return values


def _open(path: Path) -> Any:
    import tifffile

    # These dialects can name other files that hold the pixels.
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


def read_tiff(path: Path) -> Contents:
    with _open(path) as file:
        _require_whole(path, file)
        series, metadata = _stack(file), file.imagej_metadata or {}
        limits.require_sane_array(path.name, series.shape, series.dtype.itemsize)
        limits.require_within(math.prod(series.keyframe.shape), 16 * limits.PIXELS, "values in a TIFF page")
        limits.require_backed(path.name, series.nbytes, path.stat().st_size)
        if series.dataoffset is None:
            array: StoredArray = TiffArray(path, series)
        else:
            dtype = series.dtype.newbyteorder(file.byteorder)
            array = BinaryArray(Stream(path), series.dataoffset, series.shape, dtype)
        if series.axes.endswith("S") and series.shape[-1] in (3, 4):
            raise InputError(f"'{path.name}' holds colour pictures. Save the measured values as grey levels.")
        layout = Layout("TIFF", _axes(series.axes), _timings(metadata), _grid(series.keyframe, metadata))
        if series.axes == "QYX":  # a bare array, which may have been saved in any order
            layout.axes, layout.usual_axes = None, layout.axes
    return Contents(path, "TIFF", {stem(path): array}, layouts={stem(path): layout})


def _require_whole(path: Path, file: Any) -> None:
    """tifffile passes over a page that is cut off, which would shorten the recording unnoticed."""
    limits.require_within(len(file.pages), limits.ENTRIES, f"pages in '{path.name}'")
    if not len(file.pages):
        raise truncated(path)
    last = file.pages[-1]
    require_length(path, max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))))
    with Stream(path).open() as reader:
        if any(reader.read(file.pages.next_page_offset, file.tiff.offsetsize)):
            raise truncated(path)


def _stack(file: Any) -> Any:
    import tifffile

    first = file.series[0]
    # Frames that were appended one by one are each a series of their own.
    if len(file.series) > 1 and all(other.shape == first.keyframe.shape for other in file.series):
        pages = [series.keyframe for series in file.series]
        return tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "I" + first.axes)
    return first


def _axes(letters: str) -> tuple[str, ...] | None:
    """Pages are frames. ImageJ calls a plain stack's pages slices or channels, so the letter says little."""
    if not letters.endswith("YX"):
        return None
    outer = letters[:-2]
    if len(outer) > 1 and "T" not in outer:
        return None
    return (
        *("time" if len(outer) == 1 or letter == "T" else "plane" for letter in outer),
        "depth",
        "lateral",
    )


def _timings(metadata: dict[str, Any]) -> list[Timing]:
    interval, unit = metadata.get("finterval"), metadata.get("tunit", "s")
    if not isinstance(interval, int | float) or not 0 < interval < math.inf or unit not in _SECONDS:
        return []
    return [Timing("ImageJ's frame interval", rate_hz=1 / (interval * _SECONDS[unit]))]


def _grid(page: Any, metadata: dict[str, Any]) -> Grid | None:
    scale, (across, down) = _MILLIMETRES.get(metadata.get("unit", "")), page.resolution
    return grid_from_steps((scale / down, scale / across)) if scale and across and down else None
