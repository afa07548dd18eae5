"""Bytes in a file, plain or deflated, that can be read from any position."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from io import FileIO
from pathlib import Path
from typing import Any, Literal

from fusdash.io.faults import reading, truncated

Packing = Literal["plain", "gzip", "zlib", "deflate"]
_WINDOW_BITS = {"gzip": 31, "zlib": 15, "deflate": -15}
_INPUT_BYTES = 2**16
_OUTPUT_BYTES = 2**20
_BOOKMARK_SPACING = 2**24


@dataclass(frozen=True)
class Stream:
    """The bytes of `path` from `start` on, unpacked. Holds no open file."""

    path: Path
    start: int = 0
    packing: Packing = "plain"

    @contextmanager
    def open(self) -> Iterator[Reader]:
        with reading(self.path), FileIO(self.path) as file:
            if self.packing == "plain":
                yield Reader(self, file)
            else:
                reader = _Inflater(self, file)
                yield reader
                reader.finish()


class Reader:
    def __init__(self, stream: Stream, file: FileIO) -> None:
        self.stream, self._file = stream, file

    def read(self, position: int, count: int) -> bytes:
        buffer = bytearray(count)
        self.read_into(position, memoryview(buffer))
        return bytes(buffer)

    def read_into(self, position: int, target: memoryview) -> None:
        self._file.seek(self.stream.start + position)
        while target:
            count = self._file.readinto(target)
            if not count:
                raise truncated(self.stream.path)
            target = target[count:]


@dataclass
class _Bookmarks:
    """Saved states of the inflater by unpacked position, so that a read need not begin at the start."""

    spaced: dict[int, tuple[int, Any]] = field(default_factory=dict)
    latest: dict[int, tuple[int, Any]] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


@lru_cache(maxsize=16)
def _bookmarks(stream: Stream, version: tuple[int, ...]) -> _Bookmarks:
    return _Bookmarks()


class _Inflater(Reader):
    def __init__(self, stream: Stream, file: FileIO) -> None:
        super().__init__(stream, file)
        status = stream.path.stat()
        self._marks = _bookmarks(stream, (status.st_ino, status.st_size, status.st_mtime_ns))
        self._rewind()

    def read_into(self, position: int, target: memoryview) -> None:
        if not 0 <= position - self._position < _OUTPUT_BYTES:
            self._resume_before(position)
        while self._position < position:
            self._next(position - self._position)
        while target:
            piece = self._next(len(target))
            target[: len(piece)] = piece
            target = target[len(piece) :]

    def finish(self) -> None:
        # A short stream is cheap to inflate again, and a file may be rewritten within one clock tick.
        if self._position > _OUTPUT_BYTES:
            with self._marks.lock:
                # A few are kept, since real and imaginary parts are read in turn.
                recent = dict(list(self._marks.latest.items())[-3:])
                self._marks.latest = recent | {self._position: (self._packed_position, self._state.copy())}
        # Where the data end here, this reaches the checksum.
        self._inflate(16)

    def _rewind(self) -> None:
        self._position, self._packed_position = 0, self.stream.start
        self._state = zlib.decompressobj(_WINDOW_BITS[self.stream.packing])

    def _resume_before(self, position: int) -> None:
        if position < self._position:
            self._rewind()
        with self._marks.lock:
            marks = self._marks.spaced | self._marks.latest
            best = max((mark for mark in marks if mark <= position), default=0)
            if best > self._position:
                self._position, self._packed_position = best, marks[best][0]
                self._state = marks[best][1].copy()

    def _next(self, most: int) -> bytes:
        while self._state.eof and self.stream.packing == "gzip" and self._packed(2) == b"\x1f\x8b":
            self._state = zlib.decompressobj(_WINDOW_BITS["gzip"])  # a gzip file may have several members
        to_bookmark = _BOOKMARK_SPACING - self._position % _BOOKMARK_SPACING
        before = self._packed_position
        piece = self._inflate(min(most, _OUTPUT_BYTES, to_bookmark))
        if not piece and self._packed_position == before:
            raise truncated(self.stream.path)
        if len(piece) == to_bookmark:
            with self._marks.lock:
                self._marks.spaced[self._position] = self._packed_position, self._state.copy()
        return piece

    def _inflate(self, most: int) -> bytes:
        if self._state.eof:
            return b""
        packed = self._packed(min(_INPUT_BYTES, most + 512))
        piece = self._state.decompress(packed, most)
        unused = self._state.unused_data if self._state.eof else self._state.unconsumed_tail
        self._packed_position += len(packed) - len(unused)
        self._position += len(piece)
        return piece

    def _packed(self, count: int) -> bytes:
        self._file.seek(self._packed_position)
        return self._file.read(count)
