"""EchoFrame .dat files of compound frames or power Doppler images, described by ScanParameters.mat."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, Timing, grid_from_axes
from fusdash.io.faults import MORE_FILES, Question
from fusdash.io.formats.parameter_files import find_parameters
from fusdash.io.storage.arrays import BinaryArray, c_strides
from fusdash.io.storage.streams import Stream
from fusdash.model import Grid, InputError

_TYPES = {2: "<f4", 3: "<c8", 4: "<f8", 5: "<c16"}
_CHANNEL_DATA, _BFLOAT = 1, (6, 7)
_LONGEST_HEADER = 2**20
_TIME_TAGS = re.compile(r"(?i)time_?tag.*\.dat$")
_TAG_SECONDS = (1.0, 1e-3, 25e-6, 1e-6, 1e-9)  # a Verasonics tag counts in steps of 25 microseconds
_IMAGES = "bf_acq.dat or pdi_acq.dat"


def _is_echoframe(head: bytes) -> bool:
    if len(head) < 48:
        return False
    version, header_bytes, _, elements, padding = struct.unpack_from("<5Q", head)
    return (
        version <= 1 and 40 <= header_bytes <= _LONGEST_HEADER and elements > 0 and padding <= _LONGEST_HEADER
    )


def read_echoframe(path: Path, head: bytes, others: Sequence[Path]) -> Contents | None:
    if not _is_echoframe(head):
        return None
    version, header_bytes, buffers, elements, padding, code = struct.unpack_from("<6Q", head)
    code = code if version else 0
    if _TIME_TAGS.search(path.name):
        return Contents(path, "EchoFrame time tags", role="parameters", wants=_IMAGES)
    if code == _CHANNEL_DATA or path.name.startswith("rf_"):
        reason = "it holds channel data, which are not beamformed"
        return Contents(path, "EchoFrame channel data", role="unused", wants=_IMAGES, why_unused=reason)
    if code in _BFLOAT:
        raise InputError(
            f"'{path.name}' holds 16-bit bfloat numbers, which are not read. Save single precision."
        )
    parameters = find_parameters(others, "ReceiveSpec.nRepeats")
    if parameters is None:
        raise Question(
            MORE_FILES, f"'{path.name}' is from EchoFrame. Add ScanParameters.mat from its folder."
        )
    if not buffers:
        raise InputError(f"'{path.name}' says that no buffer was written. Choose a finished recording.")
    compound = _is_compound(path, parameters, elements, code)
    frames, width, depth = _buffer_shape(parameters, compound)
    dtype = np.dtype(_TYPES.get(code, "<c8" if compound else "<f4"))
    strides = (elements * dtype.itemsize + padding, *c_strides((frames, width, depth), dtype.itemsize))
    array = BinaryArray(Stream(path), header_bytes, (buffers, frames, width, depth), dtype, strides)
    layout = Layout("EchoFrame", ("time", "time", "lateral", "depth"), complete=True)
    layout.grid, layout.transmit_hz = _grid(parameters, compound), parameters.number("ProbeSpec.Fc")
    limits.require_within(buffers * frames, limits.FRAMES, f"frames in '{path.name}'")
    _add_timing(layout, parameters, (buffers, frames), compound)
    if tags := next(
        (other for other in others if _TIME_TAGS.search(other.name) and other.stat().st_size), None
    ):
        _add_time_tags(layout, parameters, tags, (buffers, frames), compound)
    name = "iq" if compound else "pdi"
    return Contents(path, layout.name, {name: array}, layouts={name: layout}, described_by=parameters)


def _is_compound(path: Path, parameters: Contents, elements: int, code: int) -> bool:
    """Version 0 does not state its type, and files can be renamed, so the buffer's size decides."""
    kinds = [_TYPES[code].startswith("<c")] if code in _TYPES else [True, False]
    fitting = [compound for compound in kinds if np.prod(_buffer_shape(parameters, compound)) == elements]
    if not fitting:
        raise InputError(
            f"The buffers of '{path.name}' ({elements:,} values) do not fit the image size in "
            f"'{parameters.path.name}'. Give the parameter file of the same recording."
        )
    return fitting[0]


def _count(parameters: Contents, name: str) -> int:
    return round(parameters.number(name) or 0)


def _crop(parameters: Contents, compound: bool) -> tuple[range, range]:
    """The rows and columns that were stored. The corners count from 0, as EchoFrame's own reader has it."""
    corners = parameters.vector("ReconSpec.croppingROI")
    if corners is None or not parameters.number("ReconSpec.cropBF" if compound else "PDISpec.cropPDI"):
        return range(_count(parameters, "ReconSpec.nz")), range(_count(parameters, "ReconSpec.nx"))
    top, bottom, left, right = map(round, corners)
    return range(top, bottom + 1), range(left, right + 1)


