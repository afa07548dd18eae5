"""The order in which jobs start: users take turns, and each user's jobs keep their order."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Literal

from fusdash.workspace.entries import Job

Lane = Literal["analyses", "imports"]
LANES: tuple[Lane, ...] = ("imports", "analyses")


def lane_of(job: Job) -> Lane:
    return "imports" if job.kind in ("import", "demo") else "analyses"


class Queue:
    """The jobs at one moment, given newest first."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self.jobs = jobs
        self.active = [job for job in reversed(jobs) if job.active]

    def running(self, lane: Lane | None = None) -> list[Job]:
        return [job for job in self.active if job.state == "running" and lane in (None, lane_of(job))]

    def waiting(self, lane: Lane) -> list[Job]:
        """First whoever would have the fewest jobs running; among those, whoever was served longest ago."""
        ahead = Counter(job.owner for job in self.running(lane))
        turns = []
        for job in self.active:
            if job.state == "queued" and lane_of(job) == lane:
                turns.append((ahead[job.owner], self._last_served.get((job.owner, lane), 0.0), job))
                ahead[job.owner] += 1
        return [turn[2] for turn in sorted(turns, key=lambda turn: turn[:2])]

    @cached_property
    def places(self) -> dict[str, int]:
        return {job.id: place for lane in LANES for place, job in enumerate(self.waiting(lane), 1)}

    @cached_property
    def ids_in_use(self) -> set[str]:
        """The recordings, results and uploads that unfinished jobs read."""
        used = (
            used
            for job in self.active
            for used in (job.recording_id, *job.other_runs, job.previous_result, job.upload_id)
        )
        return set(filter(None, used))

    @cached_property
    def _last_served(self) -> dict[tuple[str | None, Lane], float]:
        last: dict[tuple[str | None, Lane], float] = {}
        for job in self.jobs:
            if job.started and job.started > last.get(key := (job.owner, lane_of(job)), 0):
                last[key] = job.started
        return last
