"""From the contents of files and the user's options to a recording, step by step."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fusdash.io import limits, names
from fusdash.io.contents import Contents, leaf, stem
from fusdash.io.detection import read_files
from fusdash.io.events.files import checked_events
from fusdash.io.events.reader import Clock, EventReader
from fusdash.io.faults import Question
from fusdash.io.inference.attachments import choose_events
from fusdash.io.inference.axes import choose_axes
from fusdash.io.inference.geometry import choose_flips, choose_planes, choose_space
from fusdash.io.inference.number_range import within_single_precision
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.inference.roi_choice import choose_rois, stored_fields
from fusdash.io.inference.roles import assign_roles, set_aside_other_runs
from fusdash.io.inference.source import Source
from fusdash.io.inference.time_clues import (
    choose_ensemble,
    ensemble_period_s,
    plane_offsets_s,
    stated_timings,
)
from fusdash.io.inference.timing import Sampling, choose_sampling
from fusdash.io.inference.variables import Variable, choose_variable
from fusdash.io.options import ReadOptions
from fusdash.io.storage.frames import ArrangedFrames, FirstFrames, ResampledFrames, with_read_ahead
from fusdash.model import Events, Frames, Recording
from fusdash.model.flips import flip_frames, flip_space
from fusdash.model.typed_lists import split_list


@dataclass(eq=False)
class Interpretation:
    """As much as the files and options settle. There is a `recording` exactly if `log` has no needs."""

    log: Reasoning = field(default_factory=Reasoning)
    files: list[Contents] = field(default_factory=list)
    data: Variable | None = None
    source: Source | None = None
    stored: ArrangedFrames | None = None  # before any resampling or flip
    recording: Recording | None = None


def interpret(paths: Sequence[Path], options: ReadOptions) -> Interpretation:
    found = Interpretation()
    with found.log.collecting_needs():
        found.files = read_files(paths, options)
        assign_roles(found.files, options)
        found.data = choose_variable(found.files, options.variable, found.log)
        set_aside_other_runs(found.files, found.data.file, options)
        source = found.source = Source(found.files, found.data, options, found.log)
        found.stored = _arranged(source)
        found.recording = _recording(source, found.stored)
    return found


def _arranged(source: Source) -> ArrangedFrames:
    log = source.log
    log.note(*source.data.layout.notes, source.data.file.caveats.get(source.data.name, ""))
    source.axes = choose_axes(source)
    _require_limits(source)
    with log.collecting_needs():
        source.planes = choose_planes(source)
    with log.collecting_needs():
        source.flips = choose_flips(source)
    if source.trial_frames and not source.compound:
        log.note(
            f"{source.length('trial')} trials of {source.trial_frames} frames were joined end to end. "
            "The pauses between them are not on the time axis."
        )
    return within_single_precision(source.data.array, source.axes, source.planes, log)


def _require_limits(source: Source) -> None:
    remedy = "Check the axes, or save a smaller part."
    frames, regions = source.length("time") * source.length("trial"), source.length("region")
    pixels = source.length("depth") * source.length("lateral")
    limits.require_within(frames, limits.FRAMES, "frames", remedy)
    limits.require_within(pixels, limits.PIXELS, "pixels in an image", remedy)
    limits.require_within(source.length("plane"), limits.PLANES, "planes", remedy)
    if "depth" not in source.axes:
        limits.require_within(regions, limits.REGIONS, "regions", remedy)
        limits.require_within(frames * regions, limits.IN_MEMORY_VALUES, "values in region series", remedy)
    elif source.options.plane is None:
        voxels = pixels * source.length("plane")
        limits.require_within(voxels, limits.VOXELS, "voxels in a volume", "Choose one plane.")


def _recording(source: Source, stored: ArrangedFrames) -> Recording | None:
    log, count = source.log, len(stored)
    sampling, ensemble, rois, region_names = None, None, None, None
    with log.collecting_needs():
        sampling = choose_sampling(
            stated_timings(source, count), count, source.options.rate, source.compound, log
        )
    with log.collecting_needs():
        ensemble = choose_ensemble(source, sampling, count) if source.compound else None
    with log.collecting_needs(optional="rois"):
        rois = choose_rois(source, stored.shape[1:])
    with log.collecting_needs():
        region_names = _region_names(source, stored.shape)
    if sampling is None or (source.compound and ensemble is None):
        return None
    recording = _assembled(source, stored, sampling, ensemble)
    with log.collecting_needs(optional="events"):
        clock = dataclasses.replace(_clock(source, recording, sampling), spare_frames=count - sampling.count)
        recording = dataclasses.replace(recording, events=_events(source, clock))
    if log.needs:
        return None
    if len(source.planes) == 1:
        recording = _on_the_planes_clock(recording, source)
    rois = recording.rois if rois is None else rois
    return dataclasses.replace(recording, rois=rois, region_names=region_names or (), notes=tuple(log.notes))


def _on_the_planes_clock(recording: Recording, source: Source) -> Recording:
    """A plane that is read alone begins at 0 s, though it was imaged later than its volume began."""
    (delay_s,) = plane_offsets_s(source, 1 / recording.sample_rate_hz)
    if not delay_s:
        return recording
    if len(recording.events):
        source.log.note(
            f"This plane was imaged {delay_s:.4g} s into each frame, so the events are that much earlier."
        )
    regressors = tuple(
        each
        if np.array_equal(each.times_s, recording.times_s)
        else dataclasses.replace(each, times_s=each.times_s - delay_s)
        for each in recording.regressors
    )
    return dataclasses.replace(recording, events=recording.events.shifted(-delay_s), regressors=regressors)


def _assembled(source: Source, stored: ArrangedFrames, sampling: Sampling, ensemble: int | None) -> Recording:
    frames: Frames = with_read_ahead(stored)
    if sampling.positions is not None:
        frames = ResampledFrames(frames, sampling.positions)
    elif sampling.count < len(stored):
        frames = FirstFrames(frames, sampling.count)
    extras = {"name": stem(source.data.file.path), **stored_fields(source)}
    if len(stored.shape) > 2:
        space = choose_space(source, stored.shape[1:])
        if space.is_volume:
            offsets = plane_offsets_s(source, 1 / sampling.rate_hz)
            space = dataclasses.replace(space, plane_offsets_s=tuple(offsets) if offsets.any() else ())
        space = flip_space(space, source.flips) if source.flips else space
        extras["space"] = dataclasses.replace(
            space, first_column=source.options.left_edge or space.first_column
        )
    return Recording(
        data=flip_frames(frames, source.flips),
        rate_hz=sampling.rate_hz,
        ensemble=ensemble,
        ensemble_period_s=ensemble_period_s(source, sampling, ensemble) if ensemble else None,
        **extras,
    )


def _region_names(source: Source, shape: tuple[int, ...]) -> tuple[str, ...]:
    given = split_list(source.options.region_names)
    if len(shape) > 2 and given:
        raise Question("region_names", "These are images, whose regions are ROIs. Leave the names out.")
    if len(shape) > 2:
        return ()
    if given and len(given) != shape[1]:
        raise Question(
            "region_names",
            f"There are {shape[1]} regions and {len(given)} names. Give one for each, in order.",
        )
    return given or _stored_region_names(source.data, shape[1])


def _stored_region_names(data: Variable, count: int) -> tuple[str, ...]:
    lists = dict.fromkeys(name.partition("{")[0] for name in data.file.texts)
    found = [data.file.text_list(name) for name in lists if leaf(name) in names.REGION_NAMES]
    usable = (
        titles for titles in (data.layout.region_names, *found) if len(set(titles)) == len(titles) == count
    )
    return tuple(next(usable, ()))


def _clock(source: Source, recording: Recording, sampling: Sampling) -> Clock:
    even, uneven = Clock.of(recording), sampling.times_s
    return dataclasses.replace(
        even,
        edges_s=even.edges_s if uneven is None else np.append(uneven, uneven[-1] + 1 / sampling.rate_hz),
        start_s=sampling.start_s,
        trial_frames=None if source.compound else source.trial_frames,
    )


def _events(source: Source, clock: Clock) -> Events:
    options, layout = source.options, source.data.layout
    reader = EventReader(clock, options.event_unit, options.event_duration)
    events = choose_events(source, reader)
    already_checked = layout.extras and events is layout.events and options.rate is None
    if not already_checked:
        events = checked_events(events, clock.duration_s, reader.notes)
    if not len(events) and abs(clock.start_s) > 2 * clock.duration_s / clock.count:
        reader.notes.append(f"The first frame's time, {clock.start_s:.10g} s, is now 0 s.")
    source.log.note(*reader.notes)
    return events
