"""The steps between the states of a job. Each is one transaction, and safe to repeat after a crash."""

from __future__ import annotations

import logging
import shutil
import time
from collections.abc import Callable
from dataclasses import replace

from fusdash.workspace.entries import Job, JobState, Outcome, StageEntry
from fusdash.workspace.files import move_durably, new_id, tree_size
from fusdash.workspace.store import Store

_log = logging.getLogger(__name__)


def begin(store: Store, job_id: str) -> Job | None:
    """The job as running, or None if it has left the queue."""
    with store.transaction():
        job = store.jobs.get(job_id)
        if job is None or job.state != "queued":
            return None
        job = replace(job, state="running", started=time.time(), attempt=job.attempt + 1)
        store.jobs.put(job)
        if job.stage_key and stage_of(store, job) is None:
            store.stages.put(StageEntry(id=new_id(), name="", owner=job.owner, recording_id=job.stage_key))
    _log.info(
        "Job %s (%s) of %s started, attempt %d",
        job.id,
        job.operation,
        job.owner or "the local user",
        job.attempt,
    )
    return job


def end(store: Store, job: Job, state: JobState, error: str | None = None) -> None:
    """Call it inside the transaction that read `job`."""
    if state != "done" and job.attempt:
        # A crash may have come between moving its output into place and listing it.
        folder = store.output_folder(job).parent.name
        store.discard(store.tables[folder], folder, job.id)
    store.job_inputs.remove(job.id)
    store.jobs.put(
        replace(job, state=state, error=error, finished=time.time(), fraction=float(state == "done"))
    )


def settle(store: Store, attempt: Job, outcome: Outcome) -> None:
    """Publish an attempt's output or record its failure, unless the job has moved on since."""
    with store.transaction():
        if (job := _still_running(store, attempt)) is None:
            return
        if error := outcome.error or _quota_refusal(store, job, outcome):
            end(store, job, "failed", error)
        else:
            _publish(store, job, outcome)
    seconds = time.time() - (job.started or 0)
    _log.info("Job %s %s after %.1f s. %s", job.id, "failed" if error else "is done", seconds, error or "")


def requeue(store: Store, attempt: Job, *, counts: bool) -> None:
    """Queue an interrupted job again, in its old place. A server that stops is not held against the job."""
    with store.transaction():
        if (job := _still_running(store, attempt)) is None:
            return
        job = replace(job, interruptions=job.interruptions + counts)
        if job.interruptions < store.limits.interruptions:
            store.jobs.put(replace(job, state="queued"))
        else:
            error = (
                f"The job's process died {job.interruptions} times, most likely for lack of memory. "
                "Try smaller settings or a shorter recording. The server's log may say more."
            )
            end(store, job, "failed", error)
    _log.warning("Job %s was interrupted in attempt %d", job.id, job.attempt)


def stage_of(store: Store, job: Job) -> StageEntry | None:
    return next(
        (s for s in store.stages.all() if (s.recording_id, s.owner) == (job.stage_key, job.owner)), None
    )


def measure_stage(store: Store, job: Job) -> int:
    """Count what `job` has kept for later jobs towards its owner's quota. Returns the bytes gained."""
    if (stage := stage_of(store, job)) is None:
        return 0
    size = tree_size(store.root / "stages" / stage.id)
    with store.transaction():
        if (current := store.stages.get(stage.id)) and current.size != size:
            store.stages.put(replace(current, size=size))
    return size - stage.size


def drop_stages(store: Store, unwanted: Callable[[StageEntry], bool]) -> None:
    """Move kept stages to the trash, but for those that an unfinished job may use."""
    with store.transaction():
        in_use = {(job.stage_key, job.owner) for job in store.queue().active}
        for stage in store.stages.all():
            if unwanted(stage) and (stage.recording_id, stage.owner) not in in_use:
                store.discard(store.stages, "stages", stage.id)


def _still_running(store: Store, attempt: Job) -> Job | None:
    job = store.jobs.get(attempt.id)
    return job if job and (job.state, job.attempt) == ("running", attempt.attempt) else None


def _quota_refusal(store: Store, job: Job, outcome: Outcome) -> str | None:
    """Judged as the output is listed, since jobs that run side by side all began with the same room."""
    entry = outcome.recording[0] if outcome.recording else outcome.result
    return store.room_for_output(job).quota_refusal(entry.size if entry else 0, "The outcome of this job")


def _publish(store: Store, job: Job, outcome: Outcome) -> None:
    # If the output is not there, it was moved just before a crash.
    if (output := store.work_folder(job) / outcome.output).exists():
        shutil.rmtree(store.output_folder(job), ignore_errors=True)  # an earlier attempt's, never listed
        move_durably(output, store.output_folder(job))
    study = store.studies.get(job.study_id) if job.study_id else None
    shared = study is not None and study.shared
    if outcome.result:
        store.results.put(replace(outcome.result, owner=job.owner, shared=shared, created=time.time()))
        job = replace(job, result_id=job.id)
    if outcome.recording:
        entry, annotations = outcome.recording
        store.list_recording(replace(entry, owner=job.owner, shared=shared, created=time.time()), annotations)
        job = replace(job, new_recording_id=job.id)
    if job.upload_id and not job.keep_upload and not _others_need_upload(store, job):
        store.discard(store.uploads, "uploads", job.upload_id)
    end(store, job, "done")


def _others_need_upload(store: Store, job: Job) -> bool:
    """A study's imports share one upload. After one has failed it stays, to be read with other options."""
    others = (other for other in store.jobs.all() if other.upload_id == job.upload_id and other.id != job.id)
    return job.study_id is not None and any(other.state != "done" for other in others)
