"""A workspace, and one user's view of it."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from fusdash.model import InputError
from fusdash.workspace.atlases import Atlases
from fusdash.workspace.bin import Bin
from fusdash.workspace.catalog import Table
from fusdash.workspace.entries import Entry
from fusdash.workspace.jobs import Jobs
from fusdash.workspace.limits import Limits
from fusdash.workspace.recordings import Recordings
from fusdash.workspace.results import Results
from fusdash.workspace.store import Setup, Store, upgrade
from fusdash.workspace.studies import Studies
from fusdash.workspace.uploads import Uploads


@dataclass(frozen=True, kw_only=True)
class Usage:
    by_kind: dict[str, int]  # this user's bytes in each of `Store.tables`, and in the bin
    quota_bytes: int | None
    free_disk_bytes: int
    running: int  # jobs of all users
    queued: int
    own_running: int
    own_queued: int
    limits: Limits

    @property
    def used_bytes(self) -> int:
        return sum(self.by_kind.values())


class UserSpace:
    """All that one user may see and do. What is absent and what is someone else's both raise NotFound."""

    def __init__(self, store: Store, user: str | None) -> None:
        self._store, self.user = store, user
        self.recordings = Recordings(store, store.recordings, user)
        self.results = Results(store, store.results, user)
        self.uploads = Uploads(store, store.uploads, user)
        self.jobs = Jobs(store, user)
        self.studies = Studies(store, user)
        self.atlases = Atlases(store, store.atlases, user)
        self.bin = Bin(store, user)

    def owns(self, entry: Entry) -> bool:
        """Whether this user may change what `entry` describes."""
        return entry.owner == self.user

    def usage(self) -> Usage:
        store = self._store
        active = store.queue().active
        states, own_states = (
            [job.state for job in active],
            [job.state for job in active if job.owner == self.user],
        )
        return Usage(
            by_kind=store.bytes_used(self.user),
            quota_bytes=store.limits.quota_bytes,
            free_disk_bytes=shutil.disk_usage(store.root).free,
            running=states.count("running"),
            queued=states.count("queued"),
            own_running=own_states.count("running"),
            own_queued=own_states.count("queued"),
            limits=store.limits,
        )


class Workspace:
    """Opens the folder `root`, or makes it. Several processes may have it open."""

    def __init__(
        self,
        root: str | os.PathLike[str],
        *,
        limits: Limits | None = None,
        import_roots: Iterable[str | os.PathLike[str]] = (),
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.root = Path(root).expanduser().resolve()
        roots = tuple(Path(folder).expanduser().resolve() for folder in import_roots)
        for folder in roots:
            if self.root.is_relative_to(folder) or folder.is_relative_to(self.root):
                raise InputError(
                    f"The import root {folder} overlaps the workspace, which holds all users' data. "
                    "Give an --import-root that lies apart from it."
                )
        self.setup = Setup(self.root, limits or Limits(), roots, workers, scheduler)
        self._store = Store(self.setup)
        upgrade(self.root)

    def space(self, user: str | None = None) -> UserSpace:
        """`None` is the lone user of a server without accounts."""
        return UserSpace(self._store, user)

    def hand_over(self, user: str, *, previous: str | None = None) -> int:
        """Give `user` all that `previous` owns, by default the lone user. Returns the number of entries."""
        store = self._store
        tables: list[Table] = [*store.tables.values(), store.jobs]
        with store.transaction():
            owned = [(table, entry) for table in tables for entry in table.all() if entry.owner == previous]
            for table, entry in owned:
                table.put(replace(entry, owner=user))
        return len(owned)
