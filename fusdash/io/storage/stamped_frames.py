"""Frames that can tell whether their files have changed, without reading them."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io.faults import reading
from fusdash.model import Frames
from fusdash.model.frames import LazyFrames


class StampedFrames(LazyFrames):
    """`frames`, which come from `paths` when those are read with the options in `options_json`."""

    def __init__(self, frames: Frames, paths: Sequence[Path], options_json: str) -> None:
        self._frames, self._paths, self._options_json = frames, tuple(paths), options_json
        self.shape, self.dtype = frames.shape, frames.dtype

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._frames[start:stop]

    def stamp(self) -> str:
        """A key for caches. It changes with the options, and with any edit of a file up to this call."""
        digest = hashlib.sha256(self._options_json.encode())
        for path in self._paths:
            with reading(path):
                for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                    status = file.stat()
                    state = str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns
                    digest.update(ascii(state).encode())
        return digest.hexdigest()
