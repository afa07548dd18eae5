"""Clears away what nobody needs any more."""

from __future__ import annotations

import logging
import shutil
import time
from collections.abc import Collection
from pathlib import Path

from fusdash.workspace import lifecycle
from fusdash.workspace.bin import KEPT_DAYS
from fusdash.workspace.entries import Entry, Upload
from fusdash.workspace.store import Store

_log = logging.getLogger(__name__)

_ABANDONED_AFTER_S = 24 * 3600


def tidy(store: Store, busy_folders: Collection[Path]) -> None:
    for folder in (store.root / "work").iterdir():
        is_over = folder.name.startswith("job-") or time.time() - _changed(folder) > _ABANDONED_AFTER_S
        if is_over and folder not in busy_folders:
            shutil.rmtree(folder, ignore_errors=True)
    for upload in store.uploads.all():
        if _has_expired(store, upload):
            _expire(store, upload)
    if _overdue(store):
        with store.transaction():
            store.erase(_overdue(store))
    listed = {entry.id for entry in (*store.recordings.all(), *store.studies.all())}
    if orphans := {stage.id for stage in store.stages.all() if stage.recording_id not in listed}:
        lifecycle.drop_stages(store, lambda stage: stage.id in orphans)
    store.empty_trash()
    if shutil.disk_usage(store.root).free > store.limits.spare_disk_bytes:
        store.catalog.keep_ballast()


def _overdue(store: Store) -> list[Entry]:
    """What has waited in the bin for long enough."""
    oldest = time.time() - KEPT_DAYS * 24 * 3600
    entries = (entry for table in store.tables.values() for entry in table.all())
    return [entry for entry in entries if entry.deleted is not None and entry.deleted < oldest]


def _has_expired(store: Store, upload: Upload) -> bool:
    last_use = max(upload.created, _changed(store.root / "uploads" / upload.id))
    return time.time() - last_use > store.limits.upload_expiry_s


def _expire(store: Store, upload: Upload) -> None:
    with store.transaction():
        if upload.id not in store.queue().ids_in_use:
            store.discard(store.uploads, "uploads", upload.id)
            _log.info("Upload %s of %s expired", upload.id, upload.owner or "the local user")


def _changed(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return 0.0
