"""Spreads independent pieces of linear algebra over the allowed threads, or over a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# Each thread holds a piece and its result, so this bounds memory on machines with many cores.
_MOST_THREADS = 8


@contextmanager
def spread(mapper: Mapper = map) -> Iterator[Mapper]:
    """A lazy, ordered `map`: `mapper` itself, or threads in place of the builtin.

    One BLAS thread for each piece beats many for one: it also shares out the work between BLAS calls,
    overlaps reading with computing, and rounds alike for any number of threads. Items are drawn in the
    caller's thread.
    """
    blas = ThreadpoolController().select(user_api="blas")
    threads = min(_MOST_THREADS, min((library["num_threads"] for library in blas.info()), default=1))
    if mapper is not map or threads == 1:
        yield mapper
        return
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:

        def threaded_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            pending: deque[Future] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

        yield threaded_map
