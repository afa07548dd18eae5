"""Reads users' files for the server in a child process: a damaged one can crash libhdf5 and its like.

A child that has loaded its code waits for the next request, so a call costs little more than the reading.
"""

from __future__ import annotations

import atexit
import logging
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fusdash.io import Inspection, ReadOptions
from fusdash.io.atlas.transforms import Transform
from fusdash.model import Events, InputError, Recording, Regressor, Roi, Space
from fusdash.workspace.packing import from_plain, pack, receive, send, to_plain, unpack
from fusdash.workspace.processes import release, start_child
from fusdash.workspace.stored_frames import Originals

T = TypeVar("T")
_log = logging.getLogger(__name__)

# Unpacking a large compressed file can take minutes. A parser that is still busy then has lost its way.
_PATIENCE_S = 600
_idle: list[subprocess.Popen[bytes]] = []
_idle_lock = threading.Lock()


def inspect_files(paths: Sequence[Path], options: ReadOptions | None = None) -> Inspection:
    """As `fusdash.io.inspect_files`."""
    given = (options or ReadOptions()).model_dump(exclude_none=True)
    return _ask(Inspection, "inspect", list(map(str, paths)), given)


def read_rois(
    path: Path, space: Space | Sequence[int], names: Path | None = None
) -> tuple[tuple[Roi, ...], list[str]]:
    """As `fusdash.io.read_rois`."""
    plain = to_plain(space if isinstance(space, Space) else Space(tuple(space)))
    return _ask(tuple[tuple[Roi, ...], list[str]], "rois", str(path), plain, names and str(names))


def read_regressors(path: Path, recording: Recording) -> tuple[tuple[Regressor, ...], list[str]]:
    """As `fusdash.io.read_regressors`."""
    return _ask(tuple[tuple[Regressor, ...], list[str]], "regressors", str(path), _timing(recording))


def convert_atlas(paths: Sequence[Path], folder: Path, options: dict[str, Any]) -> None:
    """As `fusdash.io.atlas.library.convert_atlas`."""
    _ask(type(None), "atlas", list(map(str, paths)), str(folder), options)


def read_transform(path: Path) -> Transform:
    """As `fusdash.io.atlas.transforms.read_transform`."""
    return _ask(Transform, "transform", str(path))


def read_events(path: Path, recording: Recording, **options: Any) -> tuple[Events, list[str]]:
    """As `fusdash.io.read_events`."""
    return _ask(tuple[Events, list[str]], "events", str(path), _timing(recording), options)


def _timing(recording: Recording) -> dict[str, Any]:
    fields = {name: getattr(recording, name) for name in ("rate_hz", "ensemble", "ensemble_period_s")}
    return {"shape": recording.data.shape, "dtype": recording.data.dtype.str, **fields}


def read_frames(originals: Originals, start: int, stop: int) -> np.ndarray:
    """As `reader.read_frames`."""
    return _ask(np.ndarray, "frames", to_plain(originals), start, stop)


def start_reader() -> None:
    """Have a child ready before it is needed."""
    _put_back(_take())


def _ask(kind: type[T], *request: Any) -> T:
    question, child = pack(request), _take()
    assert child.stdin and child.stdout
    alarm = threading.Timer(_PATIENCE_S, child.kill)
    alarm.daemon = True
    alarm.start()
    try:
        send(child.stdin, question)
        status, answer = unpack(receive(child.stdout))
    except (OSError, EOFError):
        _dismiss(child)
        _log.warning("The file reader ended with status %s on %s", child.returncode, request[1])
        start_reader()
        raise InputError(
            "Reading these files made the reader crash or hang, so one of them is most likely damaged. "
            "Save or copy it again."
        ) from None
    finally:
        alarm.cancel()
    _put_back(child)
    if status == "refused":
        raise InputError(answer)
    if status == "fault":
        raise RuntimeError(f"The file reader failed:\n{answer}")
    return from_plain(kind, answer)


def _take() -> subprocess.Popen[bytes]:
    with _idle_lock:
        child = _idle.pop() if _idle else None
    if child and child.poll() is None:
        return child
    if child:
        _dismiss(child)
    return start_child("workspace.reader", stdout=subprocess.PIPE)


def _put_back(child: subprocess.Popen[bytes]) -> None:
    """One child stays. Others were started only for requests that came at the same time."""
    with _idle_lock:
        if not _idle:
            _idle.append(child)
            return
    _dismiss(child)


def _dismiss(child: subprocess.Popen[bytes]) -> None:
    release(child)
    with suppress(OSError):
        if child.stdout:
            child.stdout.close()


@atexit.register
def _dismiss_idle() -> None:
    while _idle:
        _dismiss(_idle.pop())
