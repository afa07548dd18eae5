"""A user's recordings, with their ROIs and events."""

from __future__ import annotations

import builtins
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from fusdash.model import Events, InputError, Recording, Roi
from fusdash.numerics.spatial.images import VesselImage
from fusdash.workspace import lifecycle, recording_folder
from fusdash.workspace.entries import Annotations, RecordingEntry, RoiState, Source
from fusdash.workspace.files import move_durably, new_id
from fusdash.workspace.shelf import SharedShelf, matches, page

_UNDO_STEPS = 50


class Recordings(SharedShelf[RecordingEntry]):
    noun = "recording"

    def list(
        self, search: str | None = None, offset: int = 0, limit: int | None = None
    ) -> builtins.list[RecordingEntry]:
        """Newest first."""
        return page((entry for entry in self._visible() if matches(search, entry.name)), offset, limit)

    def count(self, search: str | None = None) -> int:
        return len(self.list(search))

    def open(self, recording_id: str) -> Recording:
        """The recording with its present ROIs and events. Its frames are read when they are used."""
        entry = self.entry(recording_id)
        events = self._store.events.get(entry.id) or Events()
        annotations = Annotations(entry.name, self._roi_state(entry).rois, events)
        return recording_folder.read_recording(
            self._folder(entry.id), annotations, self._store.setup.import_roots, mapped=True
        )

    def vessels(self, recording_id: str) -> VesselImage:
        entry = self.entry(recording_id)
        if entry.kind == "regions":
            raise InputError(f"'{entry.name}' holds region series and no images. Choose an image stack.")
        return recording_folder.read_vessels(self._folder(entry.id))

    def add(self, recording: Recording, *, source: Source | None = None, parent_id: str | None = None) -> str:
        """Store a copy, in this process. Pages submit a job instead, as a large recording takes minutes."""
        self._store.room(self._user).require(recording_folder.bytes_needed(recording), "This recording")
        recording_id = new_id()
        draft = self._store.root / "work" / f"add-{recording_id}"
        try:
            recording_folder.write_recording(recording, draft)
            entry, annotations = recording_folder.describe(recording, recording_id, draft)
            entry = replace(entry, owner=self._user, source=source or Source(), parent_id=parent_id)
            with self._store.transaction():
                self._store.list_recording(entry, annotations)
                move_durably(draft, self._folder(recording_id))
        except Exception:
            for folder in (draft, self._folder(recording_id)):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        return recording_id

    def delete(self, recording_id: str, with_results: bool = False) -> None:
        """Jobs that use it still finish. `with_results` cancels this user's, and deletes their results."""
        store = self._store
        with store.transaction():
            entry = self._own(recording_id)
            for revision in self._roi_state(entry).undo:
                store.rois.remove(f"{entry.id}/{revision}")
            store.rois.remove(entry.id)
            store.events.remove(entry.id)
            store.discard(store.recordings, "recordings", entry.id)
            if with_results:
                self._delete_work_on(entry.id)
        lifecycle.drop_stages(store, lambda stage: stage.recording_id == entry.id)
        store.empty_trash()

    def stage_bytes(self) -> dict[str, int]:
        """By recording, the size of what this user's jobs kept to make later jobs faster."""
        return {s.recording_id: s.size for s in self._store.stages.all() if s.owner == self._user and s.size}

    def clear_stages(self, recording_id: str | None = None) -> None:
        """Free that space, for one recording or all. Stages that a job is using stay."""
        lifecycle.drop_stages(
            self._store,
            lambda stage: stage.owner == self._user and recording_id in (None, stage.recording_id),
        )
        self._store.empty_trash()

    def rois(self, recording_id: str) -> tuple[tuple[Roi, ...], int]:
        """The ROIs, and a revision that rises with every change of them."""
        state = self._roi_state(self.entry(recording_id))
        return state.rois, state.revision

    def edit_rois(
        self, recording_id: str, change: Callable[[tuple[Roi, ...]], Sequence[Roi]]
    ) -> tuple[tuple[Roi, ...], int]:
        """Replace the ROIs by `change` of them. All other writers wait meanwhile, so keep `change` quick."""
        with self._store.transaction():
            entry = self._own(recording_id)
            old = self._roi_state(entry)
            rois = _checked_rois(entry, change(old.rois))
            if [(roi, roi.id) for roi in rois] == [(roi, roi.id) for roi in old.rois]:
                return old.rois, old.revision
            self._store.rois.set(f"{entry.id}/{old.revision}", RoiState(old.rois))
            undo = (*old.undo, old.revision)
            for forgotten in undo[:-_UNDO_STEPS]:
                self._store.rois.remove(f"{entry.id}/{forgotten}")
            return self._set_rois(entry, RoiState(rois, old.revision + 1, undo[-_UNDO_STEPS:]))

    def can_undo_rois(self, recording_id: str) -> bool:
        return self.can_edit(recording_id) and bool(self._roi_state(self.entry(recording_id)).undo)

    def undo_rois(self, recording_id: str) -> tuple[tuple[Roi, ...], int]:
        with self._store.transaction():
            entry = self._own(recording_id)
            old = self._roi_state(entry)
            if not old.undo or (earlier := self._store.rois.get(f"{entry.id}/{old.undo[-1]}")) is None:
                raise InputError("There is no change of the ROIs to undo.")
            self._store.rois.remove(f"{entry.id}/{old.undo[-1]}")
            return self._set_rois(entry, RoiState(earlier.rois, old.revision + 1, old.undo[:-1]))

    def set_events(self, recording_id: str, events: Events) -> None:
        with self._store.transaction():
            entry = self._own(recording_id)
            self._store.events.set(entry.id, events)
            self._table.put(replace(entry, event_count=len(events), revision=entry.revision + 1))

    def _folder(self, recording_id: str) -> Path:
        return self._store.root / "recordings" / recording_id

    def _roi_state(self, entry: RecordingEntry) -> RoiState:
        return self._store.rois.get(entry.id) or RoiState()

    def _set_rois(self, entry: RecordingEntry, state: RoiState) -> tuple[tuple[Roi, ...], int]:
        self._store.rois.set(entry.id, state)
        self._table.put(replace(entry, roi_count=len(state.rois)))
        return state.rois, state.revision

    def _delete_work_on(self, recording_id: str) -> None:
        store = self._store
        for result in store.results.all():
            if (result.recording_id, result.owner) == (recording_id, self._user):
                store.discard(store.results, "results", result.id)
        for job in store.queue().active:
            if (job.recording_id, job.owner) == (recording_id, self._user):
                lifecycle.end(store, job, "cancelled", "Its recording was deleted.")


def _checked_rois(entry: RecordingEntry, rois: Sequence[Roi]) -> tuple[Roi, ...]:
    rois = tuple(rois)
    if rois and entry.kind == "regions":
        raise InputError(f"'{entry.name}' holds region series and no images, so it cannot have ROIs.")
    if len({roi.name for roi in rois}) < len(rois):
        raise InputError("Two ROIs would have the same name. Choose another name.")
    if len({roi.id for roi in rois}) < len(rois):
        raise InputError("This ROI is there already. Reload the page to see it.")
    return rois
