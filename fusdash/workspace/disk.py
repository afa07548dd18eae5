"""diskcache without pickle. Left to itself, it unpickles whatever it finds (CVE-2025-69872)."""

from __future__ import annotations

from typing import Any

import diskcache
from diskcache.core import MODE_PICKLE, UNKNOWN

_REFUSAL = "Found a pickled row, which fusdash never writes or reads."


class NoPickleDisk(diskcache.Disk):
    """Keys and values are text, bytes or numbers. Others raise TypeError; a pickled row raises ValueError."""

    def put(self, key: Any) -> Any:
        return super().put(_require_plain(key))

    def get(self, key: Any, raw: bool) -> Any:
        if not raw:
            raise ValueError(_REFUSAL)
        return super().get(key, raw)

    def store(self, value: Any, read: bool, key: Any = UNKNOWN) -> Any:
        return super().store(value if read else _require_plain(value), read, key)

    def fetch(self, mode: int, filename: str | None, value: Any, read: bool) -> Any:
        if mode == MODE_PICKLE:
            raise ValueError(_REFUSAL)
        return super().fetch(mode, filename, value, read)


def _require_plain(item: Any) -> Any:
    if type(item) in (str, bytes, float) or (type(item) is int and abs(item) < 2**63):
        return item
    raise TypeError(f"This {type(item).__name__} could only be stored by pickling it.")
