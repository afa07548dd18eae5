"""Slows down whoever keeps failing."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable

_FIRST_WAIT_S = 30
_LONGEST_WAIT_S = 900
_FORGET_AFTER_S = 3600


class Throttle:
    """After `free` failures a key must wait, twice as long with each further one."""

    def __init__(self, free: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._free = free
        self._clock = clock
        self._failures: dict[Hashable, tuple[int, float]] = {}
        self._lock = threading.Lock()

    def attempt(self, key: Hashable) -> float:
        """Seconds still to wait. At 0 the attempt may go on, and counts as failed until it is pardoned.

        Counting beforehand keeps parallel attempts from all slipping through.
        """
        now = self._clock()
        with self._lock:
            self._failures = {k: v for k, v in self._failures.items() if now - v[1] < _FORGET_AFTER_S}
            count, last = self._failures.get(key, (0, now))
            if count >= self._free:
                wait = last + min(_FIRST_WAIT_S * 2 ** (count - self._free), _LONGEST_WAIT_S) - now
                if wait > 0:
                    return wait
            self._failures[key] = (count + 1, now)
            return 0

    def pardon(self, key: Hashable) -> None:
        """Take back one attempt."""
        with self._lock:
            count, last = self._failures.pop(key, (0, 0))
            if count > 1:
                self._failures[key] = (count - 1, last)

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._failures.pop(key, None)
