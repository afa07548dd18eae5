"""MAT files of versions 5 to 7.

SciPy loads a struct whole, and trusts the sizes in a file. This reader only notes where each array lies.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents
from fusdash.io.faults import require_length
from fusdash.io.formats.selection import UNOPENED, Selection, holds_images
from fusdash.io.storage.arrays import BinaryArray, MemoryArray, StoredArray, fortran_strides
from fusdash.io.storage.derived_arrays import ComplexArray
from fusdash.io.storage.streams import Reader, Stream

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_SMALL_BYTES = 256  # read at once, which spares unpacking a struct again for each of its parameters
_TEXT_BYTES = 2**20
SPARSE = "a sparse matrix, which MATLAB's full() makes readable"
OBJECT = "a MATLAB object, such as a table or a class instance, which only MATLAB can read"


@dataclass(frozen=True)
class _Element:
    type: int
    start: int
    size: int
    end: int  # where the next begins


def is_mat5(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def read_mat5(path: Path, selection: Selection) -> Contents:
    contents = Contents(path, "MAT 5")
    with Stream(path).open() as reader:
        parser = _Parser(contents, "<" if reader.read(126, 2) == b"IM" else ">", selection)
        position, file_bytes = _HEADER_BYTES, path.stat().st_size
        while position < file_bytes:
            element = parser.element(reader, position)
            require_length(path, element.start + element.size)
            if element.type == _COMPRESSED:
                with Stream(path, element.start, "zlib").open() as unpacked:
                    matrix = parser.element(unpacked, 0)
                    limits.require_backed(path.name, matrix.size, element.size)
                    parser.matrix(unpacked, matrix)
                position = element.start + element.size
            else:
                parser.matrix(reader, element)
                position = element.end
    return contents


class _Parser:
    def __init__(self, contents: Contents, byte_order: str, selection: Selection) -> None:
        self._contents, self._order, self._selection = contents, byte_order, selection
        self._entries = self._entries_before = 0  # in all, and before this variable

    def element(self, reader: Reader, position: int) -> _Element:
        (tag,) = struct.unpack(self._order + "I", reader.read(position, 4))
        if tag >> 16:  # up to four bytes of data share the tag's eight
            return _Element(tag & 0xFFFF, position + 4, tag >> 16, position + 8)
        (size,) = struct.unpack(self._order + "I", reader.read(position + 4, 4))
        return _Element(tag, position + 8, size, position + 8 + size + -size % 8)

    def matrix(self, reader: Reader, matrix: _Element, name: str = "", depth: int = 0) -> None:
        self._entries += 1
        if not depth:
            self._entries_before = self._entries
        file_name = self._contents.path.name
        limits.require_within(self._entries, limits.ENTRIES, f"variables and fields in '{file_name}'")
        limits.require_within(depth, limits.NESTING, f"levels of nesting in '{file_name}'")
        if matrix.type != _MATRIX:
            raise ValueError("a variable has no valid header")
        if not matrix.size:
            return
        flags, position = self._small(reader, matrix.start)
        array_class, shape = int(flags[0]) & 0xFF, ()
        if array_class != _OPAQUE:
            lengths, position = self._small(reader, position)
            shape = tuple(lengths.tolist())
        own_name, position = self._small(reader, position)
        name = name or own_name.tobytes().decode("latin-1")
        if not name:  # MATLAB's private store for class objects
            return
        limits.require_sane_array(name, shape, 0)
        if array_class in _NUMERIC_CLASSES:
            array, position = self._numbers(reader, position, shape)
            if int(flags[0]) & _COMPLEX_FLAG:
                array = ComplexArray(array, self._numbers(reader, position, shape)[0])
            self._contents.arrays[name] = array
        elif array_class == _CHAR:
            self._text(reader, position, name, shape)
        elif array_class in (_CELL, _STRUCT):
            self._members(reader, position, (name, math.prod(shape), array_class), depth)
        else:
            self._contents.skipped[name] = SPARSE if array_class == _SPARSE else OBJECT

    def _small(self, reader: Reader, position: int) -> tuple[np.ndarray, int]:
        element = self.element(reader, position)
        limits.require_within(element.size, _TEXT_BYTES, f"bytes in a header in '{reader.stream.path.name}'")
        values = np.frombuffer(reader.read(element.start, element.size), self._dtype(element))
        return values, element.end

    def _dtype(self, element: _Element) -> np.dtype:
        if element.type not in _NUMBER_TYPES:
            raise ValueError(f"unknown number type {element.type}")
        return np.dtype(self._order + _NUMBER_TYPES[element.type])

    def _numbers(self, reader: Reader, position: int, shape: tuple[int, ...]) -> tuple[StoredArray, int]:
        element = self.element(reader, position)
        dtype = self._dtype(element)
        if element.size != math.prod(shape) * dtype.itemsize:
            raise ValueError("an array's size does not fit its shape")
        if element.size <= _SMALL_BYTES:
            values = np.frombuffer(reader.read(element.start, element.size), dtype)
            return MemoryArray(values.reshape(shape, order="F")), element.end
        strides = fortran_strides(shape, dtype.itemsize)
        return BinaryArray(reader.stream, element.start, shape, dtype, strides), element.end

    def _text(self, reader: Reader, position: int, name: str, shape: tuple[int, ...]) -> None:
        element = self.element(reader, position)
        if not 0 < element.size <= _TEXT_BYTES:
            return
        raw = reader.read(element.start, element.size)
        if element.type == _UTF8:
            text = raw.decode(errors="replace")
        else:
            text = "".join(map(chr, np.frombuffer(raw, self._dtype(element)).tolist()))
        rows = max(1, min(shape[0], len(text)))
        self._contents.add_texts(name, [matlab_text(text[row::rows]) for row in range(rows)])

    def _members(self, reader: Reader, position: int, parent: tuple[str, int, int], depth: int) -> None:
        name, count, array_class = parent
        suffixes = [""]
        if array_class == _STRUCT:
            width, position = self._small(reader, position)
            packed, position = self._small(reader, position)
            fields = packed.tobytes().decode("latin-1")
            step = max(1, int(width[0]))
            suffixes = ["." + fields[i : i + step].split("\0")[0] for i in range(0, len(fields), step)]
        opened = self._selection.opens(name, count, len(suffixes), self._entries - self._entries_before)
        known = len(self._contents.arrays)
        for index in range(count if suffixes else 0):
            if not opened and index == self._selection.images:
                if not holds_images(self._contents, known):
                    self._contents.skipped[name] = UNOPENED
                    return
                opened = True
            for suffix in suffixes:
                element = self.element(reader, position)
                self.matrix(reader, element, member_name(name, index, count, suffix), depth + 1)
                position = element.end


def matlab_text(row: str) -> str:
    """A row of a char array, without its padding. MATLAB counts in UTF-16, so surrogates are joined."""
    return row.encode("utf-16", "surrogatepass").decode("utf-16", "replace").rstrip("\0 ")


def member_name(name: str, index: int, count: int, field_suffix: str = "") -> str:
    """A cell, or a field of a struct array, as MATLAB spells it: `c{2}`, `s.f`, `s(2).f`."""
    if not field_suffix:
        return f"{name}{{{index + 1}}}"
    return f"{name}({index + 1}){field_suffix}" if count > 1 else name + field_suffix
