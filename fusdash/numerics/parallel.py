"""Spreads independent pieces of linear algebra over the allowed threads, or over a cluster."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import ThreadpoolController

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# Each thread holds a piece and its result, so this bounds memory on machines with many cores.
_MOST_THREADS = 8
_LIMITING = threading.Lock()


@contextmanager
def spread(mapper: Mapper = map) -> Iterator[Mapper]:
    """A lazy, ordered `map`: `mapper` itself, or threads in place of the builtin.

    One BLAS thread for each piece beats many for one: it also shares out the work between BLAS calls,
    overlaps reading with computing, and rounds alike for any number of threads. Items are drawn in the
    caller's thread.
    """
    # A BLAS limit holds for the whole process, so only one caller at a time may set and restore it.
    if mapper is not map or not _LIMITING.acquire(blocking=False):
        yield mapper
        return
    try:
        blas = ThreadpoolController().select(user_api="blas")
        threads = min(_MOST_THREADS, min((library["num_threads"] for library in blas.info()), default=1))
        if threads == 1:
            yield map
        else:
            with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
                yield partial(_threaded_map, pool, threads)
    finally:
        _LIMITING.release()


def _threaded_map(
    pool: ThreadPoolExecutor, threads: int, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    pending: deque[Future] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > threads + 1:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
