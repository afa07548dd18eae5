"""Kills the processes of a busy server at random, then checks that nothing was lost.

python -m benchmarks.soak [--kills 100] [--seed 0] [--quick]
"""

from __future__ import annotations

import argparse
import io
import math
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import requests

import fusdash
from fusdash.io import ReadOptions
from fusdash.model import Events, InputError, Recording
from fusdash.model.study import Analysis
from fusdash.workspace import Limits, UserSpace, Workspace
from tests.live_server import CHECKOUT, LiveServer
from tests.workspace.support import STACK_OPTIONS, box, npy_bytes, processes_of, small_stack, wait_until

_VICTIMS = {"server": 15, "supervisor": 15, "worker": 55, "ROI editor": 15}  # per cent
_PAUSE_S = (0.1, 1.5)
_RECOVERY_S = 1.5  # without it, the next kill would mostly find processes that are still loading
_CHUNK_BYTES = 2**18
_STUDY_SIZE = 8
_EVENTS = Events(np.arange(10, 280, 30), 8)


def stack(number: int) -> np.ndarray:
    return np.random.default_rng(number).gamma(9, size=(600, 40, 50)).astype(np.float32)


def study_recording(number: int) -> Recording:
    return Recording(data=stack(10**6 + number), rate_hz=2, events=_EVENTS, rois=(box("A"), box("B", 9)))


class RunningStudy:
    """A study that is always being analysed. Each time it has another seed, so that all is computed anew."""

    def __init__(self, space: UserSpace) -> None:
        self._space, self._id = space, space.studies.create("Soak")
        space.studies.add_recordings(
            self._id, [space.recordings.add(study_recording(n)) for n in range(_STUDY_SIZE)]
        )
        self.jobs: list[str] = []

    def keep_running(self) -> None:
        if not self.jobs or not self._space.jobs.get(self.jobs[-1]).active:
            analysis = Analysis(method="average", seed=len(self.jobs))
            self._space.studies.edit(self._id, partial(replace, analysis=analysis))
            self.jobs.append(self._space.studies.submit(self._id))

    def count_damage(self) -> int:
        """The group results that are missing, or whose values differ from those computed directly."""
        tables = (fusdash.run("average", study_recording(n)).tables["responses"] for n in range(_STUDY_SIZE))
        expected, sound = [value for table in tables for value in table.mean_response], 0
        for job_id in self.jobs:
            with suppress(InputError):
                found = (
                    self._space.results.open(job_id)
                    .tables["measures"]
                    .query("measure == 'mean_response'")
                    .value
                )
                sound += len(found) == len(expected) and np.allclose(found, expected)
        return len(self.jobs) - sound


class Traffic(threading.Thread):
    """Uploads stacks over HTTP, imports them and analyses them, noting all that was acknowledged."""

    def __init__(self, server: LiveServer, space: UserSpace) -> None:
        super().__init__(daemon=True)
        self._url, self._client, self._space = server.url, server.session(), space
        self.stopping = threading.Event()
        self.imports: dict[str, int] = {}  # by job: the number of the stack
        self.analyses: dict[str, str] = {}  # by job: the recording
        self.study = RunningStudy(space)
        self.chunks = self.chunks_lost = 0
        self.ended_well = False

    def run(self) -> None:
        jobs = self._space.jobs
        while not self.stopping.wait(0.1):
            for recording_id in self.imports.keys() - self.analyses.values():
                if jobs.get(recording_id).state == "done":
                    self._space.recordings.set_events(recording_id, _EVENTS)
                    self.analyses[jobs.submit(recording_id, "correlation")] = recording_id
            self.study.keep_running()
            if jobs.count(active=True) < 3:
                upload_id = self._upload(npy_bytes(stack(len(self.imports))))
                self.imports[jobs.submit_import(upload_id, ReadOptions(**STACK_OPTIONS))] = len(self.imports)
        self.ended_well = True

    def _upload(self, content: bytes) -> str:
        files = [{"name": "scan.npy", "size": len(content)}]
        upload_id, offset = self._ask("POST", "", json={"files": files}).json()["id"], 0
        while offset < len(content):
            chunk, headers = content[offset : offset + _CHUNK_BYTES], {"Upload-Offset": str(offset)}
            answer = self._ask("PATCH", f"/{upload_id}/0", data=chunk, headers=headers)
            self.chunks += answer.ok
            self.chunks_lost += int(answer.headers["Upload-Offset"]) < offset
            offset = int(answer.headers["Upload-Offset"])
            time.sleep(0.05)  # as over a network, so that kills fall within uploads
        return upload_id

    def _ask(self, method: str, path: str, **options: object) -> requests.Response:
        while True:
            with suppress(requests.RequestException):
                return self._client.request(method, f"{self._url}/uploads{path}", timeout=60, **options)
            time.sleep(0.1)


class Editor:
    """A process that edits ROIs without a pause, as a second server would, and prints each saved edit."""

    def __init__(self, root: Path, space: UserSpace) -> None:
        self._root, self._space = root, space
        self._recording_id = space.recordings.add(small_stack())
        self.edits = self.edits_lost = 0

    def start(self) -> None:
        code = "import sys; from benchmarks.soak import edit_forever; edit_forever(*sys.argv[1:])"
        command = [sys.executable, "-c", code, self._root, self._recording_id]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, cwd=CHECKOUT)

    def kill(self) -> None:
        self._process.kill()
        acknowledged = [int(word) for word in self._process.communicate()[0].split()]
        rois, revision = self._space.recordings.rois(self._recording_id)
        self.edits += len(acknowledged)
        self.edits_lost += sum(number > revision for number in acknowledged)
        self.edits_lost += revision > 0 and rois[0].name != str(revision)


