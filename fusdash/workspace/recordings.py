"""A user's recordings, with their ROIs, events and corrections."""

from __future__ import annotations

import builtins
import shutil
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusdash.model import Events, InputError, Recording, Regressor, Roi, Space
from fusdash.model.flips import Axis, flip_images, flip_roi, flip_space, flips_between
from fusdash.model.roi import unused_name, with_added
from fusdash.numerics.spatial.images import VesselImage
from fusdash.workspace import lifecycle, recording_folder
from fusdash.workspace.annotations import Annotations, Corrections, RoiState
from fusdash.workspace.entries import JobInput, RecordingEntry, ResultEntry, Source, tidy_name
from fusdash.workspace.files import move_durably, new_id, tree_size
from fusdash.workspace.recording_corrections import stretched
from fusdash.workspace.recording_history import History
from fusdash.workspace.shelf import SharedShelf, matches, page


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
        """The recording as it is now. Its frames are read when they are used."""
        annotations, roots = self.annotations(recording_id), self._store.setup.import_roots
        return recording_folder.read_recording(self._folder(recording_id), annotations, roots, mapped=True)

    def annotations(self, recording_id: str) -> Annotations:
        history = self._history(recording_id)
        name = self.entry(recording_id).name
        return Annotations(name, history.rois().rois, history.events(), history.corrections())

    def frozen(self, recording_id: str) -> JobInput:
        """What a job keeps of a recording. Once that is corrected, its files no longer give it again."""
        with self._store.transaction():
            annotations, source = self.annotations(recording_id), self.entry(recording_id).source
        is_as_imported = annotations.corrections == Corrections()
        return JobInput(source=source if is_as_imported else Source(), annotations=annotations)

    def vessels(self, recording_id: str) -> VesselImage:
        _require_images(self.entry(recording_id))
        stored = recording_folder.read_vessels(self._folder(recording_id))
        flips = self._history(recording_id).corrections().flips
        return replace(stored, values=flip_images(stored.values, flips))

    def flips_since(self, result: ResultEntry) -> tuple[Axis, ...]:
        """The flips that lay a result's maps on its recording as that is now."""
        return flips_between(result.flips, self._history(result.recording_id).corrections().flips)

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
        """Move it to the bin. `with_results` takes this user's results along, and cancels their jobs."""
        store, work = self._store, (recording_id, self._user)
        with store.transaction():
            results = [one for one in store.results.all() if (one.recording_id, one.owner) == work]
            jobs = [one for one in store.queue().active if (one.recording_id, one.owner) == work]
            store.move_to_bin(self._own(recording_id), along=results if with_results else ())
            for job in jobs if with_results else ():
                lifecycle.end(store, job, "cancelled", "Its recording was deleted.")

    def clear_stages(self, recording_id: str | None = None) -> None:
        """Free what jobs kept to make later ones faster, for one recording or all. Stages in use stay."""
        lifecycle.drop_stages(
            self._store,
            lambda stage: stage.owner == self._user and recording_id in (None, stage.recording_id),
        )
        self._store.empty_trash()

    def rois(self, recording_id: str) -> tuple[tuple[Roi, ...], int]:
        """The ROIs, and a revision that rises with every change of them."""
        state = self._history(recording_id).rois()
        return state.rois, state.revision

    def edit_rois(
        self, recording_id: str, change: Callable[[tuple[Roi, ...]], Sequence[Roi]]
    ) -> tuple[tuple[Roi, ...], int]:
        """Replace the ROIs by `change` of them. All other writers wait meanwhile, so keep `change` quick."""
        with self._store.transaction():
            entry, history = self._own(recording_id), self._history(recording_id)
            old = history.rois()
            rois = _checked_rois(entry, change(old.rois))
            if [(roi, roi.id) for roi in rois] == [(roi, roi.id) for roi in old.rois]:
                return old.rois, old.revision
            return self._list_rois(entry, history.set_rois(rois))

    def copy_rois(self, recording_id: str, targets: Sequence[str]) -> None:
        """Add the ROIs to other recordings with images of the same size, except where they are already."""
        source, (rois, _) = self.entry(recording_id), self.rois(recording_id)
        if not (rois and targets):
            raise InputError(
                "Tick the recordings to copy to." if rois else "There is no ROI to copy. Draw one."
            )
        with self._store.transaction():
            for target in map(self.entry, targets):
                if target.shape[1:] != source.shape[1:]:
                    raise InputError(
                        f"The images of '{target.name}' have another size. Use the Register tab."
                    )
                self.edit_rois(target.id, lambda own: with_added(own, _lacking(rois, own)))

    def can_undo_rois(self, recording_id: str, *, redo: bool = False) -> bool:
        state = self._history(recording_id).rois()
        return self.can_edit(recording_id) and bool(state.redo if redo else state.undo)

    def undo_rois(self, recording_id: str, *, redo: bool = False) -> tuple[tuple[Roi, ...], int]:
        with self._store.transaction():
            entry = self._own(recording_id)
            return self._list_rois(entry, self._history(entry.id).step_rois(entry.shape[1:], back=not redo))

    def set_events(self, recording_id: str, events: Events) -> None:
        with self._changing(recording_id) as history:
            history.set_events(events)

    def can_undo_events(self, recording_id: str, *, redo: bool = False) -> bool:
        steps = self._history(recording_id).event_steps()
        return self.can_edit(recording_id) and bool(steps.redo if redo else steps.undo)

    def undo_events(self, recording_id: str, *, redo: bool = False) -> None:
        with self._changing(recording_id) as history:
            history.step_events(back=not redo)

    def set_rate(
        self, recording_id: str, rate_hz: float, *, events_follow: bool, period_s: float | None = None
    ) -> None:
        """Correct the frame rate, and the time from one ensemble to the next where the scanner pauses.

        With `events_follow` the events keep their frames, else their seconds.
        """
        with self._changing(recording_id) as history:
            before = self.open(recording_id)
            after = replace(before, rate_hz=rate_hz, ensemble_period_s=period_s or before.ensemble_period_s)
            factor = before.sample_rate_hz / after.sample_rate_hz
            _correct(history, rate_hz=rate_hz, ensemble_period_s=after.ensemble_period_s)
            if offsets_s := tuple(factor * offset for offset in before.space.plane_offsets_s):
                _correct(history, space=replace(before.space, plane_offsets_s=offsets_s))

            def retimed(events: Events) -> Events:
                is_known = events != before.events and events.from_frames is not None
                follows = events.from_frames if is_known else events_follow
                return replace(stretched(events, factor) if follows else events, from_frames=follows)

            history.map_events(retimed)

    def edit_space(self, recording_id: str, change: Callable[[Space], Space]) -> None:
        """Replace the geometry by `change` of it: the voxel size, the confirmed side, the atlas placement."""
        with self._changing(recording_id) as history:
            _require_images(self.entry(recording_id))
            _correct(history, space=change(self.open(recording_id).space))

    def flip(self, recording_id: str, axis: Axis) -> None:
        """Mirror the images. ROIs, the confirmed side and the atlas placement stay on their voxels."""
        with self._changing(recording_id) as history:
            _require_images(self.entry(recording_id))
            space = self.open(recording_id).space
            if axis not in ("plane", "depth", "lateral")[-len(space.shape) :]:
                raise InputError(f"This recording has no {axis} axis to flip. Reload the page.")
            flips = flips_between(history.corrections().flips, [axis])
            _correct(history, flips=flips, space=flip_space(space, [axis]))
            history.replace_rois(tuple(flip_roi(roi, space.shape, [axis]) for roi in history.rois().rois))

    def set_region_names(self, recording_id: str, names: Sequence[str]) -> None:
        """Rename region series. The regions of a stack are its ROIs."""
        with self._changing(recording_id) as history:
            if (entry := self.entry(recording_id)).kind != "regions":
                raise InputError(f"The regions of '{entry.name}' are its ROIs. Rename them in Explore.")
            _correct(history, region_names=tuple(map(tidy_name, names)))

    def add_regressors(self, recording_id: str, regressors: Sequence[Regressor]) -> builtins.list[str]:
        """Returns their names, which are numbered where they were taken."""
        entry, folder = self._own(recording_id), self._folder(recording_id)
        needed = sum(one.values.nbytes + one.times_s.nbytes for one in regressors)
        self._store.room(self._user).require(needed, "Adding these signals")
        files = [recording_folder.write_regressor(folder, one, entry.sample_rate_hz) for one in regressors]
        with self._changing(recording_id) as history:
            names = [one.name for one in self.open(recording_id).regressors]
            for file in files:
                names.append(unused_name(tidy_name(file.name), names))
                added = (*history.corrections().added_regressors, replace(file, name=names[-1]))
                _correct(history, added_regressors=added)
            self._table.put(replace(self._own(recording_id), size=tree_size(folder)))
        return names[len(names) - len(files) :]

    def remove_regressors(self, recording_id: str, names: Collection[str]) -> None:
        with self._changing(recording_id) as history:
            old = history.corrections()
            added = tuple(
                replace(one, removed=one.removed or one.name in names) for one in old.added_regressors
            )
            imported = set(names) - {one.name for one in old.added_regressors if not one.removed}
            removed = tuple(sorted({*old.removed_regressors, *imported}))
            _correct(history, added_regressors=added, removed_regressors=removed)

    def removed_regressors(self, recording_id: str) -> builtins.list[str]:
        corrections = self._history(recording_id).corrections()
        return [
            *corrections.removed_regressors,
            *(one.name for one in corrections.added_regressors if one.removed),
        ]

    def restore_regressors(self, recording_id: str) -> None:
        """Bring back all that were removed. Of two with one name, the later gets a number."""
        with self._changing(recording_id) as history:
            added = history.corrections().added_regressors
            _correct(history, added_regressors=(), removed_regressors=())
            names, restored = [one.name for one in self.open(recording_id).regressors], []
            for one in added:
                names.append(unused_name(one.name, names))
                restored.append(replace(one, name=names[-1], removed=False))
            _correct(history, added_regressors=tuple(restored))

    def all_or_nothing(self) -> AbstractContextManager[None]:
        """The changes inside this block are kept only if all succeed."""
        return self._store.transaction()

    @contextmanager
    def _changing(self, recording_id: str) -> Iterator[History]:
        """A change that outdates cached values. It is kept only if the recording still opens after it."""
        with self._store.transaction():
            yield self._history(self._own(recording_id).id)
            entry = self._own(recording_id)
            facts = recording_folder.changing_facts(self.open(recording_id))
            self._table.put(replace(entry, revision=entry.revision + 1, **facts))

    def _folder(self, recording_id: str) -> Path:
        return self._store.root / "recordings" / recording_id

    def _history(self, recording_id: str) -> History:
        return History(self._store, self.entry(recording_id).id)

    def _list_rois(self, entry: RecordingEntry, state: RoiState) -> tuple[tuple[Roi, ...], int]:
        self._table.put(replace(entry, roi_count=len(state.rois)))
        return state.rois, state.revision


def _correct(history: History, **fields: Any) -> None:
    history.set_corrections(replace(history.corrections(), **fields))


def _lacking(rois: Sequence[Roi], own: Sequence[Roi]) -> list[Roi]:
    present = {(roi.name, roi.points, roi.planes) for roi in own}
    return [roi for roi in rois if (roi.name, roi.points, roi.planes) not in present]


def _require_images(entry: RecordingEntry) -> None:
    if entry.kind == "regions":
        raise InputError(f"'{entry.name}' holds region series and no images. Choose an image stack.")


def _checked_rois(entry: RecordingEntry, rois: Sequence[Roi]) -> tuple[Roi, ...]:
    rois = tuple(rois)
    if rois and entry.kind == "regions":
        raise InputError(f"'{entry.name}' holds region series and no images, so it cannot have ROIs.")
    if len({roi.name for roi in rois}) < len(rois):
        raise InputError("Two ROIs would have the same name. Choose another name.")
    if len({roi.id for roi in rois}) < len(rois):
        raise InputError("This ROI is there already. Reload the page to see it.")
    return rois
