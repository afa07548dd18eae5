"""A running job's progress. It passes through a file, which a worker on another machine can write too."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fusdash.model import Cancelled
from fusdash.workspace.catalog import from_json, to_json

TASK_NAME = "task.json"
_REPORT_NAME = "progress.json"
_INTERVAL_S = 0.2
# The pace is taken over the last two minutes at most, and not from the first seconds, in which a job
# loads its code and leaps over the stages that it finds done.
_PACE_WINDOW_S, _WARM_UP_S = 120, 2


@dataclass(frozen=True)
class Report:
    stage: str = "Starting"
    fraction: float = 0.0
    seconds_left: float | None = None


def read_progress(folder: Path) -> Report:
    try:
        return from_json(Report, (folder / _REPORT_NAME).read_bytes())
    except (OSError, ValueError):
        return Report()


class Reporter:
    """The progress callback of a job. Raises Cancelled once the supervisor has withdrawn the task."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._began = time.monotonic()
        self._last = ("", -math.inf)
        self._pace: deque[tuple[float, float]] = deque()

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        with self._lock:
            if stage == self._last[0] and now - self._last[1] < _INTERVAL_S:
                return
            if not (self._folder / TASK_NAME).exists():
                raise Cancelled
            self._last = stage, now
            fraction = min(max(0.0, float(fraction)), 1.0)
            report = Report(stage, fraction, self._seconds_left(now, fraction))
            with suppress(OSError):  # A report that is lost must not cost the job.
                draft = self._folder / f"{_REPORT_NAME}.part"
                draft.write_bytes(to_json(report))
                draft.replace(self._folder / _REPORT_NAME)

    def _seconds_left(self, now: float, fraction: float) -> float | None:
        pace = self._pace
        if pace and (now - self._began < _WARM_UP_S or fraction < pace[-1][1]):
            pace.clear()
        pace.append((now, fraction))
        while len(pace) > 2 and now - pace[0][0] > _PACE_WINDOW_S:
            pace.popleft()
        seconds, gained = now - pace[0][0], fraction - pace[0][1]
        return seconds * (1 - fraction) / gained if gained > 0 and seconds >= 1 else None
