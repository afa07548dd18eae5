"""Writing files so that a crash or a power cut leaves the old state or the new one."""

from __future__ import annotations

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if os.name == "nt" else ()


def new_id() -> str:
    return secrets.token_hex(8)


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that a reader or a virus scanner has open, and the reverse."""
    for pause in _PAUSES_S:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def write_durably(path: Path, content: bytes, mode: int = 0o666) -> None:
    draft = path.with_name(f"{path.name}.{new_id()}.part")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        move_durably(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def move_durably(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))
    sync_folder(target.parent)


def sync_tree(folder: Path) -> None:
    for parent, _, names in os.walk(folder):
        for name in names:
            # Windows flushes only a file that is open for writing.
            with Path(parent, name).open("rb+") as file:
                os.fsync(file.fileno())
        sync_folder(Path(parent))


def sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot flush a folder, and need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _file_stats(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    """Every file below `folder` in a fixed order. Files that vanish meanwhile are left out."""
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for name in sorted(names):
            with suppress(FileNotFoundError):
                yield Path(parent, name), Path(parent, name).stat()


def tree_size(folder: Path) -> int:
    return sum(stat.st_size for _, stat in _file_stats(folder))
