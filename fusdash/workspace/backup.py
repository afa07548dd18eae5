"""A consistent copy of a workspace, made while its server runs."""

from __future__ import annotations

import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

from fusdash.model import InputError
from fusdash.workspace.catalog import DATABASE_NAME
from fusdash.workspace.files import move_durably, new_id, sync_tree
from fusdash.workspace.store import MARKER_NAME, Setup, Store


def back_up(root: Path, target: Path) -> None:
    """Make the new folder `target`, which is itself a workspace. It appears whole or not at all."""
    root, target = root.expanduser().resolve(), target.expanduser().resolve()
    if not (root / MARKER_NAME).is_file():
        raise InputError(f"{root} is no fusdash workspace. Name the right folder with --workspace.")
    if target.exists() or target.is_relative_to(root):
        raise InputError(f"{target} exists or lies in the workspace. Name a new folder outside it.")
    draft = target.with_name(f"{target.name}.{new_id()}.part")
    draft.mkdir(mode=0o700, parents=True)
    try:
        with Store(Setup(root)).trash_lock():
            _copy_catalog(root, draft)
            for name in _folders_needed(draft):
                if (root / name).exists():
                    shutil.copytree(root / name, draft / name, ignore=partial(_passing_files, root / name))
        sync_tree(draft)
        move_durably(draft, target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _passing_files(top: Path, folder: str, names: list[str]) -> list[str]:
    """Locks and drafts, which may vanish or be unreadable. Users' own files lie deeper, under any name."""
    return [name for name in names if Path(folder) == top and (name == "lock" or name.endswith(".part"))]


def _copy_catalog(root: Path, draft: Path) -> None:
    shutil.copy2(root / MARKER_NAME, draft)
    (draft / "catalog").mkdir(mode=0o700)
    source, copy = (closing(sqlite3.connect(folder / "catalog" / DATABASE_NAME)) for folder in (root, draft))
    try:
        with source as reading, copy as writing:
            reading.backup(writing)
    except sqlite3.Error as error:
        raise InputError(f"The catalog could not be copied: {error}. Check the free space.") from None


def _folders_needed(draft: Path) -> list[str]:
    """What the copied catalog refers to. Kept stages are left out, since jobs can make them again."""
    store = Store(Setup(draft))
    for stage in store.stages.all():
        store.stages.remove(stage.id)
    tables = store.tables
    listed = [f"{folder}/{entry.id}" for folder, table in tables.items() for entry in table.all()]
    # A job may still hold on to something that was deleted.
    held = [f"{folder}/{used}" for folder in tables for used in store.queue().ids_in_use]
    store.catalog.cache.close()
    return list(dict.fromkeys(["accounts", *listed, *held]))
