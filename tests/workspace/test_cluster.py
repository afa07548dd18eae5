"""A real Dask scheduler and real worker processes, on loopback."""

import json
import operator
import os
import subprocess
import sys
from functools import partial

import numpy as np
import psutil
import pytest

from fusdash.cli import main
from fusdash.io import write_recording
from fusdash.jobs import cluster
from fusdash.jobs.keeper import Keeper
from fusdash.model import InputError, Recording, Result
from fusdash.model.study import Analysis, Study
from fusdash.workspace import Workspace
from tests.workspace.conftest import PLUGIN
from tests.workspace.support import Gate, compound_frames, finished, run_queue, small_stack, wait_until

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Dask's watch over itself costs more than these tests' work.
QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "1h",
}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Three workers, since two tests each lose one."""
    folder = tmp_path_factory.mktemp("cluster")
    contact = folder / "scheduler.json"

    def start(program, *flags, **environment):
        command = [sys.executable, "-m", f"distributed.cli.{program}", "--scheduler-file", contact]
        return subprocess.Popen(
            [*command, *LOOPBACK, *flags], env=os.environ | QUIET | environment, cwd=folder
        )

    processes = [start("dask_scheduler", "--port", "0")]
    try:
        flags = ("--no-nanny", "--nthreads", "1", "--local-directory", folder)
        search_path = os.pathsep.join([PLUGIN, *sys.path])
        processes += [start("dask_worker", *flags, PYTHONPATH=search_path) for _ in range(3)]
        found = json.loads(wait_until(lambda: contact.exists() and contact.read_text()))["address"]
        with distributed.Client(found, set_as_default=False) as client:
            client.wait_for_workers(3)
        yield found
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_map_is_lazy_ordered_and_survives_a_lost_worker(address, tmp_path):
    drawn, mark = [], tmp_path / "died"

    def items():
        for number in range(30):
            drawn.append(number)
            yield len, number  # which Dask would run as a task, if it saw it

    def double_or_die(item):
        if item[1] == 9 and not mark.exists():
            mark.touch()
            os._exit(1)
        return 2 * item[1]

    with cluster.cluster_map(address) as each:
        doubled = each(double_or_die, items())
        assert next(doubled) == 0 and len(drawn) <= 7
        assert list(doubled) == list(range(2, 60, 2))
        with pytest.raises(ZeroDivisionError):
            list(each(partial(operator.truediv, 1), [0]))
        with pytest.raises(InputError, match="lacks no_such_package"):
            list(each(__import__, ["no_such_package"]))
    assert mark.exists()


def test_whole_jobs_show_progress_can_be_cancelled_and_survive_a_lost_worker(
    root, space, recording_id, gate, tmp_path, address
):
    unwanted = Gate(tmp_path / "unwanted")
    first, second = (space.jobs.submit(recording_id, "probe", each.values) for each in (unwanted, gate))
    with Keeper(Workspace(root, scheduler=address, workers=1)):
        remote = unwanted.await_run(1)
        assert "distributed.cli.dask_worker" in remote.cmdline()
        assert space.jobs.get(first).stage == "Waiting at the gate"
        assert not [file.path for file in remote.open_files() if "cache.db" in file.path]
        space.jobs.cancel(first)
        wait_until((unwanted.folder / "left").exists)

        gate.await_run(1).kill()
        gate.await_run(2)
        gate.open()
        job = finished(space, second)
    assert (job.state, job.attempt) == ("done", 1)
    assert [entry.id for entry in space.results.list()] == [second]


def test_a_compound_job_is_spread_and_equals_the_local_one(workspace, space, address):
    recording_id = space.recordings.add(Recording(data=compound_frames(), rate_hz=400, ensemble=30))
    request = (recording_id, "cpd", {"rank": 2, "restarts": 8})
    local = space.jobs.submit(*request)
    run_queue(workspace)
    space.recordings.clear_stages()

    remote = space.jobs.submit(*request)
    with (
        distributed.Client(address, set_as_default=False) as client,
        distributed.get_task_stream(client) as seen,
    ):
        run_queue(workspace, partial(cluster.perform_on_cluster, address=address))
    assert sum(task["key"].startswith("fusdash-piece") for task in seen.data) >= 2
    expected, found = space.results.open(local).arrays, space.results.open(remote).arrays
    for name in ("spatial", "spectral", "temporal", "vessels"):
        assert expected[name].size
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-5)


def test_the_command_line_gives_the_same_images_on_the_cluster(address, tmp_path):
    np.save(tmp_path / "iq.npy", compound_frames())
    command = ["run", "pdi", str(tmp_path / "iq.npy"), "--rate", "400", "--ensemble", "30"]
    command += ["--axes", "time,depth,lateral"]
    assert main([*command, "--out", str(tmp_path / "here")]) == 0
    assert main([*command, "--out", str(tmp_path / "there"), "--scheduler", address]) == 0
    here, there = (Result.open(tmp_path / name).arrays["pdi"] for name in ("here", "there"))
    np.testing.assert_allclose(there, here, rtol=1e-5)


def test_a_bad_address_and_a_missing_extra_are_told(root, monkeypatch):
    with pytest.raises(InputError, match="cannot be reached"), cluster.cluster_map("nonsense://127.0.0.1"):
        pass
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"fusdash\[cluster\]"):
        Keeper(Workspace(root, scheduler="tcp://127.0.0.1:1"))


def test_a_study_is_spread_and_equals_the_local_one(workspace, space, address):
    study_id = space.studies.create("Study", Study(analysis=Analysis(method="average")))
    space.studies.add_recordings(study_id, [space.recordings.add(small_stack(seed)) for seed in range(3)])
    local = space.studies.submit(study_id)
    run_queue(workspace)
    space.recordings.clear_stages()
    remote = space.studies.submit(study_id)
    run_queue(workspace, partial(cluster.perform_on_cluster, address=address))
    here, there = (space.results.open(job_id) for job_id in (local, remote))
    assert len(there.summary["computed"]) == 3
    np.testing.assert_allclose(there.tables["tests"].p, here.tables["tests"].p)


def test_the_study_command_spreads_its_recordings(address, tmp_path):
    for number in range(3):
        write_recording(small_stack(number), tmp_path / "study" / f"mouse{number}.npz")
    command = ["study", str(tmp_path / "study"), "--method", "average", "--no-report", "--out"]
    assert main([*command, str(tmp_path / "here")]) == 0
    with (
        distributed.Client(address, set_as_default=False) as client,
        distributed.get_task_stream(client) as seen,
    ):
        assert main([*command, str(tmp_path / "there"), "--scheduler", address]) == 0
    assert sum(task["key"].startswith("fusdash-piece") for task in seen.data) == 3
    assert (tmp_path / "there/tests.csv").read_text() == (tmp_path / "here/tests.csv").read_text()


def test_a_lost_scheduler_is_told(address):
    """Last, since it ends the cluster."""
    with distributed.Client(address, set_as_default=False) as client:
        scheduler = psutil.Process(client.run_on_scheduler(os.getpid))

    def items():
        yield 0
        scheduler.kill()
        yield from range(1, 99)

    with pytest.raises(InputError, match="was lost"), cluster.cluster_map(address) as each:
        list(each(abs, items()))
