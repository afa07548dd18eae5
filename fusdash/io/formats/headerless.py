"""Bare numbers, whose shape and type come from the user or from a rig's BFConfig."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io.contents import Contents, Layout, grid_from_steps, stem
from fusdash.io.faults import Question, shape_text
from fusdash.io.formats.parameter_files import find_parameters
from fusdash.io.options import ReadOptions
from fusdash.io.storage.arrays import BinaryArray
from fusdash.io.storage.streams import Stream

_SMALLEST_STEP_MM = 0.002  # a smaller step is in metres


def read_headerless(path: Path, others: Sequence[Path], options: ReadOptions) -> Contents:
    layout, lengths, dtype = Layout(), options.shape, options.dtype
    parameters = find_parameters(others, "BFConfig.Nz") if lengths is None else None
    if parameters:
        width, depth = (round(parameters.number(f"BFConfig.{size}") or 1) for size in ("Nx", "Nz"))
        lengths, dtype = f"-1,{width},{depth}", dtype or "<f4"
        dz, dx = (parameters.number(f"BFConfig.{step}") or 0.0 for step in ("ScaleZ", "ScaleX"))
        scale = 1000 if max(dz, dx) < _SMALLEST_STEP_MM else 1
        layout = Layout(
            "BFConfig", ("time", "lateral", "depth"), grid=grid_from_steps((dz * scale, dx * scale))
        )
    if lengths is None:
        partner = {".raw": "add its .hraw file", ".bin": "add the MAT file with its BFConfig"}.get(
            path.suffix
        )
        raise Question(
            "shape",
            f"'{path.name}' has no header that fusdash knows. If it holds bare numbers, give their shape and "
            f"type{f', or {partner}' if partner else ''}.",
        )
    if dtype is None:
        choices = ("float32", "float64", "complex64", "int16", "uint16")
        raise Question("dtype", f"Give the type of the numbers in '{path.name}', such as float32.", choices)
    shape = _fitted_shape(path, [int(length) for length in lengths.split(",")], np.dtype(dtype))
    array = BinaryArray(Stream(path), 0, shape, dtype)
    return Contents(
        path, "headerless binary", {stem(path): array}, layouts={stem(path): layout}, described_by=parameters
    )


def _fitted_shape(path: Path, lengths: list[int], dtype: np.dtype) -> list[int]:
    size, known = path.stat().st_size, abs(math.prod(lengths)) * dtype.itemsize
    if size % known if -1 in lengths else size != known:
        needs = f"a multiple of {known:,}" if -1 in lengths else f"{known:,}"
        raise Question(
            "shape",
            f"'{path.name}' has {size:,} bytes, but {shape_text(lengths)} of {dtype} takes {needs}. "
            "Correct the shape or the type; if both are right, the file is truncated.",
        )
    return [size // known if length == -1 else length for length in lengths]
