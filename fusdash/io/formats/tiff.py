"""TIFF stacks and images, with the axes, frame interval and pixel size that ImageJ or OME state."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, Timing, grid_from_steps, stem
from fusdash.io.faults import reading, require_length, truncated
from fusdash.io.storage.arrays import BinaryArray, Box, StoredArray
from fusdash.io.storage.derived_arrays import JoinedArray, ScaledArray, SplitArray
from fusdash.io.storage.streams import Stream
from fusdash.io.units import FRAMES, millimetres, time_unit, to_seconds
from fusdash.model import InputError

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LARGEST_PAGE = 16 * limits.PIXELS  # a page of a bare array may hold an axis of time
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions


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
                if page.size != math.prod(page_shape) or math.prod(page.chunks) > _LARGEST_PAGE:
                    raise ValueError("its pages differ in size")
                values[index] = page.asarray(maxworkers=1).reshape(page_shape)[box[self._outer :]]
        return values


def _open(path: Path) -> Any:
    import tifffile

    # These dialects can name other files that hold the pixels.
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


def read_tiff(path: Path) -> Contents:
    layout = Layout("TIFF")
    with _open(path) as file:
        _require_whole(path, file)
        series = _stacks(file, layout)
        parts = [_array(path, file, one) for one in series]
        array, letters = parts[0] if len(parts) == 1 else JoinedArray(parts, 0), series[0].axes
        if letters.endswith("S") and array.shape[-1] in (3, 4):
            raise InputError(f"'{path.name}' holds colour pictures. Save the measured values as grey levels.")
        description = series[0].keyframe.description
        if pixels := next(_ome_elements("Pixels", description), None):
            array, letters = _ome_axes(path, array, pixels)
            _add_ome_scales(layout, pixels, description)
        elif metadata := file.imagej_metadata:
            array = _imagej_values(path, array, metadata)
            _add_imagej_scales(layout, series[0].keyframe, metadata)
    if "C" in letters and "T" in letters:
        layout.notes.append(
            "The TIFF file's channels count as planes. To read one channel, choose its plane."
        )
    if letters == "QYX":  # a bare array, which may have been saved in any order
        layout.usual_axes = _axes(letters)
    else:
        layout.axes = _axes(letters)
    return Contents(path, layout.name, {stem(path): array}, layouts={stem(path): layout})


def _array(path: Path, file: Any, series: Any) -> StoredArray:
    from tifffile import TIFF

    page = series.keyframe
    limits.require_sane_array(path.name, series.shape, series.dtype.itemsize)
    limits.require_within(math.prod(page.shape), _LARGEST_PAGE, "values in a TIFF page")
    limits.require_backed(path.name, series.nbytes, path.stat().st_size)
    if page.compression not in TIFF.DECOMPRESSORS or page.predictor not in TIFF.UNPREDICTORS:
        raise InputError(
            f"'{path.name}' is compressed in a way that needs another package. Save it without compression, "
            "or install imagecodecs."
        )
    if series.dataoffset is None:
        return TiffArray(path, series)
    return BinaryArray(
        Stream(path), series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
    )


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


def _stacks(file: Any, layout: Layout) -> list[Any]:
    """The series that make the recording. Frames or blocks that were appended are each one of their own."""
    import tifffile

    first, *others = file.series
    if not others:
        return [first]
    if all(series.ndim == 3 and series.shape[1:] == first.shape[1:] for series in file.series):
        layout.notes.append(f"The {len(file.series)} stacks in the TIFF file were joined end to end.")
        return [first, *others]
    image = first.keyframe.shape
    if all(series.keyframe.shape == image and series.ndim <= len(image) + 1 for series in file.series):
        # Pages that differ only in how they are stored fall into several series, out of order.
        pages = [page.aspage() for page in file.pages]
        axes = "I" + first.keyframe.axes
        return [tifffile.TiffPageSeries(pages, (len(pages), *image), first.dtype, axes)]
    layout.notes.append(f"The TIFF file holds {len(file.series)} series of images. Only the first was read.")
    return [first]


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


def _timings(source: str, interval: Any, spelled_unit: Any) -> list[Timing]:
    unit = time_unit(str(spelled_unit))
    if not isinstance(interval, int | float) or not 0 < interval < math.inf or unit in (None, FRAMES):
        return []
    return [Timing(source, rate_hz=1 / to_seconds(float(interval), unit))]


def _imagej_values(path: Path, array: StoredArray, metadata: dict[str, Any]) -> StoredArray:
    # Of a stack whose images follow a single page, tifffile gives just that page if the rest is cut off.
    if metadata.get("images", 1) > math.prod(array.shape[:-2]):
        raise truncated(path)
    # ImageJ stores signed 16-bit values as unsigned ones with such a calibration.
    if metadata.get("cf") == _STRAIGHT_LINE:
        return ScaledArray(array, float(metadata.get("c1", 1)), float(metadata.get("c0", 0)))
    return array


def _add_imagej_scales(layout: Layout, page: Any, metadata: dict[str, Any]) -> None:
    layout.timings = _timings(
        "ImageJ's frame interval", metadata.get("finterval"), metadata.get("tunit", "s")
    )
    lateral_unit = metadata.get("unit", "")
    down_mm, across_mm, plane_mm = (
        millimetres(metadata.get(key, lateral_unit)) for key in ("yunit", "unit", "zunit")
    )
    layout.plane_mm = abs(float(metadata.get("spacing", 0))) * (plane_mm or 0) or None
    across, down = page.resolution
    if down_mm and across_mm and across and down:
        layout.grid = grid_from_steps((down_mm / down, across_mm / across))


def _ome_elements(name: str, description: str) -> Iterator[dict[str, str]]:
    """The attributes of each element of this name, if the description is OME's."""
    pattern = rf"<(?:\w{{1,9}}:)?{name}\s([^<>]{{0,4000}})"
    for element in re.finditer(pattern, description) if "OME" in description else ():
        yield dict(re.findall(r"""(\w+)=["']([^"']*)""", element[1]))


