"""Files in the folders that the server's owner allowed, which are read where they lie."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fusdash.model import InputError
from fusdash.workspace.errors import NotFound

# Finder and Explorer write these into a folder that someone merely looks at.
_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class FolderItem:
    name: str
    path: str
    is_folder: bool
    size: int | None = None


@dataclass(frozen=True)
class Listing:
    folder: str | None  # None: the list of import roots
    parent: str | None
    items: tuple[FolderItem, ...]


def confine(path: str | os.PathLike[str], roots: Sequence[Path]) -> tuple[Path, Path]:
    """`path` with `..` and links resolved, and the root that holds it."""
    with suppress(OSError, ValueError, RuntimeError, TypeError):
        # Checked as written too, so that no answer depends on what lies outside, not even on a network.
        if any(Path(path).is_relative_to(root) for root in roots):
            real = Path(path).resolve(strict=True)
            for root in roots:
                if real.is_relative_to(root):
                    return real, root
    raise NotFound("This file or folder is missing, or lies outside the folders that the server may read.")


def list_folder(folder: str | None, roots: Sequence[Path]) -> Listing:
    if not folder:
        return Listing(None, None, tuple(FolderItem(str(root), str(root), True) for root in roots))
    real, root = confine(folder, roots)
    try:
        paths = [path for path in real.iterdir() if not path.name.startswith(".") and path.name.isprintable()]
    except OSError as error:
        raise InputError(
            f"'{real.name}' cannot be listed: {error.strerror}. Choose another folder."
        ) from None
    items = []
    for path in paths:
        with suppress(NotFound, OSError):
            status = confine(path, roots)[0].stat()
            if stat.S_ISDIR(status.st_mode):
                items.append(FolderItem(path.name, str(path), True))
            elif stat.S_ISREG(status.st_mode):
                items.append(FolderItem(path.name, str(path), False, status.st_size))
    items.sort(key=lambda item: (not item.is_folder, item.name.casefold()))
    return Listing(str(real), None if real == root else str(real.parent), tuple(items))


def checked_size(path: Path, roots: Sequence[Path]) -> int:
    """The bytes of a file or folder that lies wholly within the roots."""
    try:
        return sum(status.st_size for _, status in _checked_files(path, roots))
    except OSError as error:
        raise InputError(f"'{path.name}' cannot be read: {error.strerror}. Check its permissions.") from None


def _checked_files(path: Path, roots: Sequence[Path]) -> Iterator[tuple[Path, os.stat_result]]:
    """`path`, or every file below it. Refuses all of it if a link leads out of the roots."""
    pending, seen = [confine(path, roots)[0]], set()
    while pending:
        current = pending.pop()
        is_junction = getattr(current.lstat(), "st_reparse_tag", 0) != 0  # Windows
        if is_junction or current.is_symlink():
            try:
                current = confine(current, roots)[0]
            except NotFound:
                raise InputError(
                    f"'{current.name}' is a link that leads out of the folders that the server may read. "
                    "Choose the files one by one, or remove the link."
                ) from None
        status = current.stat()
        if stat.S_ISREG(status.st_mode):
            yield current, status
        elif not stat.S_ISDIR(status.st_mode):
            raise InputError(f"'{current.name}' is not an ordinary file. Choose the files one by one.")
        elif current not in seen:
            seen.add(current)
            pending.extend(sorted(current.iterdir()))


def signature(paths: Sequence[str], roots: Sequence[Path]) -> str:
    """Changes when any of the files does. Whole seconds, since copying to another disk may drop the rest."""
    files = (file for path in paths for file in _checked_files(Path(path), roots))
    facts = [
        (path.name, status.st_size, int(status.st_mtime))
        for path, status in files
        if not path.name.startswith(_LITTER)
    ]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()
