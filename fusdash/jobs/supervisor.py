"""The process that starts, watches and settles jobs. A lock lets one at a time serve a workspace."""

from __future__ import annotations

import json
import logging
import shutil
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from fusdash.jobs.housekeeping import tidy
from fusdash.jobs.task import (
    FULL_DISK,
    FULL_DISK_STATUS,
    LOCK_NAME,
    MEMORY_ADVICE,
    OUTCOME_NAME,
    explain,
    prepare,
)
from fusdash.workspace import lifecycle
from fusdash.workspace.catalog import from_json
from fusdash.workspace.entries import Job, Outcome
from fusdash.workspace.limits import format_bytes
from fusdash.workspace.machine import usable_cores, usable_memory
from fusdash.workspace.processes import become_child, release, start_child, tell, when_parent_ends
from fusdash.workspace.scheduling import LANES, Lane, lane_of
from fusdash.workspace.store import Setup, Store

_log = logging.getLogger("fusdash.jobs.supervisor")

_TICK_S = 0.05
_PAUSE_AFTER_FAULT_S = 1
_TIDY_EVERY_S = 10
_MEASURE_EVERY_S = 2
_IMPORT_SLOTS = 2


@dataclass
class _Attempt:
    job: Job
    process: subprocess.Popen[bytes] | None  # None: it never started, or an earlier supervisor started it
    verdict: str | None = None  # why the supervisor ended it
    began: float = field(default_factory=time.monotonic)
    measured: float = field(default_factory=time.monotonic)  # when its stages were last counted


