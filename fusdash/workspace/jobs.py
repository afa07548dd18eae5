"""A user's jobs."""

from __future__ import annotations

import builtins
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fusdash.methods.base import Method
from fusdash.methods.registry import find_operation
from fusdash.methods.validation import obstacle, resolve_parameters
from fusdash.model import InputError
from fusdash.workspace import lifecycle
from fusdash.workspace.entries import Job, JobInput, Source, tidy_name
from fusdash.workspace.files import new_id
from fusdash.workspace.progress import read_progress
from fusdash.workspace.recordings import Recordings
from fusdash.workspace.results import Results
from fusdash.workspace.shelf import Shelf, page
from fusdash.workspace.store import Store
from fusdash.workspace.uploads import Uploads

if TYPE_CHECKING:
    from fusdash.io import ReadOptions

_LARGEST_SEED = 2**32 - 1


class Jobs(Shelf[Job]):
    noun = "job"

    def __init__(self, store: Store, user: str | None) -> None:
        super().__init__(store, store.jobs, user)
        self._recordings = Recordings(store, store.recordings, user)
        self._results = Results(store, store.results, user)
        self._uploads = Uploads(store, store.uploads, user)

    def submit(
        self,
        recording_id: str,
        operation: str,
        values: Mapping[str, Any] | None = None,
        preset: str | None = None,
        seed: int = 0,
        previous_result: str | None = None,
        batch: str | None = None,
        other_runs: Sequence[str] = (),
    ) -> str:
        """Queue a method or transform, on the ROIs and events as they are now. Bad input raises at once.

        `other_runs` are further recordings of the same animal, for a method that joins runs.
        """
        entry, recording = self._recordings.entry(recording_id), self._recordings.open(recording_id)
        found = find_operation(operation)
        parameters = resolve_parameters(found, values or {}, preset)
        if reason := obstacle(found, recording):
            raise InputError(reason)
        others = {other: self._recordings.open(other) for other in other_runs if other != entry.id}
        if others and not (isinstance(found, Method) and found.joins_runs):
            raise InputError(f"{found.title} takes one recording at a time. Leave out the further runs.")
        for other in others.values():
            if reason := obstacle(found, other):
                raise InputError(f"{other.name}: {reason}")
        if type(seed) is not int or not 0 <= seed <= _LARGEST_SEED:
            raise InputError(f"The seed is {seed}. Give a whole number from 0 to {_LARGEST_SEED}.")
        job = Job(
            id=new_id(),
            name=found.title,
            kind="analysis" if isinstance(found, Method) else "transform",
            operation=operation,
            values=parameters.model_dump(mode="json", include=set(values or ())),
            preset=preset,
            seed=seed,
            recording_id=entry.id,
            recording_name=entry.name,
            previous_result=previous_result or None,
            other_runs=tuple(others),
            batch=None if batch is None else tidy_name(batch),
        )
        further = tuple(map(self._recordings.annotations, others))
        return self._enqueue_once(job, replace(self._recordings.frozen(entry.id), other_runs=further))

    def submit_import(
        self, upload_id: str, options: ReadOptions, name: str | None = None, keep_upload: bool = False
    ) -> str:
        """Queue an import. Once it succeeds the upload is discarded, unless it is kept for another plane."""
        upload, paths = self._uploads.entry(upload_id), self._uploads.paths(upload_id)
        name = tidy_name(name or upload.name)
        job = Job(
            id=new_id(),
            name="Import",
            kind="import",
            operation="import",
            values=options.model_dump(mode="json", exclude_none=True),
            recording_name=name,
            upload_id=upload.id,
            keep_upload=keep_upload,
        )
        files = tuple(str(path) if upload.in_place else path.name for path in paths)
        source = Source(files=files, options=job.values, in_place=upload.in_place)
        return self._enqueue_once(job, JobInput(source=source))

    def submit_demo(self, name: str) -> str:
        from fusdash.simulate.demo import DEMOS

        if name not in DEMOS:
            raise InputError(f"There is no demo '{name}'. Choose one of these: {', '.join(DEMOS)}.")
        job = Job(
            id=new_id(), name="Simulation", kind="demo", operation=name, recording_name=DEMOS[name].title
        )
        return self._enqueue_once(job, JobInput(source=Source(demo=name)))

    def ensure_demos(self) -> builtins.list[str]:
        """The jobs that make the demos which this user lacks, queued now if need be."""
        from fusdash.simulate.demo import DEMOS

        with self._store.transaction():
            present = {entry.source.demo for entry in self._recordings.list() if entry.owner == self._user}
            coming = {job.operation: job.id for job in self._visible() if job.active and job.kind == "demo"}
        return [coming.get(name) or self.submit_demo(name) for name in DEMOS if name not in present]

    def enqueue(self, jobs: Sequence[tuple[Job, JobInput]]) -> None:
        """Queue all or none. A study's imports come at once, so the bound is on what waits already."""
        store = self._store
        with store.transaction():
            unfinished = sum(other.owner == self._user for other in store.queue().active)
            if unfinished >= store.limits.queued_jobs:
                raise InputError(f"You have {unfinished} jobs in the queue. Wait for some, or cancel some.")
            # An import may free more than it takes, and checks for itself.
            if any(job.kind != "import" for job, _ in jobs):
                store.room(self._user).require(1, "The outcome of this job")
            for job, job_input in jobs:
                # Checked again in here, so that none of these can be deleted before the job holds on to it.
                needed: dict[Shelf, tuple[str | None, ...]] = {
                    self._recordings: (job.recording_id, *job.other_runs),
                    self._results: (job.previous_result,),
                    self._uploads: (job.upload_id,),
                }
                for shelf, ids in needed.items():
                    for used in filter(None, ids):
                        shelf.entry(used)
                if job.active:
                    store.job_inputs.set(job.id, job_input)
                store.jobs.put(replace(job, owner=self._user))

    def of_study(self, study_id: str) -> builtins.list[Job]:
        """Its imports and analyses, newest first and without their progress."""
        return [job for job in self._visible() if job.study_id == study_id]

    def get(self, job_id: str) -> Job:
        return self._with_progress(self.entry(job_id))

    def list(
        self,
        recording_id: str | None = None,
        batch: str | None = None,
        *,
        active: bool | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> builtins.list[Job]:
        """Newest first. `active` picks the queued and running jobs, or the others."""
        found = page(self._matching(recording_id, batch, active), offset, limit)
        return [self._with_progress(job) for job in found]

    def count(
        self, recording_id: str | None = None, batch: str | None = None, *, active: bool | None = None
    ) -> int:
        return sum(1 for _ in self._matching(recording_id, batch, active))

    def cancel(self, job_id: str) -> None:
        """A job that has ended stays as it is."""
        with self._store.transaction():
            if (job := self._own(job_id)).active:
                lifecycle.end(self._store, job, "cancelled")

    def _matching(self, recording_id: str | None, batch: str | None, active: bool | None) -> Iterator[Job]:
        for job in self._visible():
            if (
                (recording_id is None or recording_id == job.recording_id)
                and (batch is None or batch == job.batch)
                and (active is None or active == job.active)
            ):
                yield job

    def _with_progress(self, job: Job) -> Job:
        if job.state == "queued":
            return replace(job, place=self._store.queue().places.get(job.id, 1))
        if job.state == "running":
            return replace(job, **vars(read_progress(self._store.work_folder(job))))
        return job

    def _enqueue_once(self, job: Job, job_input: JobInput) -> str:
        with self._store.transaction():
            twin = next(
                (other for other in self._visible() if other.active and _is_same_import(job, other)), None
            )
            if twin is None:
                self.enqueue([(job, job_input)])
        return (twin or job).id


def _is_same_import(job: Job, other: Job) -> bool:
    """A second click on a button is not a wish for a second copy."""
    return job.kind in ("import", "demo") and all(
        getattr(job, name) == getattr(other, name)
        for name in ("kind", "operation", "upload_id", "study_id", "values")
    )
