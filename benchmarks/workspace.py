"""How quick lists, edits and the queue stay in a full workspace.

python -m benchmarks.workspace [--quick]
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fusdash.jobs.keeper import Keeper
from fusdash.workspace import UserSpace, Workspace
from fusdash.workspace.files import new_id
from tests.workspace.support import box, run_queue, small_stack

_PAGE = 50
_SIZES = {"small": (10, 100), "full": (1000, 10_000)}


def fill(root: Path, recording_count: int, job_count: int) -> str:
    """One user owns everything, which is the worst case. Only one entry of each kind has files."""
    workspace = Workspace(root)
    space, store = workspace.space("ada"), workspace._store
    recording = space.recordings.entry(space.recordings.add(small_stack()))
    job_id = space.jobs.submit(recording.id, "correlation")
    run_queue(workspace)
    job, result = space.jobs.get(job_id), space.results.entry(job_id)
    with store.transaction():
        ids = [recording.id, *(new_id() for _ in range(recording_count - 1))]
        for number, recording_id in enumerate(ids):
            store.recordings.put(replace(recording, id=recording_id, name=f"Mouse {number}", created=number))
        for number in range(job_count - 1):
            changes = {"id": new_id(), "recording_id": ids[number % len(ids)], "created": number}
            store.jobs.put(replace(job, **changes))
            store.results.put(replace(result, **changes))
    return recording.id


def milliseconds(action: Callable[[], object], repeats: int = 15) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(1000 * (time.perf_counter() - began))
    return statistics.median(times)


def time_pages(root: Path, recording_id: str) -> dict[str, float]:
    space = Workspace(root).space("ada")
    recordings, jobs, results = space.recordings, space.jobs, space.results
    first = milliseconds(lambda: (recordings.count(), jobs.count(), results.count()), repeats=1)
    return {
        "Reading the whole catalog, once after a start": first,
        "A page of recordings, searched, with the count": milliseconds(
            lambda: (recordings.list("mouse 1", limit=_PAGE), recordings.count("mouse 1"))
        ),
        "A page of jobs, with the count": milliseconds(lambda: (jobs.list(limit=_PAGE), jobs.count())),
        "The results of one recording": milliseconds(lambda: results.list(recording_id)),
        "Storage and queue": milliseconds(space.usage),
        "Opening a recording": milliseconds(lambda: recordings.open(recording_id)),
        "Saving an ROI edit": milliseconds(
            lambda: recordings.edit_rois(recording_id, lambda _: [box(new_id())])
        ),
        "Submitting a job, listing jobs, cancelling it": milliseconds(
            lambda: _submit_and_cancel(space, recording_id)
        ),
    }


def _submit_and_cancel(space: UserSpace, recording_id: str) -> None:
    job_id = space.jobs.submit(recording_id, "correlation")
    space.jobs.list(limit=_PAGE)
    space.jobs.cancel(job_id)


def time_small_job(root: Path, recording_id: str, repeats: int) -> float:
    workspace, times = Workspace(root), []
    jobs = workspace.space("ada").jobs
    with Keeper(workspace):
        for _ in range(repeats + 1):
            job_id = jobs.submit(recording_id, "correlation")
            while (job := jobs.get(job_id)).active:
                time.sleep(0.05)
            if job.finished is None or job.state != "done":
                raise RuntimeError(job.error)
            times.append(1000 * (job.finished - job.created))
            time.sleep(3)  # as a user would look at the result, while the next worker loads
    return statistics.median(times[1:])  # The first also waits for the supervisor to start.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    measured = {}
    for size, counts in _SIZES.items():
        with tempfile.TemporaryDirectory(prefix="fusdash-lists-") as folder:
            recording_id = fill(Path(folder), *counts)
            measured[size] = time_pages(Path(folder), recording_id)
            if not quick:
                measured[size]["A small job, from submitting to its result"] = time_small_job(
                    Path(folder), recording_id, 3
                )
    print("| Work | Target | 1,000 recordings, 10,000 jobs and results | A hundredth of that | Ratio |")
    print("|---|---|---|---|---|")
    for name, full in measured["full"].items():
        small = measured["small"][name]
        target = "none" if "once" in name else "1,000 ms" if "small job" in name else "100 ms"
        print(f"| {name} | {target} | {full:,.1f} ms | {small:,.1f} ms | {full / small:.1f} |")


if __name__ == "__main__":
    main()
