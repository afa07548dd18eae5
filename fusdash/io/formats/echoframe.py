"""EchoFrame .dat files of compound frames or power Doppler images, described by ScanParameters.mat."""

from __future__ import annotations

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
    if code == _CHANNEL_DATA or path.name.startswith(("rf_", "rfTimeTag")):
        return Contents(
            path, "EchoFrame channel data or time tags", role="unused", wants="bf_acq.dat or pdi_acq.dat"
        )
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
    layout.grid = _grid(parameters, compound)
    limits.require_within(buffers * frames, limits.FRAMES, f"frames in '{path.name}'")
    _add_timing(layout, parameters, (buffers, frames), compound)
    name = "iq" if compound else "pdi"
    return Contents(path, layout.name, {name: array}, layouts={name: layout})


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
    if trigger_s > period_s * (1 + 1e-6):
        caveat = (
            f"Buffers were taken to follow every {period_s:g} s, without a pause. If the scanner ran on its "
            f"trigger of {trigger_s:g} s, times lag by {100 * (trigger_s / period_s - 1):.2g}%."
        )
    if compound:
        layout.timings = [Timing(source, rate_hz=rate, caveat=caveat)]
    else:
        within = np.arange(frames) * _count(parameters, "PDISpec.shiftSize") / rate
        times = (period_s * np.arange(buffers)[:, None] + within).ravel()
        layout.timings = [Timing(source, times_s=times, caveat=caveat)]
