"""NumPy's .npy and .npz. Only headers are parsed, so a pickle in them is never loaded."""

from __future__ import annotations

import io
import math
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, stem
from fusdash.io.storage.archives import member_stream, open_archive, verify_small_member
from fusdash.io.storage.arrays import BinaryArray, fortran_strides
from fusdash.io.storage.streams import Stream

MAGIC = b"\x93NUMPY"
_TEXT_BYTES = 2**20


def read_npy(path: Path) -> Contents:
    contents = Contents(path, "NumPy array")
    _add_array(contents, stem(path), Stream(path))
    return contents


def read_npz(path: Path) -> Contents:
    contents = Contents(path, "NumPy archive")
    with open_archive(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        budget = limits.METADATA_BYTES
        for member in members:
            budget -= verify_small_member(archive, member, budget)
            _add_array(contents, member.filename.removesuffix(".npy"), member_stream(path, member))
    return contents


def _add_array(contents: Contents, name: str, stream: Stream) -> None:
    with stream.open() as reader:
        version = np.lib.format.read_magic(io.BytesIO(reader.read(0, 8)))
        length_bytes = 2 if version == (1, 0) else 4
        length = int.from_bytes(reader.read(8, length_bytes), "little")
        limits.require_within(length, _TEXT_BYTES, f"bytes in the header of '{name}'")
        parse = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, fortran_order, dtype = parse(io.BytesIO(reader.read(8, length_bytes + length)))
    offset = 8 + length_bytes + length
    if dtype.kind in "biufc":
        strides = fortran_strides(shape, dtype.itemsize) if fortran_order else None
        contents.arrays[name] = BinaryArray(stream, offset, shape, dtype, strides)
    elif dtype.kind in "US" and 0 < math.prod(shape) * dtype.itemsize <= _TEXT_BYTES:
        texts = BinaryArray(stream, offset, shape, dtype).values().ravel().tolist()
        contents.add_texts(name, [t.decode(errors="replace") if isinstance(t, bytes) else t for t in texts])
    elif dtype.hasobject:
        contents.skipped[name] = "pickled Python objects, which could run code and are never loaded"
    elif dtype.names and len(shape) == 1 and 0 < shape[0] * dtype.itemsize <= _TEXT_BYTES:
        contents.add_records(name, BinaryArray(stream, offset, shape, dtype).values())
    else:
        contents.skipped[name] = "records or text"
