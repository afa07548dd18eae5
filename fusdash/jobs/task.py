"""The work of one job. Once prepared it needs only files, never the catalog, so it can run anywhere."""

from __future__ import annotations

import logging
import shutil
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fusdash.methods.base import Context, Mapper, Progress, part_of
from fusdash.methods.registry import find_transform
from fusdash.methods.runner import run_method, run_transform
from fusdash.methods.validation import resolve_parameters
from fusdash.model import Cancelled, InputError, Recording, Result
from fusdash.workspace import recording_folder
from fusdash.workspace.annotations import Annotations
from fusdash.workspace.atlases import Atlases
from fusdash.workspace.catalog import to_json
from fusdash.workspace.entries import Job, JobInput, Outcome, ResultEntry, Source
from fusdash.workspace.errors import is_full_disk
from fusdash.workspace.files import new_id, sync_tree, tree_size
from fusdash.workspace.import_roots import signature
from fusdash.workspace.lifecycle import stage_of
from fusdash.workspace.limits import Room
from fusdash.workspace.progress import TASK_NAME, Reporter
from fusdash.workspace.results import checksum
from fusdash.workspace.store import Setup, Store
from fusdash.workspace.stored_frames import Originals

_log = logging.getLogger(__name__)

OUTCOME_NAME = "outcome.json"
LOCK_NAME = "lock"
FULL_DISK_STATUS = 28  # the exit status of a worker that could not even write its outcome
FULL_DISK = "The server's disk is full. Free some space, then run the job again."
MEMORY_ADVICE = "Try smaller settings or a shorter recording, or give the server more memory for a job."


@dataclass(frozen=True, kw_only=True)
class Task:
    job: Job
    input: JobInput
    setup: Setup
    folder: Path  # of this attempt alone
    stage_folder: Path | None
    room: Room
    threads: int
    atlas_folder: Path | None = None  # of a study's atlas, if that is in the workspace

    def open_recording(self) -> Recording:
        if self.job.recording_id is None or self.input.annotations is None:
            raise ValueError(f"A job of kind {self.job.kind} has no recording.")
        return _open_stored(self.setup, self.job.recording_id, self.input.annotations)

    def open_other_runs(self) -> tuple[Recording, ...]:
        return tuple(map(partial(_open_stored, self.setup), self.job.other_runs, self.input.other_runs))


def prepare(store: Store, job: Job, threads: int) -> Task:
    """Gather from the catalog what a job that has just begun needs, and put it in the attempt's folder."""
    if (job_input := store.job_inputs.get(job.id)) is None:
        raise Cancelled
    stage = stage_of(store, job)
    task = Task(
        job=job,
        input=job_input,
        setup=store.setup,
        folder=store.work_folder(job),
        stage_folder=store.root / "stages" / stage.id if stage else None,
        room=store.room_for_output(job),
        threads=threads,
        atlas_folder=_atlas_folder(store, job, job_input),
    )
    task.room.require(1, "The outcome of this job")
    for folder in filter(None, (task.folder, task.stage_folder)):
        folder.mkdir(exist_ok=True)
    (task.folder / TASK_NAME).write_bytes(to_json(task))
    return task


def perform(task: Task, mapper: Mapper = map) -> Outcome:
    # A name of its own: a cluster may start a task anew while a worker that it gave up for lost goes on.
    output = task.folder / f"output-{new_id()}"
    progress = Reporter(task.folder)
    try:
        match task.job.kind:
            case "analysis":
                return _analyse(task, output, _context(task, progress, mapper))
            case "study":
                return _analyse_study(task, output, _context(task, progress, mapper))
            case "transform":
                return _transform(task, output, _context(task, progress, mapper))
            case "import":
                return _import(task, output, progress)
            case "demo":
                return _simulate(task, output, progress)
    except Exception as error:
        shutil.rmtree(output, ignore_errors=True)
        return Outcome(error=explain(error, task.job))


def explain(error: Exception, job: Job) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, Cancelled):
        return "The job was stopped."
    if isinstance(error, MemoryError):
        return f"The job ran out of memory. {MEMORY_ADVICE}"
    if is_full_disk(error):
        return FULL_DISK
    _log.error("Job %s (%s) failed", job.id, job.operation, exc_info=error)
    return (
        f"fusdash met a fault of its own ({type(error).__name__}). Your data are safe. "
        f"Try other settings; the server's log has the details under job {job.id}."
    )


def _atlas_folder(store: Store, job: Job, job_input: JobInput) -> Path | None:
    name = job_input.study and job_input.study.analysis.atlas
    stored = [entry for entry in Atlases(store, store.atlases, job.owner).list() if entry.name == name]
    return store.root / "atlases" / stored[0].id if stored else None


