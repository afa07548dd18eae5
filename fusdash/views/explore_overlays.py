"""The maps that Explore lays over the vessels. One pass over the frames gives all lags, which are cached."""

from __future__ import annotations

import math
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from weakref import WeakValueDictionary

import numpy as np

from fusdash.figures import theme
from fusdash.figures.overlays import (
    Overlay,
    best_lag_index,
    change_maps,
    lag_frames,
    lagged_maps,
    result_overlays,
    sampled_later,
)
from fusdash.figures.shading import Shading, part_shading
from fusdash.figures.sheets import Voxel
from fusdash.methods.regressors import regressor_series
from fusdash.model import InputError
from fusdash.model.flips import flip_images
from fusdash.model.parts import CORRELATION, Map
from fusdash.views.explore_data import REST, Explored
from fusdash.views.query import Query
from fusdash.views.session import current_space

STIMULUS, CHANGE, SIGNAL, SEED = "stimulus", "change", "signal", "seed"
CORRELATION_THRESHOLD = 0.3
_CHANGE_LABEL = "Change from rest (%)"
_LISTED_RESULTS = 20
# Limits on the values that one pass makes, and that one change of lag or plane reads from the cache.
_VALUES_A_PASS, _VALUES_A_READ = 2**23, 2**20
_passes: WeakValueDictionary[tuple[object, ...], threading.Lock] = WeakValueDictionary()
_passes_lock = threading.Lock()


@dataclass(frozen=True)
class OverlayChoice:
    """What the overlay controls hold. `source` is one of the four above, or a result's id."""

    source: str
    choice: str
    seed: Sequence[int] | None

    @classmethod
    def from_query(cls, query: Query, source: str) -> OverlayChoice:
        return cls(source, query.get("choice", "0"), voxel_in(query, "seed"))


@dataclass(frozen=True, eq=False)
class OverlayMap:
    part: Map
    shading: Shading
    lag_s: float | None = None  # of a map that has lags

    @property
    def peak(self) -> Voxel | None:
        values = self.part.values
        if not np.isfinite(values).any():
            return None
        return tuple(map(int, np.unravel_index(np.nanargmax(values), values.shape)))


def voxel_in(query: Query, name: str) -> Voxel | None:
    text = query.get(name, "")
    return tuple(map(int, text.split(","))) if re.fullmatch(r"\d{1,6}(,\d{1,6}){1,2}", text) else None


