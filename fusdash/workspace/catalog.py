"""Typed records in one diskcache, changed in transactions that several processes may share."""

from __future__ import annotations

import errno
import sqlite3
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import diskcache
from pydantic import TypeAdapter

from fusdash.model import InputError
from fusdash.workspace.disk import open_cache
from fusdash.workspace.entries import Entry

T = TypeVar("T")
E = TypeVar("E", bound=Entry)

DATABASE_NAME = diskcache.core.DBNAME
_SETTINGS = {
    "eviction_policy": "none",
    "cull_limit": 0,
    "sqlite_synchronous": 2,  # FULL: a commit survives a power cut
    "sqlite_cache_size": 512,  # pages, for each thread
    "sqlite_mmap_size": 0,
    "disk_min_file_size": 2**30,  # values in side files would escape the transaction
}
_REMEMBERED_CHANGES = 1024
_BALLAST_BYTES = 2**21


@cache
def _adapter(kind: Any) -> TypeAdapter:
    return TypeAdapter(kind)


def to_json(record: Any) -> bytes:
    kind: Any = type(record)
    return _adapter(kind).dump_json(record)


def from_json(kind: type[T], text: bytes) -> T:
    return _adapter(kind).validate_json(text)  # type: ignore[arg-type]


class Catalog:
    def __init__(self, folder: Path) -> None:
        self._ballast = folder / "ballast"
        self._thread = threading.local()
        try:
            self.cache = self._open(folder)
        except OSError:  # Opening writes. By now the ballast has made room for that.
            self.cache = self._open(folder)

    @property
    def in_transaction(self) -> bool:
        return hasattr(self._thread, "changed")

    @property
    def uncommitted(self) -> set[str]:
        """The tables that this thread's open transaction has changed."""
        return getattr(self._thread, "changed", set())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All changes inside happen together or not at all, while other writers wait."""
        if self.in_transaction:
            yield
            return
        with self._plain_errors(), self.cache.transact():
            self._thread.changed = set()
            try:
                yield
            finally:
                del self._thread.changed

    def remove_documents(self, ids: Collection[str], spare: Collection[str]) -> None:
        """Remove every record NAME/ID and NAME/ID/..., but for the names in `spare`."""
        for key in list(self.cache):
            name, entry_id, *_ = key.split("/")
            if entry_id in ids and name not in spare:
                self.cache.delete(key)

    def keep_ballast(self) -> None:
        """Hold some space to give up on a full disk, where even deleting something needs a write."""
        if not self._ballast.exists():
            with suppress(OSError):
                self._ballast.write_bytes(bytes(_BALLAST_BYTES))

    def _open(self, folder: Path) -> diskcache.Cache:
        with self._plain_errors():
            return open_cache(folder, **_SETTINGS)

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, diskcache.Timeout) as error:
            # SQLite may have rolled back by itself, and then diskcache's rollback hides the cause.
            codes = {getattr(cause, "sqlite_errorcode", 0) & 0xFF for cause in (error, error.__context__)}
            if codes & {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}:
                self._ballast.unlink(missing_ok=True)
                raise OSError(errno.ENOSPC, "The workspace's disk is full or cannot be written") from error
            if codes & {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}:
                raise InputError("The workspace's catalog is damaged. Restore it from a backup.") from error
            raise


class Documents(Generic[T]):
    """Records of one type, by key."""

    def __init__(self, catalog: Catalog, name: str, kind: type[T]) -> None:
        self._cache, self._name, self._kind = catalog.cache, name, kind

    def get(self, key: str) -> T | None:
        stored = self._cache.get(f"{self._name}/{key}")
        return None if stored is None else from_json(self._kind, stored)

    def set(self, key: str, record: T) -> None:
        self._cache.set(f"{self._name}/{key}", to_json(record))

    def remove(self, key: str) -> None:
        self._cache.delete(f"{self._name}/{key}")


class Table(Generic[E]):
    """Entries that are listed often, so each process keeps a copy in memory.

    Every change is numbered and noted in a ring. A reader fetches only what changed since it last looked.
    """

    def __init__(self, catalog: Catalog, name: str, kind: type[E]) -> None:
        self._catalog, self._cache, self._name = catalog, catalog.cache, name
        self.kind = kind
        self._documents = Documents(catalog, name, kind)
        self._lock = threading.Lock()
        self._seen: int | None = None
        self._copy: dict[str, E] = {}
        self._sorted: tuple[E, ...] | None = None

    def get(self, entry_id: str) -> E | None:
        if self._catalog.in_transaction:
            return self._documents.get(entry_id)
        with self._lock:
            self._catch_up()
            return self._copy.get(entry_id)

    def all(self) -> tuple[E, ...]:
        """Newest first; the same tuple until something changes. Call it before a transaction's own writes."""
        if self._name in self._catalog.uncommitted:
            raise RuntimeError("Listing now would copy changes that may yet be rolled back.")
        with self._lock:
            self._catch_up()
            if self._sorted is None:
                self._sorted = tuple(sorted(self._copy.values(), key=lambda entry: entry.created)[::-1])
            return self._sorted

    def put(self, entry: E) -> None:
        with self._catalog.transaction():
            self._documents.set(entry.id, entry)
            self._note_change(entry.id)

    def remove(self, entry_id: str) -> None:
        with self._catalog.transaction():
            self._documents.remove(entry_id)
            self._note_change(entry_id)

    def _note_change(self, entry_id: str) -> None:
        self._catalog.uncommitted.add(self._name)
        self._cache.set(self._ring_key(self._cache.incr(f"changes/{self._name}")), entry_id)

    def _ring_key(self, number: int) -> str:
        return f"changes/{self._name}/{number % _REMEMBERED_CHANGES}"

    def _catch_up(self) -> None:
        latest = self._cache.get(f"changes/{self._name}", 0)
        if latest == self._seen:
            return
        # Half of the ring is a margin for writers that go on while this reads.
        if self._seen is not None and 0 < latest - self._seen < _REMEMBERED_CHANGES // 2:
            changed = [self._cache[self._ring_key(n)] for n in range(self._seen + 1, latest + 1)]
        else:
            prefix = f"{self._name}/"
            changed = [key.removeprefix(prefix) for key in self._cache if key.startswith(prefix)]
            self._copy.clear()
        for entry_id in changed:
            if (entry := self._documents.get(entry_id)) is None:
                self._copy.pop(entry_id, None)
            else:
                self._copy[entry_id] = entry
        self._seen, self._sorted = latest, None
