"""Twenty signed-in users browse a real server over loopback while two jobs run."""

from __future__ import annotations

import argparse
import itertools
import random
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import requests

from benchmarks.upload_memory import sampling_memory
from fusdash.simulate.demo import DEMOS
from fusdash.workspace import UserSpace, Workspace
from tests.dash_client import CALLBACK_PATH, Page, open_page, server_callbacks
from tests.live_server import LiveServer
from tests.workspace.support import run_queue, wait_until

_USERS = 20
_PAUSE_S = (0.5, 2.5)  # between a user's actions
_ARRIVAL_S = 5  # over which the users come in
_METHODS = ("btd", "glm", "ica")
# Dash answers 200 when a callback fails, and shows one of these.
_FAILURE = re.compile(rb"notice toast error|This page cannot be shown|There is no such page")


@dataclass(frozen=True)
class Timing:
    what: str
    seconds: float
    failed: bool


class Visitor:
    """One user with a recording of their own, and results that the lab shares."""

    def __init__(self, server: LiveServer, name: str, recording_id: str, result_ids: list[str]) -> None:
        self._url, self._client = server.url, server.session(name)
        self._recording_id, self._result_ids = recording_id, result_ids
        self._random = random.Random(name)
        self._callbacks: list[Any] = []
        self._what = "first visit"
        self._timings: list[Timing] = []

    def browse(self, seconds: float, arrival_s: float) -> list[Timing]:
        end = time.monotonic() + seconds
        time.sleep(self._random.uniform(0, arrival_s))
        self._arrive()
        tours = [self._explore, self._check_quality, self._read_results, self._look_around]
        self._random.shuffle(tours)
        for _ in itertools.chain.from_iterable(tour() for tour in itertools.cycle(tours)):
            if time.monotonic() > end:
                break
            time.sleep(self._random.uniform(*_PAUSE_S) if arrival_s else 0)
        return self._timings

    def _arrive(self) -> None:
        """With an empty browser cache."""
        for path in re.findall(r'(?:src|href)="(/[^"]+)"', self._send("/").text):
            self._send(path)
        self._send("/_dash-component-suites/plotly/package_data/plotly.min.js")
        self._send("/_dash-layout")
        self._callbacks = server_callbacks(self._send("/_dash-dependencies").json())

    # A tour yields after each action of the user.

    def _explore(self) -> Iterator[object]:
        yield (page := self._open(f"/recordings/{self._recording_id}/explore"))
        yield self._use(page, "explore-lag", "value", self._random.choice([0.5, 1, 1.5, 2]))
        yield self._use(page, "explore-hovered-point", "data", [self._random.uniform(1, 4), 3])
        x, y = self._random.uniform(1, 4), self._random.uniform(2, 4)
        shape = {"type": "rect", "x0": x, "x1": x + 1, "y0": y, "y1": y + 1}
        yield self._use(page, "explore-map", "relayoutData", {"shapes": [shape]})
        yield self._use(page, "explore-undo", "n_clicks", 1)

    def _check_quality(self) -> Iterator[object]:
        yield self._open(f"/recordings/{self._recording_id}/quality")
        self._what = "movie frame"
        first = self._random.randrange(300)
        yield [self._send(f"/frames/{self._recording_id}/power/{first + step}.png") for step in range(3)]
        yield self._open(f"/recordings/{self._recording_id}/stimulus")

    def _read_results(self) -> Iterator[object]:
        yield (page := self._open(f"/results/{self._random.choice(self._result_ids)}"))
        if "component-selected" in page.sendable:
            yield self._use(page, "component-selected", "data", page.sendable["component-selected"])
        yield self._open(f"/compare?results={','.join(self._random.sample(self._result_ids, 2))}")

    def _look_around(self) -> Iterator[object]:
        for address in ("/", f"/recordings/{self._recording_id}/analyse", "/jobs", "/storage"):
            yield self._open(address)

    def _open(self, address: str) -> Page:
        self._what = re.sub(r"/[0-9a-f]{16}|\?.*", "", address)
        page = open_page(address, self._callbacks, self._call)
        for link in sorted(link for link in page.links if link.endswith("/thumbnail.png")):
            self._send(link)
        return page

    def _use(self, page: Page, control: str, name: str, value: Any) -> Page:
        self._what = control
        for callback in self._callbacks:
            if (control, name) in callback.inputs and page.has(callback):
                page.show(self._call(page.request(callback, {(control, name): value})))
        return page

    def _call(self, body: dict[str, Any]) -> dict[str, Any]:
        answer = self._send(CALLBACK_PATH, body)
        return answer.json() if answer.status_code == 200 else {}

    def _send(self, path: str, body: dict[str, Any] | None = None) -> requests.Response:
        began = time.perf_counter()
        answer = self._client.request("POST" if body else "GET", self._url + path, json=body, timeout=60)
        failed = not answer.ok or bool(body and _FAILURE.search(answer.content))
        self._timings.append(Timing(self._what, time.perf_counter() - began, failed))
        return answer


