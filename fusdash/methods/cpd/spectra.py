"""The first stage for compound frames: each ensemble's Doppler spectra, put on disk."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fusdash.methods.base import Mapper
from fusdash.numerics.doppler.ensembles import Ensembles
from fusdash.numerics.doppler.spectra import Reduction

# An interrupted run loses one file at most.
_FILE_BYTES = 64 * 2**20
# What the compression reads at a time: small enough for the processor's cache.
BLOCK_BYTES = 8 * 2**20


class SpectraFiles:
    """Reduced ensembles in a folder, some to a file. Finished files let an interrupted run resume."""

    def __init__(self, folder: Path, ensembles: Ensembles, reduction: Reduction) -> None:
        self._folder, self._ensembles, self._reduction = folder, ensembles, reduction
        self._type = reduction.record_type(ensembles.pixel_count)
        self.record_bytes = self._type.itemsize
        count, step = len(ensembles), max(1, _FILE_BYTES // self.record_bytes)
        self._spans = [range(start, min(start + step, count)) for start in range(0, count, step)]

    def _path(self, span: range) -> Path:
        return self._folder / f"spectra-{span.start}.f32"

    def _unfinished(self) -> list[range]:
        for index, span in enumerate(self._spans):
            path = self._path(span)
            if not path.exists() or path.stat().st_size != len(span) * self.record_bytes:
                return self._spans[index:]
        return []

    def ensembles_left(self) -> int:
        return sum(map(len, self._unfinished()))

    def complete(self, mapper: Mapper, report: Callable[[float], None]) -> None:
        """Write the files that are lacking. `report` takes the share of that work which is done."""
        spans, left = self._unfinished(), self.ensembles_left()
        if not spans:
            return
        first = spans[0].start
        with self._ensembles.map(self._reduction, mapper, first) as records:
            for span in spans:
                with self._path(span).open("wb") as file:
                    for index in span:
                        file.write(next(records).data)
                        report((index + 1 - first) / left)
                    # A file of full size counts as finished, even after a power cut.
                    file.flush()
                    os.fsync(file.fileno())

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each (first ensemble, records) in order."""
        step = max(1, BLOCK_BYTES // self.record_bytes)
        for span in self._spans:
            # No file stays open between blocks: Windows could not delete it once the run is cancelled.
            for first in range(0, len(span), step):
                count, offset = min(step, len(span) - first), first * self.record_bytes
                yield span[first], np.fromfile(self._path(span), self._type, count, offset=offset)

    def delete(self) -> None:
        for path in self._folder.glob("spectra-*"):
            path.unlink()
