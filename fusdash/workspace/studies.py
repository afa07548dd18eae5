"""A user's studies. A member's key is the id of its recording, which is that of the job that imports it."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.model.study import Member, Study
from fusdash.studies.table import MOST_RECORDINGS
from fusdash.workspace import lifecycle
from fusdash.workspace.atlases import Atlases
from fusdash.workspace.entries import Entry, Job, JobInput, RecordingEntry, Source, StudyEntry, tidy_name
from fusdash.workspace.errors import NotFound
from fusdash.workspace.files import new_id
from fusdash.workspace.jobs import Jobs
from fusdash.workspace.recordings import Recordings
from fusdash.workspace.shelf import SharedShelf, matches, page
from fusdash.workspace.store import Store
from fusdash.workspace.study_files import StudyFiles
from fusdash.workspace.uploads import Uploads


@dataclass(frozen=True)
class MemberState:
    """A member with its recording, or with the reason why that is not there."""

    member: Member
    recording: RecordingEntry | None = None
    is_coming: bool = False
    fault: str = ""
    upload_id: str | None = None  # of an import that failed


class Studies(SharedShelf[StudyEntry]):
    noun = "study"

    def __init__(self, store: Store, user: str | None) -> None:
        super().__init__(store, store.studies, user)
        self._recordings = Recordings(store, store.recordings, user)
        self._uploads = Uploads(store, store.uploads, user)
        self._jobs = Jobs(store, user)

    def list(
        self, search: str | None = None, offset: int = 0, limit: int | None = None
    ) -> builtins.list[StudyEntry]:
        """Newest first."""
        return page((entry for entry in self._visible() if matches(search, entry.name)), offset, limit)

    def open(self, study_id: str) -> Study:
        return self._store.study_tables.get(self.entry(study_id).id) or Study()

    def states(self, study_id: str) -> builtins.list[MemberState]:
        members = self.open(study_id).members
        # Jobs are read first, so that one that has ended always finds its recording.
        jobs = {job.id: job for job in self._jobs.of_study(study_id)}
        recordings = {entry.id: entry for entry in self._recordings.list()}
        return [_state(member, recordings.get(member.key), jobs.get(member.key)) for member in members]

    def create(self, name: str, study: Study | None = None, *, demo: bool = False) -> str:
        entry = StudyEntry(id=new_id(), name=tidy_name(name), owner=self._user, demo=demo)
        with self._store.transaction():
            self._save(entry, Study(), study or Study())
        return entry.id

    def edit(self, study_id: str, change: Callable[[Study], Study]) -> None:
        """Replace the study by `change` of it. All other writers wait meanwhile, so keep `change` quick."""
        with self._store.transaction():
            entry, study = self._own(study_id), self.open(study_id)
            self._save(entry, study, change(study))

    def add_recordings(self, study_id: str, recording_ids: Sequence[str]) -> None:
        """Each as a subject of its own, until the table says otherwise."""

        def extended(study: Study) -> Study:
            members = {member.key: member for member in study.members}
            for entry in map(self._recordings.entry, recording_ids):
                name = unused_name(entry.name, (member.name for member in members.values()))
                members.setdefault(entry.id, Member(key=entry.id, name=name, subject=name))
            return replace(study, members=tuple(members.values()))

        self.edit(study_id, extended)

    def files(self, upload_id: str) -> StudyFiles:
        upload, paths = self._uploads.entry(upload_id), self._uploads.paths(upload_id)
        roots = self._store.setup.import_roots if upload.in_place else (paths[0].parent,)
        return StudyFiles(paths, roots, upload.in_place)

    def import_files(
        self, study_id: str, upload_id: str, members: Sequence[Member], options: dict[str, object]
    ) -> int:
        """Queue an import for each of `members`, whose keys are files of the upload. Returns their number.

        A name that the study has already is passed over, unless its import failed.
        """
        self._own(study_id)
        files, queued = self.files(upload_id), []
        for member in members:
            job = Job(
                id=new_id(),
                name="Import",
                kind="import",
                operation="import",
                recording_name=tidy_name(member.name),
                study_id=study_id,
                upload_id=upload_id,
            )
            try:
                source = files.source(member, options)
            except InputError as error:
                source, job = Source(), replace(job, state="failed", error=str(error))
            queued.append(
                (replace(member, key=job.id, options={}), replace(job, values=source.options), source)
            )
        with self._store.transaction():
            entry, study = self._own(study_id), self.open(study_id)
            present = {state.member.name for state in self.states(study_id) if not state.fault}
            queued = [item for item in queued if item[0].name not in present]
            self._jobs.enqueue([(job, JobInput(source=source)) for _, job, source in queued])
            joined = {m.name: m for m in (*study.members, *(member for member, _, _ in queued))}
            self._save(entry, study, replace(study, members=tuple(joined.values())), queued=True)
        return len(queued)

    def as_runnable(self, study_id: str) -> Study:
        """The study, with the members whose recordings are not there excluded."""
        states = self.states(study_id)
        if coming := sum(state.is_coming for state in states):
            raise InputError(
                f"{coming} of the recordings are still being imported. Run it when they are done."
            )
        members = (replace(s.member, excluded=s.member.excluded or s.fault) for s in states)
        return replace(self.open(study_id), members=tuple(members))

    def submit(self, study_id: str) -> str:
        """Queue the analysis of the study as it is now. Bad input raises at once."""
        from fusdash.studies.group_result import check_study

        entry, study = self._own(study_id), self.as_runnable(study_id)
        check_study(study)
        if study.analysis.regions_from == "atlas":
            Atlases(self._store, self._store.atlases, self._user).open(study.analysis.atlas or "")
        runs = tuple(member.key for member in study.included)
        job = Job(
            id=new_id(),
            name=_title(study),
            kind="study",
            operation=study.analysis.method,
            values=study.analysis.values,
            seed=study.analysis.seed,
            recording_name=entry.name,
            study_id=entry.id,
            other_runs=runs,
        )
        frozen = JobInput(
            source=Source(), other_runs=tuple(map(self._recordings.annotations, runs)), study=study
        )
        self._jobs.enqueue([(job, frozen)])
        return job.id

    def share(self, entry_id: str, shared: bool = True) -> None:
        """With the study go its owner's recordings in it, and its group results."""
        with self._store.transaction():
            entry = self._own(entry_id)
            for part in (entry, *self._results_of(entry), *self._recordings_of(entry)):
                self._store.table_of(part).put(replace(part, shared=bool(shared)))

    def delete(self, entry_id: str, with_recordings: bool = False) -> None:
        """Move it to the bin with its results. Recordings that another of the user's studies holds stay."""
        store = self._store
        with store.transaction():
            entry = self._own(entry_id)
            along = self._results_of(entry)
            if with_recordings:
                others = (self.open(other.id) for other in self.list() if other.id != entry.id)
                needed = {member.key for other in others for member in other.members}
                along += [recording for recording in self._recordings_of(entry) if recording.id not in needed]
            active = [job for job in self._jobs.of_study(entry.id) if job.active]
            store.move_to_bin(entry, along)
            for job in active:
                lifecycle.end(store, job, "cancelled", "Its study was deleted.")

    def demo(self) -> str:
        """This user's demo study, made now if need be. That takes about two seconds."""
        from fusdash.simulate import study as demo

        for entry in self.list():
            if entry.demo and entry.owner == self._user:
                return entry.id
        members = [
            replace(member, key=self._recordings.add(recording)) for member, recording in demo.demo_study()
        ]
        return self.create(
            demo.NAME, Study(members=tuple(members), analysis=demo.ANALYSIS, design=demo.DESIGN), demo=True
        )

    def _save(self, entry: StudyEntry, before: Study, study: Study, *, queued: bool = False) -> None:
        if len(study.members) > MOST_RECORDINGS:
            raise InputError(f"A study holds up to {MOST_RECORDINGS:,} recordings. Split it in two.")
        for key in () if queued else {m.key for m in study.members} - {m.key for m in before.members}:
            recording = self._recordings.entry(key)
            if entry.shared and recording.owner == self._user:
                self._store.recordings.put(replace(recording, shared=True))
        self._store.study_tables.set(entry.id, study)
        subjects = {member.subject for member in study.members}
        self._table.put(replace(entry, recording_count=len(study.members), subject_count=len(subjects)))

    def _results_of(self, entry: StudyEntry) -> builtins.list[Entry]:
        return [result for result in self._store.results.all() if result.study_id == entry.id]

    def _recordings_of(self, entry: StudyEntry) -> builtins.list[Entry]:
        found: builtins.list[Entry] = []
        for member in self.open(entry.id).members:
            with suppress(NotFound):
                found.append(self._recordings.entry(member.key))
        return [recording for recording in found if recording.owner == self._user]


def _state(member: Member, recording: RecordingEntry | None, job: Job | None) -> MemberState:
    if recording is not None or (job and job.active):
        return MemberState(member, recording, is_coming=recording is None)
    if job and job.state != "done":
        return MemberState(
            member, fault=f"It was not imported. {job.error or ''}".strip(), upload_id=job.upload_id
        )
    return MemberState(member, fault="Its recording is deleted, or not shared.")


def _title(study: Study) -> str:
    from fusdash.methods.registry import find_method

    compared = " and ".join(filter(None, [study.design.between, study.design.within]))
    return tidy_name(
        f"{find_method(study.analysis.method).title}{f', by {compared}' if compared else ', all subjects'}"
    )
