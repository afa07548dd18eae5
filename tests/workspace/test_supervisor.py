"""Real supervisors and workers, and the ways in which a job can end."""

import sys

import pytest

from fusdash.io import ReadOptions
from fusdash.jobs.keeper import Keeper
from fusdash.workspace import Limits, Workspace
from tests.workspace.support import (
    STACK_OPTIONS,
    finished,
    full_disk,
    npy_bytes,
    processes_of,
    small_stack,
    upload_whole,
    wait_until,
)


def test_progress_the_import_lane_cancel_and_stop(root, space, recording_id, gate):
    first, second = (space.jobs.submit(recording_id, "probe", gate.values) for _ in range(2))
    with Keeper(Workspace(root, workers=1)):
        worker = gate.await_run(1)
        job = space.jobs.get(first)
        assert (job.state, job.stage, job.fraction) == ("running", "Waiting at the gate", 0.5)
        assert worker.nice() > 0

        upload_id = upload_whole(space, {"a.npy": npy_bytes(small_stack().data)})
        assert (
            finished(space, space.jobs.submit_import(upload_id, ReadOptions(**STACK_OPTIONS))).state == "done"
        )
        assert space.jobs.get(second).place == 1

        space.jobs.cancel(first)
        assert gate.await_run(2) != worker
        assert not worker.is_running()
    assert processes_of(root) == []
    job = space.jobs.get(second)
    assert (space.jobs.get(first).state, job.state, job.interruptions) == ("cancelled", "queued", 0)
    assert list((root / "work").iterdir()) == []


def test_a_job_that_breaks_fails_in_words_and_the_next_one_runs(root, workspace, space, recording_id, gate):
    expected = {"hunger": "out of memory: its limit is 250 MB", "crash": "died 2 times"}
    if sys.platform != "win32":
        expected["disk"] = "disk is full"
    jobs = {fault: space.jobs.submit(recording_id, "probe", {"fault": fault}) for fault in expected}
    sound = space.jobs.submit(recording_id, "probe")
    limits = Limits(job_memory_bytes=250_000_000, interruptions=2, quota_bytes=10**6)
    space.recordings.share(recording_id)
    bob = workspace.space("bob")
    bob.uploads.create([("nearly all of his quota", limits.quota_bytes - 500)])
    outgrowing = bob.jobs.submit(recording_id, "probe", gate.values)
    with Keeper(Workspace(root, workers=1, limits=limits)):
        assert finished(space, sound).state == "done"
        assert "keeps as it runs does not fit in your quota" in finished(bob, outgrowing).error
    for fault, words in expected.items():
        assert words in space.jobs.get(jobs[fault]).error
    assert [path.name for path in (root / "results").iterdir()] == [sound]


def test_the_time_limit_ends_a_job(root, space, recording_id, gate):
    job_id = space.jobs.submit(recording_id, "probe", gate.values)
    with Keeper(Workspace(root, limits=Limits(job_seconds=0.3))):
        assert "time limit" in finished(space, job_id).error
        wait_until(lambda: len(processes_of(root, "worker")) <= 1)


@pytest.mark.skipif(sys.platform != "linux", reason="Limits another process's files by a Linux call.")
def test_a_finished_job_waits_out_a_disk_too_full_to_list_it(root, space, recording_id, gate, caplog):
    job_id = space.jobs.submit(recording_id, "probe", gate.values)
    with Keeper(Workspace(root)):
        supervisor = gate.await_run(1).parent()
        with full_disk(supervisor.pid):
            gate.open()
            wait_until(lambda: "The job queue waits" in caplog.text)
            assert space.results.list() == []
        assert finished(space, job_id).state == "done"
    assert len(gate.runs) == 1
    assert space.results.open(job_id).headline == "Probed."
