"""Loads in the background what the first visit to a page would otherwise wait for."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.model import Roi
from fusdash.numerics.spatial.regions import roi_weights
from fusdash.workspace.isolated import start_reader

# Importing slows every other thread, so the first page goes first.
_DELAY_S = 2


@contextmanager
def warming_up(delay_s: float = _DELAY_S) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_warm_up, args=(stop, delay_s), name="fusdash-warm-up")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()  # Python can crash if it exits while a thread loads a compiled library.


def _warm_up(stop: threading.Event, delay_s: float) -> None:
    triangle = Roi("warm-up", "polygon", ((0, 0), (0, 2), (2, 0)))
    names = (*METHOD_MODULES, *TRANSFORM_MODULES)
    steps: list[Callable[[], object]] = [start_reader, *(partial(find_operation, name) for name in names)]
    steps.append(partial(roi_weights, triangle, (3, 3)))
    stop.wait(delay_s)
    for step in steps:
        if not stop.is_set():
            step()
