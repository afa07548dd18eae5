import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from filelock import FileLock

from fusdash.cli import main
from fusdash.commands.serve import parse_settings, split_flags
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES
from fusdash.server import serving, warm_up
from fusdash.server.factory import open_workspace
from fusdash.simulate.demo import DEMOS
from fusdash.workspace import Limits, Workspace
from tests.live_server import CHECKOUT, LiveServer
from tests.workspace.support import processes_of, small_stack, wait_until


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
def test_app_py_serves_on_loopback_ends_cleanly_and_starts_again(tmp_path):
    # With this lock held, the demos are queued but not simulated.
    jobs_wait = FileLock(Workspace(tmp_path).root / "catalog" / "supervisor.lock")
    with jobs_wait, LiveServer(tmp_path, "--demo", command=(sys.executable, "app.py")) as server:
        sockets = psutil.Process(server.process.pid).net_connections()
        assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        for stop in (signal.SIGTERM, signal.SIGINT):
            client = server.session()  # Its open connection must not hold on to the port.
            assert "<title>fusdash</title>" in client.get(server.url).text
            wait_until(lambda: processes_of(tmp_path.resolve()))
            server.process.send_signal(stop)
            assert server.process.wait(120) == 0
            assert "Traceback" not in server.output
            assert processes_of(tmp_path.resolve()) == []
            if stop == signal.SIGTERM:
                server.start()
    assert (tmp_path / "logs" / "server.log").read_text().count("Stopping") == 2
    assert sorted(job.operation for job in Workspace(tmp_path).space().jobs.list()) == sorted(DEMOS)


def test_the_wsgi_app_runs_jobs_and_opens_no_browser(tmp_path):
    space = Workspace(tmp_path).space()
    job = space.jobs.submit(space.recordings.add(small_stack()), "correlation")
    host = (
        "import sys, webbrowser; webbrowser.open = print; from app import server; "
        "print(server.test_client().get('/fus/healthz').text); sys.stdin.read()"
    )
    settings = {"FUSDASH_WORKSPACE": str(tmp_path), "FUSDASH_FLAGS": "--url-prefix /fus"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", host], cwd=CHECKOUT, env=os.environ | settings, **pipes
    ) as app:
        wait_until(lambda: not space.jobs.get(job).active or app.poll() is not None)
        assert app.communicate()[0] == "ok\n"
    assert space.jobs.get(job).state == "done"


def test_a_port_in_use_is_explained_before_the_workspace_is_made(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["serve", "--port", port, "--workspace", str(tmp_path / "new")]) == 2
    assert f"Port {port} is in use" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_limits_reach_the_workspace_in_its_units(tmp_path):
    flags = ["--quota-gb=2", "--job-minutes=1.5", "--job-memory-gb=0.5", "--upload-expiry-hours=3"]
    workspace = open_workspace(parse_settings([f"--workspace={tmp_path}", *flags]))
    assert workspace.space().usage().limits == Limits(
        quota_bytes=2 * 10**9, job_seconds=90, job_memory_bytes=5 * 10**8, upload_expiry_s=10_800
    )


@pytest.mark.parametrize("flag", ["--workers=0", "--quota-gb=-1", "--job-minutes=nan", "--cache-gb=much"])
def test_a_limit_must_be_a_positive_number(flag):
    with pytest.raises(SystemExit, match="2"):
        parse_settings([flag])


def test_flags_keep_the_backslashes_of_a_windows_path(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(os, "sep", "\\")
        words = split_flags(r'--workspace D:\fus\#1 --import-root "\\nas\our scans"')
    assert words == ["--workspace", r"D:\fus\#1", "--import-root", r"\\nas\our scans"]


def test_the_warm_up_loads_every_method_unless_the_server_stops_first(monkeypatch):
    loaded = []
    monkeypatch.setattr(warm_up, "find_operation", loaded.append)
    monkeypatch.setattr(warm_up, "start_reader", lambda: loaded.append("reader"))
    with warm_up.warming_up(delay_s=600):
        pass
    assert loaded == []
    with warm_up.warming_up(delay_s=0):
        wait_until(lambda: loaded == ["reader", *METHOD_MODULES, *TRANSFORM_MODULES])


@pytest.mark.parametrize(("hard", "files", "connections"), [(10_240, 1088, 480), (256, 256, 64)])
def test_connections_fit_the_limit_on_open_files(monkeypatch, hard, files, connections):
    resource, limits = pytest.importorskip("resource"), [(256, hard)]  # as on macOS
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits[-1])
    monkeypatch.setattr(resource, "setrlimit", lambda kind, pair: limits.append(pair))
    assert (serving._connection_limit(), limits[-1]) == (connections, (files, hard))
