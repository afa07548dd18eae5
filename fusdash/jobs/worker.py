"""The process of one job. It loads its code, waits to be told a task's folder, does that task and ends."""

from __future__ import annotations

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil
from filelock import FileLock
from threadpoolctl import threadpool_limits

from fusdash.jobs.task import FULL_DISK_STATUS, LOCK_NAME, OUTCOME_NAME, Task, perform
from fusdash.workspace.catalog import from_json, to_json
from fusdash.workspace.entries import Outcome
from fusdash.workspace.errors import is_full_disk
from fusdash.workspace.files import write_durably
from fusdash.workspace.processes import become_child, when_parent_ends
from fusdash.workspace.progress import TASK_NAME
from fusdash.workspace.scheduling import lane_of

_NICENESS = 4  # about 0.4 of the server's share: more would starve jobs on a machine that has other work
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> int:
    parent = become_child()
    if not (line := parent.readline()):
        return 0
    when_parent_ends(parent, lambda: os._exit(1))
    _give_way_to_the_server()
    folder = Path(json.loads(line))
    try:
        with FileLock(folder / LOCK_NAME):
            task = from_json(Task, (folder / TASK_NAME).read_bytes())
            write_durably(folder / OUTCOME_NAME, to_json(_run(task)))
    except OSError as error:
        if is_full_disk(error):
            return FULL_DISK_STATUS
        raise
    return 0


def _run(task: Task) -> Outcome:
    if task.setup.scheduler and lane_of(task.job) == "analyses":
        from fusdash.jobs.cluster import perform_on_cluster

        return perform_on_cluster(task, task.setup.scheduler)
    # The variables reach libraries that load later; threadpoolctl reaches those that have loaded.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(task.threads)))
    with threadpool_limits(task.threads):
        return perform(task)


def _give_way_to_the_server() -> None:
    """Browsing stays quick, and where Linux runs out of memory it ends a job first."""
    with suppress(psutil.Error, OSError):
        if sys.platform == "linux":
            # Here each thread has its own priority, and the BLAS threads have started.
            for thread in psutil.Process().threads():
                os.setpriority(
                    os.PRIO_PROCESS, thread.id, os.getpriority(os.PRIO_PROCESS, thread.id) + _NICENESS
                )
            Path("/proc/self/oom_score_adj").write_text("500")
        elif sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(_NICENESS)


if __name__ == "__main__":
    # Without the interpreter's tidying up, which would only delay the result.
    os._exit(main())
