"""Zip files. Members are read in place and never extracted, so their names never become paths."""

from __future__ import annotations

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fusdash.io import limits
from fusdash.io.faults import reading, truncated
from fusdash.io.storage.streams import Stream
from fusdash.model import InputError

_LOCAL_HEADER_BYTES = 30
_ENCRYPTED = 0x1


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """The archive, once its directory has passed the limits."""
    if not zipfile.is_zipfile(path):
        raise truncated(path)
    with reading(path), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.require_within(len(members), limits.ENTRIES, f"entries in '{path.name}'")
        limits.require_backed(path.name, sum(member.file_size for member in members), path.stat().st_size)
        for member in members:
            packed_otherwise = member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if member.flag_bits & _ENCRYPTED or packed_otherwise:
                raise InputError(
                    f"'{path.name}' has a password or an unusual compression. Zip it again without either."
                )
        yield archive


def member_stream(path: Path, member: zipfile.ZipInfo) -> Stream:
    with Stream(path).open() as reader:
        name_bytes, extra_bytes = struct.unpack("<HH", reader.read(member.header_offset + 26, 4))
    start = member.header_offset + _LOCAL_HEADER_BYTES + name_bytes + extra_bytes
    return Stream(path, start, "plain" if member.compress_type == zipfile.ZIP_STORED else "deflate")


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """The bytes of a small member."""
    size = archive.getinfo(name).file_size
    limits.require_within(size, limits.METADATA_BYTES, f"unpacked bytes in '{name}'")
    with archive.open(name) as member:
        return member.read(size + 1)


def verify_small_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most_bytes: int) -> int:
    """Test the checksum of a member of up to `most_bytes`. Returns the number of bytes tested."""
    if member.file_size > most_bytes:
        return 0
    with archive.open(member) as stream:
        while stream.read(2**20):
            pass
    return member.file_size