class Supervisor:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._cores = usable_cores()
        self._memory_limit = store.limits.job_memory_bytes or int(0.8 * usable_memory())
        workers = store.setup.workers or min(max(self._cores // 2, 2), 4)
        self._slots: dict[Lane, int] = {"analyses": workers, "imports": _IMPORT_SLOTS}
        self._attempts = {job.id: _Attempt(job, None) for job in store.queue().running()}
        self._spare: subprocess.Popen[bytes] | None = None
        self._next_tidy = 0.0

    def run(self, stop: threading.Event) -> None:
        pause = 0.0
        while not stop.wait(pause):
            pause = _TICK_S
            steps: list[Callable[[], None]] = [partial(self._watch, each) for each in self._attempts.values()]
            for step in (*steps, self._fill_slots, self._tidy):
                try:
                    step()
                except OSError as error:  # On a full disk, say. Every step can be repeated.
                    _log.error("The job queue waits: %s", error)
                    pause = _PAUSE_AFTER_FAULT_S
        self._shut_down()

    def _fill_slots(self) -> None:
        for lane in LANES:
            while self._busy(lane) < self._slots[lane] and (waiting := self._store.queue().waiting(lane)):
                if job := lifecycle.begin(self._store, waiting[0].id):
                    self._launch(job, len(waiting))
        # Loading NumPy and the rest takes a second, which the next job is thus spared.
        self._spare = self._spare or self._start_worker()

    def _tidy(self) -> None:
        if time.monotonic() > self._next_tidy:
            self._next_tidy = time.monotonic() + min(_TIDY_EVERY_S, self._store.limits.upload_expiry_s)
            tidy(self._store, {self._store.work_folder(attempt.job) for attempt in self._attempts.values()})

    def _busy(self, lane: Lane) -> int:
        return sum(lane_of(attempt.job) == lane for attempt in self._attempts.values())

    def _launch(self, job: Job, waiting: int) -> None:
        at_once = min(self._busy(lane_of(job)) + waiting, self._slots[lane_of(job)])
        attempt = self._attempts[job.id] = _Attempt(job, None)
        try:
            task = prepare(self._store, job, threads=max(1, self._cores // at_once))
            spare, self._spare = self._spare, None
            attempt.process = spare if spare and spare.poll() is None else self._start_worker()
            tell(attempt.process, json.dumps(str(task.folder)).encode())
        except Exception as error:
            attempt.verdict = explain(error, job)

    def _start_worker(self) -> subprocess.Popen[bytes]:
        return start_child("jobs.worker", str(self._store.root))  # The folder is there for `ps` to show.

    def _watch(self, attempt: _Attempt) -> None:
        if attempt.process is None:
            if not _is_locked(self._store.work_folder(attempt.job)):
                self._conclude(attempt)
        elif attempt.process.poll() is not None or self._must_stop(attempt, attempt.process.pid):
            self._conclude(attempt)

    def _must_stop(self, attempt: _Attempt, pid: int) -> bool:
        seconds = self._store.limits.job_seconds
        if seconds and time.monotonic() - attempt.began > seconds:
            attempt.verdict = (
                f"The job reached the time limit of {seconds / 60:.3g} minutes. "
                "Try smaller settings, or start the server with a higher --job-minutes."
            )
        elif _memory_of(pid) > self._memory_limit:
            limit = format_bytes(self._memory_limit)
            attempt.verdict = f"The job ran out of memory: its limit is {limit}. {MEMORY_ADVICE}"
        elif self._store.limits.quota_bytes and time.monotonic() - attempt.measured > _MEASURE_EVERY_S:
            attempt.measured = time.monotonic()
            if lifecycle.measure_stage(self._store, attempt.job) > 0:
                room = self._store.room(attempt.job.owner)
                attempt.verdict = room.quota_refusal(0, "What this job keeps as it runs")
        job = self._store.jobs.get(attempt.job.id)
        return bool(attempt.verdict) or job is None or job.state != "running"

    def _conclude(self, attempt: _Attempt, *, counts: bool = True) -> None:
        store, job, folder = self._store, attempt.job, self._store.work_folder(attempt.job)
        if attempt.process:
            release(attempt.process)
            if attempt.process.returncode == FULL_DISK_STATUS:
                attempt.verdict = FULL_DISK
        outcome = self._read_outcome(job) or (Outcome(error=attempt.verdict) if attempt.verdict else None)
        if outcome is None or outcome.error:
            attempt.verdict = outcome.error if outcome else None  # in case this has to be repeated
            # First, as recording the end needs space too. It also stops a task that runs on a cluster.
            shutil.rmtree(folder, ignore_errors=True)
        lifecycle.measure_stage(store, job)
        if outcome:
            lifecycle.settle(store, job, outcome)
        else:
            lifecycle.requeue(store, job, counts=counts)
        shutil.rmtree(folder, ignore_errors=True)
        del self._attempts[job.id]
        self._next_tidy = 0

    def _read_outcome(self, job: Job) -> Outcome | None:
        folder = self._store.work_folder(job)
        try:
            outcome = from_json(Outcome, (folder / OUTCOME_NAME).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        is_whole = (
            outcome.error or (folder / outcome.output).exists() or self._store.output_folder(job).exists()
        )
        return outcome if is_whole else None

    def _shut_down(self) -> None:
        for process in filter(None, [self._spare, *(attempt.process for attempt in self._attempts.values())]):
            release(process)
        for attempt in list(self._attempts.values()):
            if attempt.process:
                with suppress(OSError):  # The next supervisor finds what is left.
                    self._conclude(attempt, counts=False)


def _is_locked(folder: Path) -> bool:
    """Whether the worker of a dead supervisor is still there."""
    if not (folder / LOCK_NAME).exists():
        return False
    try:
        with FileLock(folder / LOCK_NAME, blocking=False):
            return False
    except Timeout:
        return True


def _memory_of(pid: int) -> int:
    """Resident bytes, without mapped files where the system tells them apart."""
    try:
        process = psutil.Process(pid)
        # In a virtual environment on Windows, Python runs as the child of a launcher.
        usages = [p.memory_info() for p in (process, *(process.children() if psutil.WINDOWS else ()))]
    except psutil.Error:
        return 0
    return sum(getattr(usage, "private", usage.rss - getattr(usage, "shared", 0)) for usage in usages)


def main() -> None:
    parent = become_child()
    if not (line := parent.readline()):
        return
    setup, stop = from_json(Setup, line), threading.Event()
    when_parent_ends(parent, stop.set)
    lock = FileLock(setup.root / "catalog" / "supervisor.lock")
    if _wait_for(lock, stop):
        Supervisor(Store(setup)).run(stop)


def _wait_for(lock: FileLock, stop: threading.Event) -> bool:
    told = False
    while not stop.is_set():
        with suppress(Timeout):
            lock.acquire(timeout=1)
            return True
        if not told:
            _log.warning("Another server runs this workspace's jobs. This one takes over if that one stops.")
            told = True
    return False


if __name__ == "__main__":
    main()
