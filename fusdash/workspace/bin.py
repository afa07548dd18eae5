"""What a user has deleted. It waits here, hidden from everyone, until it is restored or erased."""

from __future__ import annotations

import builtins
from dataclasses import replace

from fusdash.workspace import lifecycle
from fusdash.workspace.entries import Entry
from fusdash.workspace.errors import NotFound
from fusdash.workspace.shelf import Shelf
from fusdash.workspace.store import Store

KEPT_DAYS = 30


class Bin(Shelf[Entry]):
    def __init__(self, store: Store, user: str | None) -> None:
        self._store, self._user = store, user

    def entry(self, entry_id: str) -> Entry:
        if found := next((entry for entry in self._visible() if entry.id == entry_id), None):
            return found
        raise NotFound("This is not in your bin. It was restored, or deleted for good.")

    def list(self) -> builtins.list[Entry]:
        """The last deleted first, without what went along with another entry."""
        entries = (entry for entry in self._visible() if entry.deleted_with is None)
        return sorted(entries, key=lambda entry: -(entry.deleted or 0))

    def contents(self, entry_id: str) -> builtins.list[Entry]:
        """An entry, then what went along with it."""
        return [self.entry(entry_id), *(other for other in self._visible() if other.deleted_with == entry_id)]

    def restore(self, entry_id: str) -> None:
        with self._store.transaction():
            for entry in self.contents(entry_id):
                self._store.table_of(entry).put(replace(entry, deleted=None, deleted_with=None))

    def erase(self, entry_id: str | None = None) -> None:
        """Delete one entry for good, or all. Jobs that use it still finish."""
        with self._store.transaction():
            entries = builtins.list(self._visible()) if entry_id is None else self.contents(entry_id)
            self._store.erase(entries)
        erased = {entry.id for entry in entries}
        lifecycle.drop_stages(self._store, lambda stage: stage.recording_id in erased)
        self._store.empty_trash()

    def _may_see(self, entry: Entry) -> bool:
        return entry.deleted is not None and entry.owner == self._user

    def _entries(self) -> builtins.list[Entry]:
        return [entry for table in self._store.tables.values() for entry in table.all()]
