"""The process that reads files for the server, one request at a time. `isolated` is the other end."""

from __future__ import annotations

import gc
import os
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from fusdash.io import (
    Inspection,
    ReadOptions,
    inspect_files,
    open_recording,
    read_events,
    read_regressors,
    read_rois,
)
from fusdash.io.atlas.library import convert_atlas
from fusdash.io.atlas.transforms import read_transform
from fusdash.io.faults import Question
from fusdash.model import Frames, InputError, Recording, Space
from fusdash.workspace.packing import from_plain, pack, receive, send, to_plain, unpack
from fusdash.workspace.processes import become_child
from fusdash.workspace.stored_frames import Originals


def _inspect(paths: list[str], options: dict[str, Any]) -> Inspection:
    return inspect_files(paths, ReadOptions(**options))


def _stand_in(shape: tuple[int, ...], dtype: str, **timing: Any) -> Recording:
    """Placing events and regressors takes a recording's length and timing, not its values."""
    return Recording(data=np.broadcast_to(np.zeros((), dtype), shape), **timing)


def read_frames(originals: Originals, start: int, stop: int) -> np.ndarray:
    """Frames of a recording that is read in place. Its files stay open until their signature changes."""
    return _open_frames(originals)[start:stop]


@lru_cache(maxsize=2)
def _open_frames(originals: Originals) -> Frames:
    options = ReadOptions.model_validate_json(originals.options_json)
    return open_recording(originals.paths, options, as_release_1=originals.reading == 1).data


_SERVICES: dict[str, Callable[..., Any]] = {
    "inspect": _inspect,
    "rois": lambda path, space, names: read_rois(path, from_plain(Space, space), names),
    "atlas": convert_atlas,
    "transform": lambda path: read_transform(Path(path)),
    "events": lambda path, timing, options: read_events(path, _stand_in(**timing), **options),
    "regressors": lambda path, timing: read_regressors(path, _stand_in(**timing)),
    "frames": lambda originals, start, stop: read_frames(Originals(**originals), start, stop),
}


def _answer(replies: IO[bytes], service: str, *arguments: Any) -> None:
    try:
        reply = pack(("done", to_plain(_SERVICES[service](*arguments))))
    except Question as question:  # the browser has no flags to name
        reply = pack(("refused", question.need.message))
    except InputError as error:
        reply = pack(("refused", str(error)))
    except Exception:
        reply = pack(("fault", traceback.format_exc()))
    gc.collect()  # Windows cannot delete an upload while a forgotten object keeps it open.
    send(replies, reply)


def main() -> None:
    requests, replies = become_child(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not land among the replies.
    gc.freeze()  # This keeps each collection short.
    with suppress(EOFError):
        while True:
            # In a thread, so that the server's end is noticed during a long read too.
            request = unpack(receive(requests))
            threading.Thread(target=_answer, args=(replies, *request), daemon=True).start()


if __name__ == "__main__":
    main()
    os._exit(0)
