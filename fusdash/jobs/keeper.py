"""Keeps a supervisor alive for a server, and passes on what it and its workers log."""

from __future__ import annotations

import logging
import subprocess
import threading
import time
from typing import IO

from fusdash.workspace import Workspace
from fusdash.workspace.catalog import to_json
from fusdash.workspace.processes import release, start_child, tell

_log = logging.getLogger("fusdash.jobs")

_STOP_PATIENCE_S = 15
_SHORTEST_LIFE_S = 2  # One that cannot start is not restarted faster than this.


class Keeper(threading.Thread):
    """Runs a workspace's jobs from `start` until `stop`, or until this process ends in any way."""

    def __init__(self, workspace: Workspace) -> None:
        if workspace.setup.scheduler:
            from fusdash.jobs.cluster import require_dask

            require_dask()
        super().__init__(name="fusdash-keeper", daemon=True)
        self._setup = workspace.setup
        self._stopping = threading.Event()

    def run(self) -> None:
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                self._see_one_through()
            except OSError as error:
                _log.error("The job supervisor could not start: %s", error)
            self._stopping.wait(_SHORTEST_LIFE_S - (time.monotonic() - began))

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *error: object) -> None:
        self.stop()

    def stop(self) -> None:
        """End the supervisor and its workers. Jobs that were running go back into the queue."""
        self._stopping.set()
        self.join()

    def _see_one_through(self) -> None:
        process = start_child(
            "jobs.supervisor", str(self._setup.root), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        relay = threading.Thread(target=_relay, args=(process.stdout,), daemon=True)
        relay.start()
        tell(process, to_json(self._setup))
        while process.poll() is None and not self._stopping.wait(0.1):
            pass
        release(process, _STOP_PATIENCE_S)
        relay.join(timeout=1)
        if not self._stopping.is_set():
            _log.warning("The job supervisor ended with status %s, and is replaced", process.returncode)


def _relay(output: IO[bytes]) -> None:
    levels = logging.getLevelNamesMapping()
    with output:
        for line in output:
            text = line.decode(errors="replace").rstrip()
            level, _, message = text.partition(" ")
            _log.log(levels.get(level, logging.WARNING), "%s", message if level in levels else text)
