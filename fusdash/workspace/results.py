"""A user's results."""

from __future__ import annotations

import builtins
import threading
import zlib
from collections import OrderedDict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from fusdash.model import InputError, Result
from fusdash.workspace.entries import ResultEntry, tidy_name
from fusdash.workspace.shelf import SharedShelf, matches, page

_MEMORY_BYTES = 256 * 2**20
_MOST_IN_MEMORY = 64


class Results(SharedShelf[ResultEntry]):
    noun = "result"

    def list(
        self,
        recording_id: str | None = None,
        batch: str | None = None,
        *,
        method: str | None = None,
        study_id: str | None = None,
        search: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> builtins.list[ResultEntry]:
        """Newest first."""
        found = (
            entry
            for entry in self._visible()
            if recording_id in (None, entry.recording_id)
            and (batch is None or batch == entry.batch)
            and study_id in (None, entry.study_id)
            and method in (None, entry.method)
            and matches(search, entry.name, entry.recording_name, entry.method)
        )
        return page(found, offset, limit)

    def count(
        self, recording_id: str | None = None, batch: str | None = None, *, search: str | None = None
    ) -> int:
        return len(self.list(recording_id, batch, search=search))

    def open(self, result_id: str) -> Result:
        """The same object may go to other callers, so do not change it."""
        return _OPENED.get(self.folder(result_id), self.entry(result_id).size)

    def folder(self, result_id: str) -> Path:
        """The folder as `Result.save` wrote it, checked to be so still."""
        entry = self.entry(result_id)
        folder = self._store.root / "results" / entry.id
        for name, expected in entry.checksums.items():
            if not (folder / name).is_file() or checksum(folder / name) != expected:
                raise InputError(
                    f"The file {name} of this result is missing or damaged. "
                    "Run the analysis again, or restore a backup."
                )
        return folder

    def labels(self, result_id: str) -> dict[str, str]:
        return dict(self.entry(result_id).labels)

    def set_label(self, result_id: str, component: str, label: str | None) -> None:
        """No label removes the one that the component had."""
        if component not in [known.name for known in self.open(result_id).components]:
            raise InputError(f"This result has no component '{component}'. Reload the page.")
        with self._store.transaction():
            entry = self._own(result_id)
            labels = {name: text for name, text in entry.labels.items() if name != component}
            self._table.put(replace(entry, labels=labels | ({component: tidy_name(label)} if label else {})))


def checksum(path: Path) -> int:
    status = path.stat()
    return _checksum(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _checksum(path: Path, *_version: int) -> int:
    value = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            value = zlib.crc32(block, value)
    return value


class _OpenedResults:
    """The results used last, up to a total size."""

    def __init__(self) -> None:
        self._held: OrderedDict[Path, tuple[Result, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, folder: Path, size: int) -> Result:
        held = self._held.get(folder) or (Result.open(folder), size)
        with self._lock:
            self._held[folder] = held
            self._held.move_to_end(folder)
            while len(self._held) > 1 and self._is_overfull():
                self._held.popitem(last=False)
        return held[0]

    def _is_overfull(self) -> bool:
        return (
            len(self._held) > _MOST_IN_MEMORY or sum(size for _, size in self._held.values()) > _MEMORY_BYTES
        )


_OPENED = _OpenedResults()
