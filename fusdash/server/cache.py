"""A flask-caching backend on diskcache: bounded in size, and without pickle."""

from __future__ import annotations

import io
import logging
import shutil
import sqlite3
from pathlib import Path
from typing import Any

import diskcache
import flask
from flask_caching import Cache
from flask_caching.backends.base import BaseCache

from fusdash.workspace.disk import open_cache
from fusdash.workspace.packing import pack, unpack

_log = logging.getLogger(__name__)

# Values of a deleted recording are out of reach at once, and off the disk after this long.
_LIFETIME_S = 7 * 24 * 3600
# A cache that is busy, full or damaged may cost time, but never an answer.
_FAULTS = (OSError, sqlite3.Error, diskcache.Timeout, ValueError, EOFError)


def create_cache(server: flask.Flask, folder: Path, size_bytes: int) -> Cache:
    config = {
        "CACHE_TYPE": f"{__name__}.{DiskBackend.__name__}",
        "CACHE_ARGS": [folder, size_bytes],
        "CACHE_DEFAULT_TIMEOUT": _LIFETIME_S,
    }
    try:
        return Cache(server, config=config, with_jinja2_ext=False)
    except _FAULTS as error:  # On a full disk the server must still start, so that users can delete things.
        _log.warning("The cache cannot be opened, so pages are slower until the next start: %r", error)
        nothing = {"CACHE_TYPE": "NullCache", "CACHE_NO_NULL_WARNING": True}
        return Cache(server, config=nothing, with_jinja2_ext=False)


class DiskBackend(BaseCache):
    """Holds NumPy arrays, bytes and JSON values, and tuples, lists and dicts of these."""

    def __init__(self, folder: Path, size_bytes: int, default_timeout: int) -> None:
        super().__init__(default_timeout)
        try:
            self._store = _open_store(folder, size_bytes)
        except sqlite3.DatabaseError:
            _log.warning("The cache was damaged, and starts empty")
            shutil.rmtree(folder, ignore_errors=True)
            self._store = _open_store(folder, size_bytes)

    @classmethod
    def factory(cls, app: flask.Flask, config: Any, args: list[Any], kwargs: dict[str, Any]) -> DiskBackend:
        return cls(args[0], args[1], kwargs["default_timeout"])

    def get(self, key: str) -> Any:
        try:
            stored = self._store.get(key)
            return None if stored is None else unpack(stored)
        except _FAULTS as error:
            _log.warning("Could not read from the cache: %r", error)
            return None

    def set(self, key: str, value: Any, timeout: Any = None) -> bool:
        packed = pack(value)
        # diskcache writes bytes line by line, which for an array takes longer than computing it.
        as_file = len(packed) >= self._store.disk_min_file_size
        try:
            expire = self._normalize_timeout(timeout) or None
            self._store.set(key, io.BytesIO(packed) if as_file else packed, expire, read=as_file)
            # By itself diskcache drops ten values a write, which falls behind when they are small.
            if self._store.volume() > self._store.size_limit:
                self._store.cull()
        except _FAULTS as error:
            _log.warning("Could not write to the cache: %r", error)
            return False
        return True

    def has(self, key: str) -> bool:
        return key in self._store

    def delete(self, key: str) -> bool:
        return self._store.delete(key)

    def clear(self) -> bool:
        self._store.clear()
        return True


def _open_store(folder: Path, size_bytes: int) -> diskcache.Cache:
    folder.mkdir(mode=0o700, exist_ok=True)
    return open_cache(folder, timeout=1, size_limit=size_bytes)
