"""What one user and one job may take of the machine."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from fusdash.workspace.errors import NoRoom


@dataclass(frozen=True, kw_only=True)
class Limits:
    quota_bytes: int | None = None  # for each user
    job_seconds: float | None = None
    job_memory_bytes: int | None = None  # None: four fifths of the machine's
    queued_jobs: int = 200  # unfinished jobs of one user
    interruptions: int = 5  # a job that dies this often has failed
    upload_expiry_s: float = 48 * 3600  # counted from the last use
    spare_disk_bytes: int = 100_000_000  # left free, so that small changes can always be saved


@dataclass(frozen=True)
class Room:
    """How much a user may still store."""

    folder: Path
    quota_left: int | None
    spare_disk_bytes: int

    def quota_refusal(self, size: int, what: str) -> str | None:
        """Why `size` more bytes do not fit in the quota, or None if they do."""
        if self.quota_left is None or size <= self.quota_left:
            return None
        return (
            f"{what} does not fit in your quota, of which {format_bytes(self.quota_left)} is left"
            f"{_needed(size)}. Delete something under Storage, or ask for a larger quota."
        )

    def require(self, size: int, what: str) -> None:
        if refusal := self.quota_refusal(size, what):
            raise NoRoom(refusal)
        free = shutil.disk_usage(self.folder).free - self.spare_disk_bytes
        if size > free:
            raise NoRoom(
                f"{what} does not fit on the server's disk, where {format_bytes(free)} is free"
                f"{_needed(size)}. Delete something under Storage, or free space on that disk."
            )


def _needed(size: int) -> str:
    return f" and {format_bytes(size)} is needed" if size > 1 else ""


def format_bytes(size: float) -> str:
    size = max(size, 0)
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
