"""The folder in which a compression, and the work toward it, outlives a run."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from fusdash.methods.base import Context
from fusdash.methods.cpd.parameters import TensorParameters
from fusdash.model import Frames, InputError, Recording, frame_blocks
from fusdash.model.recording import fingerprint

# Part of every folder's name. Raise it when the stored arrays, or the steps that make them, change.
_FORMAT = 3
_SPARE_BYTES = 256 * 2**20


@contextmanager
def work_folder(recording: Recording, parameters: TensorParameters, context: Context) -> Iterator[Path]:
    """A folder for these data and settings, held by this run alone. Without a cache it is temporary."""
    if context.cache_dir is None:
        with tempfile.TemporaryDirectory(prefix="fusdash-cpd-") as temporary:
            yield Path(temporary)
        return
    folder = context.cache_dir / f"cpd-{_FORMAT}-{_key(recording, parameters, context)}"
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "lock")
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.5)
        except Timeout:
            context.progress("Waiting for another job that compresses this recording", 0.0)
    try:
        yield folder
    finally:
        lock.release()


def _key(recording: Recording, parameters: TensorParameters, context: Context) -> str:
    settings = parameters.model_dump(include=set(TensorParameters.model_fields))
    data = [fingerprint(recording), _version(recording.data, context)]
    facts: list[Any] = [*data, recording.ensemble, float(recording.rate_hz), settings]
    facts += [recording.sample_rate_hz, recording.bad_frames, recording.space.plane_offsets_s]
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=int).encode()).hexdigest()[:24]


def _version(frames: Frames, context: Context) -> str | int:
    """Changes with any edit, which the fingerprint of a large recording does not: it skips frames.

    Frames in files have a `stamp` of those files' sizes and times. Any others are read in full.
    """
    if hasattr(frames, "stamp") and (stamp := frames.stamp()):
        return stamp
    checksum = 0
    for _, block in frame_blocks(frames):
        context.progress("Reading the recording", 0.0)
        checksum = zlib.crc32(np.ascontiguousarray(block).data, checksum)
    return checksum


def require_disk(folder: Path, needed_bytes: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed_bytes + _SPARE_BYTES > free:
        raise InputError(
            f"The Doppler spectra need {(needed_bytes + _SPARE_BYTES) / 1e9:.1f} GB of disk while they are "
            f"compressed, but {free / 1e9:.1f} GB are free. Free some space, or lower the spectral detail."
        )


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """The file appears whole or not at all."""
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def load_arrays(path: Path) -> dict[str, np.ndarray] | None:
    """What `save_arrays` wrote; None if it is absent or damaged, so that it is made again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