def _buffer_shape(parameters: Contents, compound: bool) -> tuple[int, int, int]:
    frames = _count(parameters, "ReceiveSpec.nRepeats")
    if not compound:
        shift = _count(parameters, "PDISpec.shiftSize")
        frames = (frames - _count(parameters, "PDISpec.ensembleSize")) // shift + 1 if shift > 0 else 0
    rows, columns = _crop(parameters, compound)
    return frames, len(columns), len(rows)


def _grid(parameters: Contents, compound: bool) -> Grid | None:
    axes = []
    for letter, kept in zip("zx", _crop(parameters, compound), strict=True):
        name = f"ReconSpec.{letter}Axis"
        axis = parameters.vector(name if name in parameters.arrays else f"ReconSpec.{letter}_axis")
        axes.append(None if axis is None else axis[kept.start : kept.stop])
    return grid_from_axes(*axes)


def _compound_rate(parameters: Contents) -> float | None:
    if rate := parameters.number("ReceiveSpec.dopplerSamplingFrequency"):
        return rate
    steering = parameters.arrays.get("TransmitSpec.steerX")
    angles = _count(parameters, "ReceiveSpec.nTransmissions") or (steering.size if steering else 0)
    interval_us = parameters.number("ReceiveSpec.transmitReceiveTimeMus")
    return 1e6 / (interval_us * angles) if interval_us and angles else None


def _add_timing(layout: Layout, parameters: Contents, counts: tuple[int, int], compound: bool) -> None:
    buffers, frames = counts
    repeats, rate = _count(parameters, "ReceiveSpec.nRepeats"), _compound_rate(parameters)
    window = _count(parameters, "PDISpec.ensembleSize")
    layout.ensemble = window if window > 1 and repeats % window == 0 else repeats
    if rate is None or rate < 0:
        return
    period_s = repeats / rate
    trigger_s = (parameters.number("ReceiveSpec.pdiTriggerTime") or 0.0) / 1000
    source, caveat = f"'{parameters.path.name}'", ""
    # EchoFrame's set-ups always work out this time, rounded up to a millisecond, yet wait for no trigger.
    routine_s = period_s + (parameters.number("ReceiveSpec.triggerOverheadTime") or 1e-3) + 1e-3
    if trigger_s > routine_s * (1 + 1e-6):
        caveat = (
            f"Buffers were taken to follow every {period_s:g} s, without a pause. If the scanner ran on its "
            f"trigger of {trigger_s:g} s, times lag by {100 * (trigger_s / period_s - 1):.2g}%."
        )
    if compound:
        layout.timings = [Timing(source, rate_hz=rate, caveat=caveat)]
    else:
        times = _frame_times(parameters, period_s * np.arange(buffers), frames, compound)
        layout.timings = [Timing(source, times_s=times, caveat=caveat)]


def _frame_times(parameters: Contents, starts_s: np.ndarray, frames: int, compound: bool) -> np.ndarray:
    step = 1 if compound else _count(parameters, "PDISpec.shiftSize")
    return (starts_s[:, None] + np.arange(frames) * step / (_compound_rate(parameters) or np.nan)).ravel()


def _add_time_tags(
    layout: Layout, parameters: Contents, path: Path, counts: tuple[int, int], compound: bool
) -> None:
    """The scanner's clock at each transmission. Its unit follows from the known step within a buffer."""
    rate, repeats = _compound_rate(parameters), _count(parameters, "ReceiveSpec.nRepeats")
    with Stream(path).open() as reader:
        _, header_bytes, buffers, elements, padding = struct.unpack("<5Q", reader.read(0, 40))
    starts = np.empty(0)
    if rate and rate > 0 and elements > 1 and buffers >= counts[0]:
        tags = BinaryArray(
            Stream(path), header_bytes, (counts[0], elements), "<f8", (8 * elements + padding, 8)
        )
        first, last = (tags.read((slice(0, counts[0]), slice(i, i + 1))).ravel() for i in (0, elements - 1))
        with np.errstate(all="ignore"):
            seconds = repeats / rate * (elements - 1) / elements / np.median(last - first)
            # A tag is too coarse to measure the unit exactly, so a known unit that fits goes first.
            seconds = next((unit for unit in _TAG_SECONDS if abs(seconds / unit - 1) < 0.05), seconds)
            starts = (first - first[0]) * seconds
    if len(starts) and np.isfinite(starts).all() and (np.diff(starts) > 0).all():
        layout.release_1 = {"timings": layout.timings}
        times = _frame_times(parameters, starts, counts[1], compound)
        layout.timings = [
            Timing(f"'{path.name}'", times_s=times, may_lack_last=False, block_frames=counts[1])
        ]
    else:
        layout.notes.append(
            f"The time tags in '{path.name}' are too few or do not rise, so they were ignored. "
            "If the scanner stalled, later frames are placed too early."
        )
