"""From the contents of files and the user's options to a recording, step by step."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io import limits, names
from fusdash.io.attachments import choose_events, choose_rois, is_indicator
from fusdash.io.axes import Axes, AxisClues, choose_axes
from fusdash.io.contents import Contents, Timing, grid_from_axes, leaf, stem
from fusdash.io.detection import read_files
from fusdash.io.event_files import checked_events, stimulus_variables
from fusdash.io.event_sources import Clock, EventReader
from fusdash.io.faults import Question
from fusdash.io.formats.region_table import is_event_table
from fusdash.io.formats.sidecar import sidecar_timings
from fusdash.io.frames import ArrangedFrames, FirstFrames, ResampledFrames, with_read_ahead
from fusdash.io.number_range import within_single_precision
from fusdash.io.options import NOTHING, ReadOptions
from fusdash.io.reasoning import Reasoning
from fusdash.io.rois import Placement
from fusdash.io.roles import assign_roles
from fusdash.io.timing import Sampling, choose_sampling
from fusdash.io.variables import (
    Variable,
    choose_variable,
    find_variable,
    list_variables,
    named,
    stated_rates,
    time_vectors,
    timing_of,
)
from fusdash.model import Events, Frames, Grid, Recording, Roi


class Interpretation:
    """Goes as far as the files and options allow. `recording` is set only if `log` has no needs."""

    data: Variable

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self.options, self.log = options, Reasoning()
        self.files: list[Contents] = []
        self.stored: ArrangedFrames | None = None
        self.recording: Recording | None = None
        with self.log.collecting_needs():
            self.files = read_files(paths, options)
            assign_roles(self.files, options)
            self.data = choose_variable(self.files, options.variable, self.log)
            self._interpret()

    def _interpret(self) -> None:
        data, log = self.data, self.log
        described = [file for file in self.files if file.role in (None, "parameters")]
        self._others = [] if data.layout.complete else list_variables(described)
        log.note(*data.layout.notes)
        self._axes = choose_axes(data, self.options.axes, self._axis_clues(), log)
        self._plane, self._compound = 0, data.array.dtype.kind == "c"
        with log.collecting_needs():
            self._plane = self._choose_plane()
        self._require_limits(ArrangedFrames(data.array, self._axes, self._plane))
        self.stored = stored = within_single_precision(data.array, self._axes, self._plane, log)
        sampling, ensemble, rois = None, None, None
        with log.collecting_needs():
            sampling = choose_sampling(
                self._timings(stored), len(stored), self.options.rate, self._compound, log
            )
        with log.collecting_needs():
            ensemble = self._choose_ensemble(sampling, len(stored)) if self._compound else None
        with log.collecting_needs():
            rois = self._choose_rois(stored)
        if sampling is None or (self._compound and ensemble is None):
            return
        recording = self._assemble(stored, sampling, ensemble)
        events = self._choose_events(recording, sampling, len(stored))
        if not log.needs:
            rois = recording.rois if rois is None else rois
            self.recording = dataclasses.replace(recording, events=events, rois=rois, notes=tuple(log.notes))

    def _length(self, name: str) -> int:
        return math.prod(n for axis, n in zip(self._axes, self.data.array.shape, strict=True) if axis == name)

    def _coordinates(self) -> tuple[list[Variable], ...]:
        vectors = [v for v in self._others if len(v.array.long_axes) == 1]
        return tuple(named(vectors, words, self.data) for words in (names.DEPTH_AXIS, names.LATERAL_AXIS))

    def _axis_clues(self) -> AxisClues:
        if self.options.axes or self.data.layout.axes:
            return AxisClues({})
        counts = {v.key: v.array.size for v in time_vectors(self._others, self.data)}
        stimuli = {id(file): stimulus_variables(file) for file in self.files}
        for variable in list_variables(
            [file for file in self.files if file.table is None and file.role != "rois"]
        ):
            is_stimulus = variable.name in stimuli[id(variable.file)] and names.is_coded(
                variable.array.values()
            )
            if (
                variable.array is not self.data.array
                and variable.array.size > 2
                and (is_stimulus or is_indicator(variable))
            ):
                counts[variable.key] = max(variable.array.shape)
        for file in self.files:
            if (
                file.table
                and file.role == "events"
                and len(set(file.table.columns[-1])) == 2 < len(file.table.lines)
            ):
                if not is_event_table(file.table):
                    counts[file.path.name] = len(file.table.lines)
        depth, lateral = self._coordinates()
        return AxisClues(counts, (depth[0].array.size, lateral[0].array.size) if depth and lateral else None)

    def _choose_plane(self) -> int:
        count, wanted = self._length("plane"), self.options.plane
        if (wanted or 1) > count or (wanted is None and count > 1):
            have = f"has {count} planes. Choose one from 1 to {count}" if count > 1 else "has only plane 1"
            raise Question(
                "plane", f"'{self.data.key}' {have}.", [str(i + 1) for i in range(min(count, 1000))]
            )
        order = self.data.layout.plane_order
        index = (wanted or 1) - 1
        return order[index] if order and len(order) == count else index

    def _require_limits(self, frames: ArrangedFrames) -> None:
        remedy = "Check the axes, or save a smaller part."
        limits.require_within(len(frames), limits.FRAMES, "frames", remedy)
        if len(frames.shape) == 3:
            limits.require_within(math.prod(frames.shape[1:]), limits.PIXELS, "pixels in an image", remedy)
        else:
            limits.require_within(frames.shape[1], limits.REGIONS, "regions", remedy)
            limits.require_within(math.prod(frames.shape), limits.IN_MEMORY_VALUES, "values in region series")
        if self._length("trial") > 1 and not self._compound:
            self.log.note(
                f"{self._length('trial')} trials of {self._length('time')} frames were joined end to end. "
                "The pauses between them are not on the time axis."
            )

    def _timings(self, frames: ArrangedFrames) -> list[Timing]:
        """Every statement about time, the most trusted first."""
        wanted, data = self.options.times, self.data
        timings = sidecar_timings(self.files, data.file.path, self._compound) + data.layout.timings
        if wanted not in (None, NOTHING) and data.file.table is None:
            variable = find_variable(list_variables(self.files), str(wanted))
            if variable is None or variable.array.dtype.kind == "c":
                choices = [v.key for v in time_vectors(self._others, data)]
                raise Question(
                    "times", f"There is no variable '{wanted}' with frame times.", [*choices, NOTHING]
                )
            timings = [timing_of(variable)]
        elif not any(timing.times_s is not None for timing in timings):
            vectors = time_vectors(self._others, data)
            fitting = [v for v in vectors if len(frames) - v.array.size in (0, 1)]
            timings += [timing_of(variable) for variable in (fitting or vectors)[:1]]
        if wanted == NOTHING:
            timings = [timing for timing in timings if timing.times_s is None]
        timings += stated_rates(self._others, data) if not any(t.rate_hz for t in timings) else []
        return [self._for_this_plane(timing) for timing in timings]

    def _for_this_plane(self, timing: Timing) -> Timing:
        times = timing.times_s
        if times is not None and times.ndim == 2:
            return dataclasses.replace(timing, times_s=times[:, min(self._plane, times.shape[1] - 1)])
        if times is not None and self._length("trial") > 1 and len(times) == self._length("time") > 1:
            return Timing(timing.source, rate_hz=(len(times) - 1) / float(times[-1] - times[0] or math.nan))
        return timing

    def _choose_ensemble(self, sampling: Sampling | None, frame_count: int) -> int:
        layout, ensemble = self.data.layout, self.options.ensemble
        scalars = named([v for v in self._others if v.array.size == 1], names.ENSEMBLE, self.data)
        clues = [
            (layout.ensemble, "the file states it"),
            (sampling and sampling.block and sampling.block[0], "the frame times pause after that many"),
            (self._length("trial") > 1 and self._length("time"), "a block holds that many frames"),
            *((round(v.file.number(v.name) or 0), f"from '{v.key}'") for v in scalars),
            (layout.suggested_ensemble, "the file is stored in chunks of that many frames"),
        ]
        for size, reason in clues:
            if ensemble is None and size:
                ensemble = int(size)
                self.log.infer("ensemble", ensemble, reason)
                if size == layout.suggested_ensemble and reason == clues[-1][1]:
                    self.log.note(f"A Doppler image was taken to be {size} frames, since {reason}.")
        if ensemble is None or not 2 <= ensemble <= frame_count:
            raise Question(
                "ensemble",
                f"The data are complex, so they are compound frames. Give the number of frames in one Doppler "
                f"image, from 2 to {frame_count}.",
            )
        return ensemble

    def _ensemble_period_s(self, sampling: Sampling, ensemble: int) -> float | None:
        layout, block = self.data.layout, sampling.block
        if block is None and layout.ensemble and layout.ensemble_period_s:
            block = layout.ensemble, layout.ensemble_period_s
        if block is None:
            return None
        if block[0] != ensemble:
            self.log.note(
                f"The scanner pauses after every {block[0]} frames, so Doppler images of {ensemble} frames "
                "are not evenly spaced. They were placed as if they were."
            )
        return block[1] * (ensemble / block[0])

    def _grid(self, image_shape: tuple[int, ...]) -> Grid | None:
        layout = self.data.layout
        grid = _reoriented(layout.grid, layout.axes, self._axes)
        depth, lateral = (
            next((v.file.vector(v.name) for v in variables if v.array.size == length), None)
            for variables, length in zip(self._coordinates(), image_shape, strict=True)
        )
        grid = grid or _in_millimetres(grid_from_axes(depth, lateral), self.log)
        if self.options.pixel_mm is None:
            self.log.note(layout.grid_caveat)
            return grid
        down, across = map(float, self.options.pixel_mm.split(","))
        return Grid((down, across), grid.origin_mm if grid else (0.0, 0.0))

    def _assemble(self, stored: ArrangedFrames, sampling: Sampling, ensemble: int | None) -> Recording:
        frames: Frames = with_read_ahead(stored)
        if sampling.positions is not None:
            frames = ResampledFrames(frames, sampling.positions)
        elif sampling.count < len(stored):
            frames = FirstFrames(frames, sampling.count)
        is_stack = len(stored.shape) == 3
        return Recording(
            data=frames,
            rate_hz=sampling.rate_hz,
            region_names=() if is_stack else self._region_names(stored.shape[1]),
            grid=self._grid(stored.shape[1:]) if is_stack else None,
            ensemble=ensemble,
            ensemble_period_s=self._ensemble_period_s(sampling, ensemble) if ensemble else None,
            **{"name": stem(self.data.file.path), **self.data.layout.extras},
        )

    def _region_names(self, count: int) -> tuple[str, ...]:
        file = self.data.file
        lists = dict.fromkeys(name.partition("{")[0] for name in file.texts)
        found = [file.text_list(name) for name in lists if leaf(name) in names.REGION_NAMES]
        usable = (x for x in (self.data.layout.region_names, *found) if len(set(x)) == len(x) == count)
        return tuple(next(usable, ()))

    def _choose_rois(self, frames: ArrangedFrames) -> tuple[Roi, ...] | None:
        if len(frames.shape) == 2:
            if self.options.rois not in (None, NOTHING):
                raise Question(
                    "rois", "Region series have no image to place ROIs on. Leave the ROIs out.", [NOTHING]
                )
            return None
        lateral_first = self.options.axes is not None and self._axes.index("lateral") < self._axes.index(
            "depth"
        )
        place = Placement(
            (frames.shape[1], frames.shape[2]), self._plane, self._length("plane"), lateral_first
        )
        return choose_rois(self.files, self.data, self.options.rois, place, self.log)

    def _choose_events(self, recording: Recording, sampling: Sampling, stored_count: int) -> Events:
        clock = Clock.even(recording.sample_count, recording.sample_rate_hz, recording.ensemble or 1)
        uneven = sampling.times_s
        clock = dataclasses.replace(
            clock,
            edges_s=clock.edges_s if uneven is None else np.append(uneven, uneven[-1] + 1 / sampling.rate_hz),
            start_s=sampling.start_s,
            trial_frames=self._length("time") if self._length("trial") > 1 and not self._compound else None,
            spare_frames=stored_count - sampling.count,
        )
        reader = EventReader(clock, self.options.event_unit, self.options.event_duration)
        events = choose_events(self.files, self.data, self.options.events, reader, self.log)
        if events is not self.data.layout.events or not self.data.layout.extras or self.options.rate:
            events = checked_events(events, max(clock.duration_s, recording.duration_s), reader.notes)
        if abs(clock.start_s) * recording.sample_rate_hz > 2 and not any(
            "first frame" in n for n in reader.notes
        ):
            self.log.note(f"The first frame's time, {clock.start_s:.10g} s, is now 0 s.")
        self.log.note(*reader.notes)
        return events


def _reoriented(grid: Grid | None, stated: Axes | None, chosen: Axes) -> Grid | None:
    """The grid that belongs to the `stated` axes, if the `chosen` ones keep or swap depth and lateral."""
    if grid is None or stated is None or len(stated) != len(chosen):
        return grid
    now = [stated[chosen.index(axis)] for axis in ("depth", "lateral")]
    if now == ["lateral", "depth"]:
        return Grid(grid.pixel_mm[::-1], grid.origin_mm[::-1])
    return grid if now == ["depth", "lateral"] else None


def _in_millimetres(grid: Grid | None, log: Reasoning) -> Grid | None:
    """The grid of coordinates that state no unit. No probe has pixels under 2 micrometres or over 5 mm."""
    if grid is None or grid.pixel_mm == (1.0, 1.0):
        return None
    largest = max(grid.pixel_mm)
    scale, unit = (
        (1000.0, "metres") if largest < 0.002 else (0.001, "micrometres") if largest > 5 else (1.0, "")
    )
    if unit:
        log.note(f"The depth and lateral coordinates were taken to be in {unit}.")
    (down, across), (top, left) = grid.pixel_mm, grid.origin_mm
    return Grid((down * scale, across * scale), (top * scale, left * scale))