def _ome_axes(path: Path, pages: StoredArray, pixels: dict[str, str]) -> tuple[StoredArray, str]:
    """The run of pages cut into time, planes and channels, and the letters of its axes."""
    sizes = {letter: int(pixels[f"Size{letter}"]) for letter in reversed(pixels["DimensionOrder"][2:])}
    sizes = {letter: size for letter, size in sizes.items() if size > 1}
    if math.prod(sizes.values()) != math.prod(pages.shape[:-2]):
        raise InputError(
            f"'{path.name}' holds several OME images, or only part of one. Save this recording as one stack."
        )
    for axis, size in enumerate(list(sizes.values())[:-1]):
        pages = SplitArray(pages, axis, size)
    return pages, "".join(sizes) + "YX"


def _add_ome_scales(layout: Layout, pixels: dict[str, str], description: str) -> None:
    interval, unit = float(pixels.get("TimeIncrement", 0)), pixels.get("TimeIncrementUnit", "s")
    layout.release_1 = {"timings": _timings("OME's time increment", interval, unit)}
    layout.timings = _ome_plane_times(pixels, description) + layout.release_1["timings"]
    step, down, across = (
        float(pixels.get(f"PhysicalSize{letter}", 0))
        * (millimetres(unescape(pixels.get(f"PhysicalSize{letter}Unit", "um"))) or 0)
        for letter in "ZYX"
    )
    layout.grid, layout.plane_mm = grid_from_steps((down, across)), abs(step) or None


def _ome_plane_times(pixels: dict[str, str], description: str) -> list[Timing]:
    """The DeltaT of each Plane element, as (time, plane)."""
    letters = [letter for letter in reversed(pixels["DimensionOrder"][2:]) if letter != "T"]
    times = np.full([int(pixels[f"Size{letter}"]) for letter in ("T", *letters)], np.nan)
    for plane in _ome_elements("Plane", description):
        unit = time_unit(unescape(plane.get("DeltaTUnit", "s")))
        if "DeltaT" in plane and unit not in (None, FRAMES):
            index = tuple(int(plane.get(f"The{letter}", 0)) for letter in ("T", *letters))
            times[index] = to_seconds(float(plane["DeltaT"]), unit)
    if np.isnan(times).all():
        return []
    # A plain stack's pages may be called slices or channels.
    return [
        Timing("OME's DeltaT", times_s=times.reshape(len(times), -1) if len(times) > 1 else times.ravel())
    ]
