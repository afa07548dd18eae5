"""SIGKILL of the worker, the supervisor and the real `fusdash serve`, during an upload and a job."""

from contextlib import suppress

import numpy as np
import psutil
import pytest

from fusdash.jobs.keeper import Keeper
from fusdash.workspace import Workspace
from tests.live_server import LiveServer
from tests.workspace.support import box, finished, processes_of, small_stack, wait_until

CONTENT = bytes(range(256)) * 400
CHUNK = len(CONTENT) // 4


@pytest.fixture
def space(workspace):
    return workspace.space(None)


def begin_upload(server):
    files = [{"name": "scan.bin", "size": len(CONTENT)}]
    return server.session().post(f"{server.url}/uploads", json={"files": files}).json()["id"]


def send_chunk(server, upload_id, number):
    offset = number * CHUNK
    chunk, headers = CONTENT[offset : offset + CHUNK], {"Upload-Offset": str(offset)}
    answer = server.session().patch(f"{server.url}/uploads/{upload_id}/0", chunk, headers=headers)
    assert answer.status_code == 204, answer.text


def cut_power(server, worker):
    """All at once, so that nobody is left to put the job back in the queue."""
    family = [worker.parent(), worker]
    for process in family:
        process.suspend()
    server.kill()
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_kills_lose_nothing_leave_no_orphan_and_a_second_server_takes_over(
    root, space, recording_id, gate, caplog
):
    job_id = space.jobs.submit(recording_id, "probe", gate.values)
    with LiveServer(root) as server:
        upload_id, port = begin_upload(server), server.port
        send_chunk(server, upload_id, 0)
        space.recordings.edit_rois(recording_id, lambda rois: [*rois, box("B")])

        gate.await_run(1).kill()
        send_chunk(server, upload_id, 1)

        worker = gate.await_run(2)
        (supervisor,) = processes_of(root, "supervisor")
        supervisor.kill()
        send_chunk(server, upload_id, 2)
        gate.await_run(3)
        assert worker not in processes_of(root)

        server.kill()
        wait_until(lambda: processes_of(root) == [])
        assert space.jobs.get(job_id).state == "queued"
        assert server.start().port == port
        send_chunk(server, upload_id, 3)

        worker = gate.await_run(4)
        with Keeper(Workspace(root)):
            wait_until(lambda: "Another server runs" in caplog.text)
            assert len(gate.runs) == 4
            cut_power(server, worker)
            gate.await_run(5)
            space.recordings.delete(recording_id)
            space.bin.erase()
            gate.open()
            job = finished(space, job_id)
            wait_until(lambda: not (root / "recordings" / recording_id).exists())

    wait_until(lambda: processes_of(root) == [])
    assert space.uploads.paths(upload_id)[0].read_bytes() == CONTENT
    assert (job.state, job.attempt, len(gate.runs), space.results.count()) == ("done", 5, 5, 1)
    result = space.results.open(job_id)
    assert result.summary["resumed"]
    np.testing.assert_array_equal(result.arrays["mean"], small_stack().data.mean(axis=0))