def edit_forever(root: str, recording_id: str) -> None:
    recordings = Workspace(root).space().recordings
    while True:
        edited = [box(str(recordings.rois(recording_id)[1] + 1))]
        print(recordings.edit_rois(recording_id, lambda _, rois=edited: rois)[1], flush=True)
        time.sleep(0.03)


def kill_one(victim: str, server: LiveServer, editor: Editor, space: UserSpace, rng: random.Random) -> bool:
    """Whether there was such a process to kill."""
    if victim in ("server", "ROI editor"):
        target = server if victim == "server" else editor
        target.kill()
        target.start()
        return True
    # The queue gives up a job that keeps dying, on purpose. Such a job is left to finish.
    if any(job.interruptions >= Limits().interruptions - 1 for job in space.jobs.list(active=True)):
        return False
    with suppress(IndexError, psutil.NoSuchProcess):
        rng.choice(processes_of(server.workspace, victim)).kill()
        return True
    return False


def count_damage(space: UserSpace, traffic: Traffic) -> tuple[int, int]:
    """The recordings and the results that are missing or differ from what was sent or computed directly."""
    recordings = results = 0
    for recording_id, number in traffic.imports.items():
        with suppress(InputError):
            recordings += np.array_equal(space.recordings.open(recording_id).data, stack(number))
    for result_id, recording_id in traffic.analyses.items():
        sent = Recording(data=stack(traffic.imports[recording_id]), rate_hz=2, events=_EVENTS)
        with suppress(InputError):
            found = space.results.open(result_id).arrays["r"]
            results += np.allclose(found, fusdash.run("correlation", sent).arrays["r"], rtol=0, atol=1e-6)
    return len(traffic.imports) - recordings, len(traffic.analyses) - results


def soak(root: Path, kill_count: int, rng: random.Random) -> tuple[Counter[str], dict[str, tuple[int, int]]]:
    """The kills by victim, and for each check how many things it covered and how many failed it."""
    space, kills = Workspace(root).space(), Counter[str]()
    editor = Editor(root, space)
    shares = [math.ceil(percent * kill_count / 100) for percent in _VICTIMS.values()]
    with LiveServer(root) as server:
        traffic = Traffic(server, space)
        traffic.start()
        editor.start()
        try:
            wait_until(lambda: traffic.analyses)
            for victim in rng.sample(list(_VICTIMS), kill_count, counts=shares):
                time.sleep(rng.uniform(*_PAUSE_S))
                wait_until(partial(kill_one, victim, server, editor, space, rng))
                kills[victim] += 1
                if victim in ("server", "supervisor"):
                    time.sleep(_RECOVERY_S)
        finally:
            editor.kill()
        traffic.stopping.set()
        traffic.join()
        if not traffic.ended_well:
            raise RuntimeError("The server refused a request.")
        with suppress(AssertionError):
            wait_until(lambda: not space.jobs.count(active=True))
        server.kill()
        with suppress(AssertionError):
            wait_until(lambda: not processes_of(root))
    return kills, _checks(root, space, traffic, editor, kills.total())


def _checks(root: Path, space: UserSpace, traffic: Traffic, editor: Editor, kills: int) -> dict:
    jobs = [space.jobs.get(job_id) for job_id in (*traffic.imports, *traffic.analyses, *traffic.study.jobs)]
    damaged_recordings, damaged_results = count_damage(space, traffic)
    stored = [*(root / "recordings").iterdir(), *(root / "results").iterdir()]
    return {
        "Acknowledged chunks lost": (traffic.chunks, traffic.chunks_lost),
        "Acknowledged ROI edits lost": (editor.edits, editor.edits_lost),
        "Jobs failed or stuck": (len(jobs), sum(job.state != "done" for job in jobs)),
        "Interrupted jobs that never finished": (
            sum(job.attempt > 1 for job in jobs),
            sum(job.attempt > 1 and job.state != "done" for job in jobs),
        ),
        "Recordings missing or altered": (len(traffic.imports), damaged_recordings),
        "Results missing or altered": (len(traffic.analyses), damaged_results),
        "Group results missing or altered": (len(traffic.study.jobs), traffic.study.count_damage()),
        "Interrupted studies that never finished": (
            sum(job.attempt > 1 and job.kind == "study" for job in jobs),
            sum(job.attempt > 1 and job.kind == "study" and job.state != "done" for job in jobs),
        ),
        # The study's recordings and the editor's come from no job.
        "Outputs stored twice": (len(stored), max(0, len(stored) - len(jobs) - _STUDY_SIZE - 1)),
        "Processes orphaned by the kills": (kills, len(processes_of(root))),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_const", dest="kills", const=8)
    options = parser.parse_args()
    began = time.monotonic()
    # LiveServer prints the server's log when it ends.
    with tempfile.TemporaryDirectory(prefix="fusdash-soak-") as folder, redirect_stdout(log := io.StringIO()):
        kills, checks = soak(Path(folder).resolve(), options.kills, random.Random(options.seed))
    victims = ", ".join(f"{victim} {count}" for victim, count in sorted(kills.items()))
    print(f"{kills.total()} kills ({victims}) in {time.monotonic() - began:.0f} s\n")
    print("| Check | Out of | Target | Measured |\n|---|---|---|---|")
    for name, (covered, failed) in checks.items():
        print(f"| {name} | {covered} | 0 | {failed} |")
    if lost := any(failed for _, failed in checks.values()):
        print(log.getvalue(), file=sys.stderr)
    return int(lost)


if __name__ == "__main__":
    raise SystemExit(main())
