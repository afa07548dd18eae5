"""The one place where ownership is checked. Every part of a UserSpace is a shelf."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import ClassVar, Generic

from fusdash.model import InputError
from fusdash.workspace.catalog import E, Table
from fusdash.workspace.entries import tidy_name
from fusdash.workspace.errors import NotFound
from fusdash.workspace.store import Store

_ID = re.compile("[0-9a-f]{16}")


class Shelf(Generic[E]):
    """The entries of a table that one user may see: their own, and those shared with the lab."""

    noun: ClassVar[str]

    def __init__(self, store: Store, table: Table[E], user: str | None) -> None:
        self._store, self._table, self._user = store, table, user

    def entry(self, entry_id: str) -> E:
        entry = self._table.get(entry_id) if isinstance(entry_id, str) and _ID.fullmatch(entry_id) else None
        if entry is None or not self._may_see(entry):
            raise NotFound(f"There is no such {self.noun}. It was deleted, or it is not shared with you.")
        return entry

    def can_edit(self, entry_id: str) -> bool:
        return self.entry(entry_id).owner == self._user

    def _own(self, entry_id: str) -> E:
        entry = self.entry(entry_id)
        if entry.owner != self._user:
            raise InputError(f"This {self.noun} is shared with you to use, but only its owner can change it.")
        return entry

    def _visible(self) -> Iterator[E]:
        return (entry for entry in self._entries() if self._may_see(entry))

    def _may_see(self, entry: E) -> bool:
        return entry.deleted is None and (entry.shared or entry.owner == self._user)

    def _entries(self) -> Iterable[E]:
        return self._table.all()


class SharedShelf(Shelf[E]):
    """A shelf of things that their owner can rename, share and move to the bin."""

    def rename(self, entry_id: str, name: str) -> None:
        with self._store.transaction():
            self._table.put(replace(self._own(entry_id), name=tidy_name(name)))

    def share(self, entry_id: str, shared: bool = True) -> None:
        with self._store.transaction():
            self._table.put(replace(self._own(entry_id), shared=bool(shared)))

    def delete(self, entry_id: str) -> None:
        with self._store.transaction():
            self._store.move_to_bin(self._own(entry_id))


def page(entries: Iterable[E], offset: int, limit: int | None) -> list[E]:
    offset = max(offset, 0)
    return list(islice(entries, offset, None if limit is None else offset + max(limit, 0)))


def matches(search: str | None, *texts: str) -> bool:
    """Whether every word of `search` occurs in the texts, in any case."""
    return not search or all(word in " ".join(texts).casefold() for word in search.casefold().split())