def _fill(workspace: Workspace, names: list[str]) -> tuple[dict[str, str], list[str]]:
    """A recording for each user, so that none finds a warm cache, and the shared results."""
    demo = DEMOS["pdi"].build()
    recordings = {name: workspace.space(name).recordings.add(demo) for name in names}
    first = workspace.space(names[0])
    results = [first.jobs.submit(recordings[names[0]], method) for method in _METHODS]
    run_queue(workspace)
    for result in results:
        first.results.share(result)
    return recordings, results


def _keep_busy(space: UserSpace, recording_id: str) -> None:
    """Queue more than the benchmark will see the end of."""
    for seed in range(100):
        space.jobs.submit(recording_id, "btd", {"restarts": 100}, seed=seed)
    wait_until(lambda: space.usage().running == 2)


def _report(crowd: list[Timing], alone: list[Timing], memory: list[float], running: list[int]) -> None:
    seconds = np.array([timing.seconds for timing in crowd])
    p95, alone_p95 = np.percentile(seconds, 95), np.percentile([timing.seconds for timing in alone], 95)
    failures = [timing.what for timing in crowd + alone if timing.failed]
    actions = np.array([timing.seconds for timing in crowd if timing.what != "first visit"])
    slowest = max(crowd, key=lambda timing: timing.seconds)
    thirds = ", ".join(f"{np.median(third):.0f}" for third in np.array_split(memory, 3))
    rows = [
        ("Errors", "0", f"{len(failures)} in {len(crowd):,} requests {' '.join(sorted(set(failures)))}"),
        ("Requests within 1 s", "95%", f"{np.mean(seconds <= 1):.1%}"),
        ("The same without scripts and styles", "95%", f"{np.mean(actions <= 1):.1%} of {len(actions):,}"),
        ("95th percentile", "1 s", f"{p95:.2f} s, {p95 / alone_p95:.1f} times that of a lone user"),
        ("Median; slowest", "", f"{np.median(seconds):.3f} s; {slowest.seconds:.2f} s ({slowest.what})"),
        ("Server memory, median of each third", "level", f"{thirds} MB (peak {max(memory):.0f})"),
        ("Jobs running, on average", "2", f"{np.mean(running):.2f}"),
    ]
    print("| Load | Target | Measured |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="browse for 15 s, not 60")
    seconds = 15 if parser.parse_args().quick else 60
    names = [f"user{number}" for number in range(_USERS + 1)]
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(Path(scratch))
        recordings, results = _fill(workspace, names)
        with LiveServer(scratch, "--workers", "2") as server, ThreadPoolExecutor(_USERS) as pool:
            for name in names:
                server.add_user(name)
            first, *others = [Visitor(server, name, recordings[name], results) for name in names]
            alone = first.browse(3, arrival_s=0)
            busy, running = workspace.space(names[0]), []
            _keep_busy(busy, recordings[names[0]])
            with sampling_memory(server.process.pid, 0.2) as memory:
                visits = [pool.submit(visitor.browse, seconds, _ARRIVAL_S) for visitor in others]
                while not all(visit.done() for visit in visits):
                    running.append(busy.usage().running)
                    time.sleep(0.5)
    _report([timing for visit in visits for timing in visit.result()], alone, memory, running)


if __name__ == "__main__":
    main()
