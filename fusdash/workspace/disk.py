"""diskcache without pickle. Left to itself, it unpickles whatever it finds (CVE-2025-69872)."""

from __future__ import annotations

import os
import shutil
import threading
from pathlib import Path
from typing import Any

import diskcache
from diskcache.core import DBNAME, MODE_PICKLE, UNKNOWN

_REFUSAL = "Found a pickled row, which fusdash never writes or reads."
_FOLDER_VARIABLE = "FUSDASH_CACHE_FOLDER"
_opening = threading.Lock()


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


def open_cache(folder: Path, **settings: Any) -> diskcache.Cache:
    """The cache in `folder`, whatever signs its path holds."""
    # Release 1 let diskcache expand $NAME, and so kept the cache apart from its workspace.
    stray = Path(os.path.expandvars(folder))
    if (
        (stray / DBNAME).exists()
        and not (folder / DBNAME).exists()
        and not (stray.parent / "recordings").exists()
    ):
        shutil.copytree(stray, folder, dirs_exist_ok=True)
    # diskcache expands variables once, and has no escape. So the path is given as a variable's value.
    with _opening:
        os.environ[_FOLDER_VARIABLE] = str(folder)
        try:
            return diskcache.Cache(f"${{{_FOLDER_VARIABLE}}}", disk=NoPickleDisk, **settings)
        finally:
            del os.environ[_FOLDER_VARIABLE]


def _require_plain(item: Any) -> Any:
    if type(item) in (str, bytes, float) or (type(item) is int and abs(item) < 2**63):
        return item
    raise TypeError(f"This {type(item).__name__} could only be stored by pickling it.")