class Overlays:
    def __init__(self, explored: Explored) -> None:
        self._explored, self._recording = explored, explored.recording
        self._voxels = math.prod(self._recording.space.shape)
        self._lags = lag_frames(self._recording.rate_hz, _VALUES_A_PASS // self._voxels)
        self.lags_s = self._lags / self._recording.rate_hz

    def sources(self, wanted: str | None) -> dict[str, str]:
        """What is on offer, with the `wanted` result even if it is an old one."""
        recording = self._recording
        sources = {STIMULUS: "Stimulus correlation"} if len(recording.events) else {}
        sources |= {CHANGE: _CHANGE_LABEL} if REST in self._explored.scales else {}
        sources |= {SIGNAL: "Signal correlation"} if recording.regressors else {}
        results = enumerate(current_space().results.list(recording_id=self._explored.id))
        listed = {entry.id: entry.name for i, entry in results if i < _LISTED_RESULTS or entry.id == wanted}
        return {**sources, SEED: "Seed correlation", **listed}

    def choices(self, source: str) -> dict[str, str]:
        if source == SEED:
            return {"0": "Clicked pixel"}
        return {str(i): overlay.title for i, overlay in enumerate(self._overlays(source))}

    def map_at(self, wanted: OverlayChoice, lag_s: float) -> OverlayMap | None:
        """The overlay at the lag nearest to `lag_s`. None while there is nothing to show."""
        overlays, index = self._resolve(wanted)
        if index is None:
            return None
        overlay = overlays[index]
        if isinstance(overlay.content, Map):
            return OverlayMap(replace(overlay.content, title=overlay.title), part_shading(overlay.content))
        lag = int(np.abs(self.lags_s - lag_s).argmin())
        chunk = self._chunk(wanted, lag // self._lags_a_read)
        limit, is_change = chunk["limit"] if wanted.source == CHANGE else 1.0, wanted.source == CHANGE
        part = Map(
            title=f"{'Change during' if is_change else 'Correlation with'} {overlay.title}",
            values=chunk["maps"][lag % self._lags_a_read],
            label=_CHANGE_LABEL if is_change else CORRELATION,
            threshold=CORRELATION_THRESHOLD * limit,
        )
        return OverlayMap(part, Shading(theme.SIGNED_MAP, -limit, limit), float(self.lags_s[lag]))

    def best_lag_s(self, wanted: OverlayChoice) -> float:
        overlays, index = self._resolve(wanted)
        if index is None or isinstance(overlays[index].content, Map):
            raise InputError("This overlay has no lag. Choose the stimulus, or click a seed pixel.")
        return float(self.lags_s[self._chunk(wanted, 0)["best"]])

    @cached_property
    def _lags_a_read(self) -> int:
        return max(1, _VALUES_A_READ // self._voxels)

    def _resolve(self, wanted: OverlayChoice) -> tuple[list[Overlay], int | None]:
        if wanted.source == SEED:
            seed, explored = tuple(map(int, wanted.seed or ())), self._explored
            return (
                ([Overlay(explored.place_of(seed), partial(self._seed, seed))], 0)
                if explored.holds(seed)
                else ([], None)
            )
        overlays = self._overlays(wanted.source)
        return overlays, int(wanted.choice) if wanted.choice in map(str, range(len(overlays))) else None

    def _overlays(self, source: str) -> list[Overlay]:
        recording = self._recording
        if source == SIGNAL:
            return [Overlay(one.name, partial(self._signal, one.name)) for one in recording.regressors]
        if source in (STIMULUS, CHANGE):
            conditions = recording.events.conditions
            names = [None, *conditions] if len(conditions) > 1 else conditions
            return [Overlay(name or "All conditions", partial(self._stimulus, name)) for name in names]
        space = current_space()
        flips = space.recordings.flips_since(space.results.entry(source))
        return [
            replace(one, content=replace(one.content, values=flip_images(one.content.values, flips)))
            if isinstance(one.content, Map)
            else one
            for one in result_overlays(space.results.open(source), recording)
        ]

    def _stimulus(self, condition: str | None, offset_s: float) -> np.ndarray:
        return self._recording.stimulus(condition, -offset_s)

    def _signal(self, name: str, offset_s: float) -> np.ndarray:
        series = self._explored.cached(
            (SIGNAL, name), lambda: regressor_series(self._recording, [name])[:, 0]
        )
        return sampled_later(series, self._recording.rate_hz, offset_s)

    def _seed(self, voxel: Voxel, offset_s: float) -> np.ndarray:
        course = self._explored.cached(("voxel", voxel), lambda: self._explored.voxel_course(voxel))
        return sampled_later(course, self._recording.rate_hz, offset_s - self._explored.offset_s(voxel))

    def _chunk(self, wanted: OverlayChoice, number: int) -> dict:
        """Some lags' `maps`, with the `best` of all lags and a colour `limit` that suits it."""
        overlays, index = self._resolve(wanted)
        assert index is not None
        name = (wanted.source, tuple(wanted.seed or ()) if wanted.source == SEED else ())

        def compute() -> dict:
            # A pass serves several conditions, so that changing between them is immediate.
            count = (
                _VALUES_A_PASS // (self._voxels * len(self._lags))
                if wanted.source in (STIMULUS, CHANGE)
                else 1
            )
            first = index - index % max(count, 1)
            stacks = self._maps(wanted.source, overlays[first : first + max(count, 1)])
            chunks = {}
            for other, stack in enumerate(stacks, start=first):
                best = best_lag_index(stack)
                sizes = np.abs(stack[best][np.isfinite(stack[best])])
                limit = float(f"{np.percentile(sizes, 99.9):.2g}") if sizes.any() else 1.0
                for i, start in enumerate(range(0, len(stack), self._lags_a_read)):
                    maps = stack[start : start + self._lags_a_read]
                    chunks[other, i] = {"maps": maps, "best": best, "limit": limit or 1.0}
            found = chunks.pop((index, number))
            for key, chunk in chunks.items():
                self._explored.cached((*name, *key), chunk.copy)
            return found

        # A request that comes during a pass waits for it, and does not make its own.
        with _passes_lock:
            one_pass = _passes.setdefault((self._explored.id, *name), threading.Lock())
        with one_pass:
            return self._explored.cached((*name, index, number), compute)

    def _maps(self, source: str, overlays: list[Overlay]) -> np.ndarray:
        offsets_s = self._recording.space.offsets_s
        offsets_s = offsets_s if np.ptp(offsets_s) else offsets_s[:1]
        series = [
            np.array([overlay.content(offset_s) for offset_s in offsets_s.tolist()])
            for overlay in overlays
            if not isinstance(overlay.content, Map)
        ]
        if source == CHANGE:
            return change_maps(self._recording.data, series, self._lags, self._explored.rest)
        return lagged_maps(self._recording.data, series, self._lags)
