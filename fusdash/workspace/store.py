"""The workspace folder and its catalog, with no regard to who asks. Pages go through a UserSpace."""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from fusdash.model import Events, InputError
from fusdash.model.errors import require_readable_format
from fusdash.model.study import Study
from fusdash.workspace.annotations import Annotations, RoiState
from fusdash.workspace.catalog import DATABASE_NAME, Catalog, Documents, Table
from fusdash.workspace.entries import (
    AtlasEntry,
    Entry,
    Job,
    JobInput,
    RecordingEntry,
    ResultEntry,
    StageEntry,
    StudyEntry,
    Upload,
)
from fusdash.workspace.files import write_durably
from fusdash.workspace.limits import Limits, Room
from fusdash.workspace.scheduling import Queue

FORMAT_VERSION = 2
MARKER_NAME = "workspace.json"
_FOLDERS = ("atlases", "catalog", "recordings", "results", "stages", "uploads", "work")
# What may lie in a folder that is yet to become a workspace.
_HARMLESS = ("accounts", "cache", "logs", "lost+found", "Thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Setup:
    """All that a server tells its supervisor."""

    root: Path
    limits: Limits = field(default_factory=Limits)
    import_roots: tuple[Path, ...] = ()
    workers: int | None = None
    scheduler: str | None = None


class Store:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.root, self.limits = setup, setup.root, setup.limits
        self.catalog = catalog = _open_catalog(self.root)
        self.transaction = catalog.transaction
        self.recordings = Table(catalog, "recording", RecordingEntry)
        self.results = Table(catalog, "result", ResultEntry)
        self.stages = Table(catalog, "stage", StageEntry)
        self.uploads = Table(catalog, "upload", Upload)
        self.studies = Table(catalog, "study", StudyEntry)
        self.atlases = Table(catalog, "atlas", AtlasEntry)
        # All that takes up a user's space, by the folder that holds its files.
        self.tables: dict[str, Table] = {
            "recordings": self.recordings,
            "results": self.results,
            "studies": self.studies,
            "atlases": self.atlases,
            "stages": self.stages,
            "uploads": self.uploads,
        }
        self.jobs = Table(catalog, "job", Job)
        self.rois = Documents(catalog, "rois", RoiState)
        self.events = Documents(catalog, "events", Events)
        self.study_tables = Documents(catalog, "members", Study)
        self.job_inputs = Documents(catalog, "input", JobInput)
        # Folders to delete, named by their path. Only these are ever deleted, never what is merely unlisted.
        self._trash = Table(catalog, "trash", Entry)
        self._queue = Queue(())

    def queue(self) -> Queue:
        jobs, queue = self.jobs.all(), self._queue
        if queue.jobs is not jobs:
            queue = self._queue = Queue(jobs)
        return queue

    def work_folder(self, job: Job) -> Path:
        return self.root / "work" / f"job-{job.id}-{job.attempt}"

    def output_folder(self, job: Job) -> Path:
        return self.root / ("results" if job.kind in ("analysis", "study") else "recordings") / job.id

    def bytes_used(self, owner: str | None) -> dict[str, int]:
        used = dict.fromkeys([*self.tables, "bin"], 0)
        for name, table in self.tables.items():
            for entry in table.all():
                if entry.owner == owner:
                    used[name if entry.deleted is None else "bin"] += entry.size
        return used

    def folder_name(self, entry: Entry) -> str:
        return next(name for name, table in self.tables.items() if isinstance(entry, table.kind))

    def table_of(self, entry: Entry) -> Table:
        return self.tables[self.folder_name(entry)]

    def room(self, owner: str | None, freed: int = 0) -> Room:
        """`freed` bytes are about to be given back."""
        quota = self.limits.quota_bytes
        left = None if quota is None else quota + freed - sum(self.bytes_used(owner).values())
        return Room(self.root, left, self.limits.spare_disk_bytes)

    def room_for_output(self, job: Job) -> Room:
        """An import gives back the space of its upload, unless it is one of a study's many."""
        is_given_back = not (job.keep_upload or job.study_id)
        upload = self.uploads.get(job.upload_id) if job.upload_id and is_given_back else None
        return self.room(job.owner, freed=upload.size if upload else 0)

    def list_recording(self, entry: RecordingEntry, annotations: Annotations) -> None:
        with self.transaction():
            self.recordings.put(entry)
            self.rois.set(entry.id, RoiState(annotations.rois))
            self.events.set(entry.id, annotations.events)

    def move_to_bin(self, entry: Entry, along: Iterable[Entry] = ()) -> None:
        """Call it inside the transaction that read the entries. Restoring `entry` brings back all."""
        now = time.time()
        for other in [other for other in along if other.deleted is None]:
            self.table_of(other).put(replace(other, deleted=now, deleted_with=entry.id))
        self.table_of(entry).put(replace(entry, deleted=now))

    def erase(self, entries: Iterable[Entry]) -> None:
        """Remove entries for good, with the documents that are kept under their ids."""
        entries = list(entries)
        with self.transaction():
            for entry in entries:
                self.discard(self.table_of(entry), self.folder_name(entry), entry.id)
            self.catalog.remove_documents({entry.id for entry in entries}, spare=("job", "input"))

    def discard(self, table: Table, folder: str, entry_id: str) -> None:
        """Unlist an entry now. Its files go with the next `empty_trash` that finds no job using them."""
        with self.transaction():
            table.remove(entry_id)
            self._trash.put(Entry(id=f"{folder}/{entry_id}", name=entry_id))

    def trash_lock(self) -> FileLock:
        """Whoever holds it knows that no listed folder will vanish."""
        return FileLock(self.root / "catalog" / "trash.lock")

    def empty_trash(self) -> None:
        """Do what can be done now. The supervisor tries the rest again later."""
        # In this order: no job can start to use a thing once it is in the trash.
        trash, in_use = self._trash.all(), self.queue().ids_in_use
        if unused := [item for item in trash if item.name not in in_use]:
            with suppress(OSError), self.trash_lock().acquire(blocking=False):
                for item in unused:
                    shutil.rmtree(self.root / item.id, ignore_errors=True)
                for item in unused:
                    if not (self.root / item.id).exists():  # Windows keeps a file that is mapped into memory.
                        self._trash.remove(item.id)


def upgrade(root: Path) -> None:
    """Format 2 only adds to format 1. Its mark keeps out older releases, which would misread it."""
    if _format_of(root) < FORMAT_VERSION:
        _mark(root)


def _mark(root: Path) -> None:
    write_durably(root / MARKER_NAME, json.dumps({"format_version": FORMAT_VERSION}).encode() + b"\n")


def _format_of(root: Path) -> Any:
    try:
        return json.loads((root / MARKER_NAME).read_bytes())["format_version"]
    except (ValueError, KeyError, TypeError):
        return None


def _open_catalog(root: Path) -> Catalog:
    if not (root / MARKER_NAME).exists():
        _create(root)
    require_readable_format(_format_of(root), FORMAT_VERSION, f"The workspace {root}")
    if not (root / "catalog" / DATABASE_NAME).is_file():
        raise InputError(f"The workspace {root} has lost its catalog folder. Restore it from a backup.")
    _make_folders(root)
    return Catalog(root / "catalog")


def _create(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file. Give --workspace a folder.")
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The catalog is looked for last, since another process may be making this workspace right now.
    if any(map(_is_foreign, root.iterdir())) and not (root / "catalog" / DATABASE_NAME).is_file():
        raise InputError(
            f"{root} holds other files and is no fusdash workspace. Give --workspace a new folder."
        )
    with FileLock(root / ".creation.lock"):
        if not (root / MARKER_NAME).exists():
            _make_folders(root)
            Catalog(root / "catalog").cache.close()
            _mark(root)


def _is_foreign(path: Path) -> bool:
    """People have folders named results and work too, and fusdash deletes from its own."""
    if path.name in _FOLDERS:
        return not path.is_dir() or any(path.iterdir())
    return not path.name.startswith(".") and path.name not in _HARMLESS


def _make_folders(root: Path) -> None:
    # A mounted volume may not be ours to change. The folders within it are.
    with suppress(PermissionError):
        root.chmod(0o700)
    for name in _FOLDERS:
        (root / name).mkdir(mode=0o700, exist_ok=True)
