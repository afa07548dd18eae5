"""A recording's ROIs, events and corrections in the catalog, with the steps that undo and redo take.

Call whatever writes from inside a transaction.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

from fusdash.model import Events, InputError, Roi
from fusdash.model.flips import flip_roi, flips_between
from fusdash.workspace.annotations import Corrections, RoiState
from fusdash.workspace.catalog import Documents, from_json, to_json
from fusdash.workspace.store import Store

_ROI_STEPS, _EVENT_STEPS = 50, 20
_REMEMBERED_STATES = 4


@dataclass(frozen=True)
class EventSteps:
    undo: tuple[Events, ...] = ()  # the latest last
    redo: tuple[Events, ...] = ()


class History:
    def __init__(self, store: Store, recording_id: str) -> None:
        self._store, self._id = store, recording_id
        self._corrections = Documents(store.catalog, "corrections", Corrections)
        self._event_steps = Documents(store.catalog, "event steps", EventSteps)

    def corrections(self) -> Corrections:
        return self._corrections.get(self._id) or Corrections()

    def set_corrections(self, corrections: Corrections) -> None:
        self._corrections.set(self._id, corrections)

    def events(self) -> Events:
        return self._store.events.get(self._id) or Events()

    def event_steps(self) -> EventSteps:
        return self._event_steps.get(self._id) or EventSteps()

    def set_events(self, events: Events) -> None:
        if events != (old := self.events()):
            self._event_steps.set(self._id, EventSteps((*self.event_steps().undo, old)[-_EVENT_STEPS:]))
            self._store.events.set(self._id, events)

    def step_events(self, *, back: bool) -> None:
        steps = self.event_steps()
        source, other = (steps.undo, steps.redo) if back else (steps.redo, steps.undo)
        if not source:
            raise InputError(f"There is no change of the stimulus to {'undo' if back else 'redo'}.")
        left, grown = source[:-1], (*other, self.events())
        self._event_steps.set(self._id, EventSteps(left, grown) if back else EventSteps(grown, left))
        self._store.events.set(self._id, source[-1])

    def map_events(self, change: Callable[[Events], Events]) -> None:
        """Change the events, and also those that undo and redo would bring back."""
        steps = self.event_steps()
        self._event_steps.set(
            self._id, EventSteps(*(tuple(map(change, s)) for s in (steps.undo, steps.redo)))
        )
        self._store.events.set(self._id, change(self.events()))

    def rois(self) -> RoiState:
        stored = self._store.catalog.cache.get(f"rois/{self._id}")
        if stored is None:
            return RoiState()
        return _parsed.get(stored) or _remember(stored, from_json(RoiState, stored))

    def set_rois(self, rois: tuple[Roi, ...]) -> RoiState:
        old = self.rois()
        undo = (*old.undo, self._put_aside(old))
        self._drop(*undo[:-_ROI_STEPS], *old.redo)
        return self._write(RoiState(rois, old.revision + 1, undo[-_ROI_STEPS:]))

    def replace_rois(self, rois: tuple[Roi, ...]) -> None:
        """Change the ROIs without a step to undo."""
        old = self.rois()
        self._write(replace(old, rois=rois, revision=old.revision + 1))

    def step_rois(self, shape: tuple[int, ...], *, back: bool) -> RoiState:
        old = self.rois()
        source, other = (old.undo, old.redo) if back else (old.redo, old.undo)
        if not source or (kept := self._store.rois.get(f"{self._id}/{source[-1]}")) is None:
            raise InputError(f"There is no change of the ROIs to {'undo' if back else 'redo'}.")
        self._drop(source[-1])
        flips = flips_between(kept.flips, self.corrections().flips)
        rois = tuple(flip_roi(roi, shape, flips) for roi in kept.rois)
        left, grown = source[:-1], (*other, self._put_aside(old))
        return self._write(RoiState(rois, old.revision + 1, *((left, grown) if back else (grown, left))))

    def _put_aside(self, state: RoiState) -> int:
        self._store.rois.set(
            f"{self._id}/{state.revision}", RoiState(state.rois, flips=self.corrections().flips)
        )
        return state.revision

    def _drop(self, *revisions: int) -> None:
        for revision in revisions:
            self._store.rois.remove(f"{self._id}/{revision}")

    def _write(self, state: RoiState) -> RoiState:
        stored = to_json(state)
        self._store.catalog.cache.set(f"rois/{self._id}", stored)
        return _remember(stored, state)


# Atlas regions in a volume list some 100,000 voxels, which take too long to parse at every request.
_parsed: dict[bytes, RoiState] = {}
_parsed_lock = threading.Lock()


def _remember(stored: bytes, state: RoiState) -> RoiState:
    with _parsed_lock:
        _parsed[stored] = state
        for oldest in list(_parsed)[:-_REMEMBERED_STATES]:
            del _parsed[oldest]
    return state
