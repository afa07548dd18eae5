"""AUTC .dat files: numbered blocks of compound frames, spread over several files."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence
from pathlib import Path

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout
from fusdash.io.faults import MORE_FILES, Question, listing, truncated
from fusdash.io.storage.arrays import BinaryArray, StoredArray
from fusdash.io.storage.derived_arrays import JoinedArray
from fusdash.io.storage.streams import Stream
from fusdash.model import InputError

_RECORD_HEADER = 40
_LONGEST_AXIS = 2**14
_FORMAT = "AUTC"


def _block_shape(path: Path) -> tuple[int, int, int] | None:
    """(lateral, depth, frames), if the file begins like a record."""
    if path.suffix.lower() != ".dat" or not path.is_file() or path.stat().st_size <= _RECORD_HEADER:
        return None
    with Stream(path).open() as reader:
        number, _, depth, width, frames = struct.unpack("<5i", reader.read(0, 20))
    plausible = 0 < number < 2**24 and all(1 < length <= _LONGEST_AXIS for length in (depth, width, frames))
    return (width, depth, frames) if plausible else None


def read_autc(path: Path, others: Sequence[Path]) -> Contents | None:
    """The whole recording for its first part, and nothing for the later ones."""
    shape = _block_shape(path)
    if shape is None:
        return None
    first = next((other for other in others if _block_shape(other)), path)
    if path != first:
        return Contents(path, _FORMAT, role="data")
    parts = [other for other in others if _block_shape(other)] or [path]
    blocks = sorted((block for part in parts for block in _blocks(part, shape)), key=lambda block: block[0])
    numbers = [number for number, _ in blocks]
    if len(set(numbers)) < len(numbers):
        raise InputError("Two AUTC files hold the same block. Give the files of one recording, each once.")
    gaps = [f"{a + 1} to {b - 1}" for a, b in itertools.pairwise(numbers) if b > a + 1]
    if gaps:
        raise Question(
            MORE_FILES, f"Blocks {listing(gaps)} of the AUTC recording are missing. Add their files."
        )
    layout = Layout(_FORMAT, ("trial", "lateral", "depth", "time"), complete=True)
    layout.notes.append("AUTC files have no block times, so the blocks were taken to follow without a pause.")
    if numbers[0] > 1:
        layout.notes.append(f"The files begin at block {numbers[0]}, which is now at 0 s.")
    return Contents(
        path, _FORMAT, {"iq": JoinedArray([array for _, array in blocks], 0)}, layouts={"iq": layout}
    )


def _blocks(path: Path, shape: tuple[int, int, int]) -> list[tuple[int, StoredArray]]:
    width, depth, frames = shape
    record_bytes, stream = _RECORD_HEADER + 8 * width * depth * frames, Stream(path)
    count, rest = divmod(path.stat().st_size, record_bytes)
    limits.require_within(count, limits.ENTRIES, f"blocks in '{path.name}'")
    blocks: list[tuple[int, StoredArray]] = []
    with stream.open() as reader:
        for start in range(0, max(count, 1) * record_bytes, record_bytes):
            number, _, *sizes = struct.unpack("<5i", reader.read(start, 20))
            if sizes != [depth, width, frames]:
                raise InputError(
                    f"The blocks of '{path.name}' differ in size. Give the files of one recording."
                )
            blocks.append((number, BinaryArray(stream, start + _RECORD_HEADER, (1, *shape), "<c8")))
    if rest:
        raise truncated(path, (count + 1) * record_bytes)
    return blocks