def _context(task: Task, progress: Progress, mapper: Mapper) -> Context:
    earlier = task.job.previous_result
    previous = Result.open(task.setup.root / "results" / earlier) if earlier else None
    return Context(
        seed=task.job.seed, progress=progress, cache_dir=task.stage_folder, map=mapper, previous=previous
    )


def _analyse(task: Task, output: Path, context: Context) -> Outcome:
    job, recording = task.job, task.open_recording()
    context = replace(context, other_runs=task.open_other_runs())
    result = run_method(job.operation, recording, job.values, job.preset, context)
    for run in (recording, *context.other_runs):
        recording_folder.require_originals_unchanged(run)
    return _save(task, result, output, context)


def _analyse_study(task: Task, output: Path, context: Context) -> Outcome:
    from fusdash.jobs.study import analyse_stored_study

    study, annotations = task.input.study, task.input.other_runs
    assert study is not None
    opener = partial(_open_unchanged, task.setup)
    result = analyse_stored_study(
        study, task.job.recording_name, annotations, opener, task.atlas_folder, context
    )
    return _save(task, result, output, context)


def _open_unchanged(setup: Setup, recording_id: str, annotations: Annotations) -> Recording:
    recording = _open_stored(setup, recording_id, annotations)
    recording_folder.require_originals_unchanged(recording)
    return recording


def _open_stored(setup: Setup, recording_id: str, annotations: Annotations) -> Recording:
    return recording_folder.read_recording(
        setup.root / "recordings" / recording_id, annotations, setup.import_roots
    )


def _save(task: Task, result: Result, output: Path, context: Context) -> Outcome:
    job = task.job
    context.progress("Saving", 1.0)
    result.save(output)
    sync_tree(output)
    entry = ResultEntry(
        id=job.id,
        name=job.name,
        size=tree_size(output),
        method=result.method,
        headline=result.headline,
        warning_count=sum(warning not in result.origin.notes for warning in result.warnings),
        recording_id=job.recording_id or "",
        recording_name=job.recording_name,
        source=task.input.source,
        batch=job.batch,
        previous_result=job.previous_result,
        other_runs=job.other_runs,
        study_id=job.study_id,
        flips=task.input.annotations.corrections.flips if task.input.annotations else (),
        checksums={path.name: checksum(path) for path in sorted(output.iterdir())},
    )
    return Outcome(output=output.name, result=entry)


def _transform(task: Task, output: Path, context: Context) -> Outcome:
    job, recording = task.job, task.open_recording()
    values = resolve_parameters(find_transform(job.operation), job.values, job.preset).model_dump()
    made = run_transform(job.operation, recording, values, context.during(0, 0.8))
    if made.name == recording.name:
        made = replace(made, name=f"{made.name} ({job.name.lower()})")
    outcome = _store(task, made, output, part_of(context.progress, 0.8, 1))
    recording_folder.require_originals_unchanged(recording)
    return outcome


def _import(task: Task, output: Path, progress: Progress) -> Outcome:
    from fusdash.io import ReadOptions, open_recording

    progress("Reading the files", 0.0)
    source, roots = task.input.source, task.setup.import_roots
    options = ReadOptions.checked(**source.options)
    if source.in_place:
        paths = [Path(name) for name in source.files]
        originals = Originals(
            source.files,
            options.model_dump_json(exclude_none=True),
            signature(source.files, roots),
            reading=2,
        )
    else:
        paths = [
            task.setup.root / "uploads" / str(task.job.upload_id) / "files" / name for name in source.files
        ]
        originals = None
    recording = replace(open_recording(paths, options), name=task.job.recording_name)
    # Region series are so small that a copy is always the better deal.
    outcome = _store(task, recording, output, progress, None if recording.kind == "regions" else originals)
    if originals:
        originals.require_unchanged(roots)
    return outcome


def _simulate(task: Task, output: Path, progress: Progress) -> Outcome:
    from fusdash.simulate.demo import DEMOS

    progress("Simulating", 0.0)
    return _store(task, DEMOS[task.job.operation].build(), output, part_of(progress, 0.6, 1))


def _store(
    task: Task, recording: Recording, output: Path, progress: Progress, originals: Originals | None = None
) -> Outcome:
    task.room.require(recording_folder.bytes_needed(recording, originals is not None), "This recording")
    recording_folder.write_recording(recording, output, progress, originals)
    entry, annotations = recording_folder.describe(recording, task.job.id, output)
    # The files behind a derived recording would not give it again, so it names only its parent.
    source = Source() if task.job.recording_id else replace(task.input.source, in_place=originals is not None)
    entry = replace(entry, source=source, parent_id=task.job.recording_id)
    return Outcome(output=output.name, recording=(entry, annotations))
