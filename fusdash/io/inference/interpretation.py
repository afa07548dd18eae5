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
from fusdash.io.events.clock import Clock
from fusdash.io.events.files import checked_events
from fusdash.io.events.reader import EventReader
from fusdash.io.faults import Question
from fusdash.io.inference.attachments import choose_events
from fusdash.io.inference.axes import choose_axes
from fusdash.io.inference.geometry import choose_flips, choose_planes, choose_space
from fusdash.io.inference.joining import Series, add_first_axis, gather, join
from fusdash.io.inference.leftovers import settle_roles
from fusdash.io.inference.number_range import within_single_precision
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.inference.regressor_choice import choose_regressors
from fusdash.io.inference.roi_choice import choose_rois, stored_fields
from fusdash.io.inference.roles import apply_options, assign_table_roles, set_aside_other_runs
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
from fusdash.io.regressors import RegressorReader
from fusdash.io.storage.frames import ArrangedFrames, FirstFrames, ResampledFrames, with_read_ahead
from fusdash.model import Events, Frames, Recording
from fusdash.model.flips import flip_frames, flip_space
from fusdash.model.typed_lists import split_list

_LOWEST_ULTRASOUND_HZ = 1e5  # a smaller number is in another unit


@dataclass(eq=False)
class Interpretation:
    """As much as the files and options settle. There is a `recording` exactly if `log` has no needs."""

    log: Reasoning = field(default_factory=Reasoning)
    files: list[Contents] = field(default_factory=list)
    data: Variable | None = None
    source: Source | None = None
    stored: ArrangedFrames | None = None  # before any resampling or flip
    recording: Recording | None = None


def interpret(paths: Sequence[Path], options: ReadOptions, as_release_1: bool = False) -> Interpretation:
    """With `as_release_1`, only the frames are read, as release 1 did where it overlooked what files say."""
    found = Interpretation()
    with found.log.collecting_needs():
        files = found.files = read_files(paths, options)
        for file in files if as_release_1 else ():
            file.layouts = {name: dataclasses.replace(x, **x.release_1) for name, x in file.layouts.items()}
        apply_options(files, options)
        series = gather(files, options, found.log)
        assign_table_roles(files, options)
        found.data = choose_variable(files, options.variable, found.log)
        set_aside_other_runs(files, found.data.file, options)
        source = found.source = Source(files, found.data, options, found.log)
        found.stored = _arranged(source, series)
        found.recording = _recording(source, found.stored, frames_only=as_release_1)
    return found


def _arranged(source: Source, series: Series | None) -> ArrangedFrames:
    log, data = source.log, source.data
    log.note(*data.layout.notes, data.file.caveats.get(data.name, ""))
    data.file.used.add(data.name)
    source.axes = choose_axes(source)
    if series is not None:
        join(series, source)
    if "time" not in source.axes:  # an angiogram or a template
        add_first_axis(data.file, data.name, [data.array], "time")
        source.axes = ("time", *source.axes)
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
    return within_single_precision(data.array, source.axes, source.planes, log)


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


def _recording(source: Source, stored: ArrangedFrames, frames_only: bool) -> Recording | None:
    log, count, options = source.log, len(stored), source.options
    sampling, ensemble, rois, region_names = None, None, None, None
    with log.collecting_needs():
        if count == 1:
            sampling = Sampling(options.rate or 1.0, count)
        else:
            sampling = choose_sampling(
                stated_timings(source, count), count, options.rate, source.compound, log
            )
    with log.collecting_needs():
        ensemble = choose_ensemble(source, sampling, count) if source.compound else None
    with log.collecting_needs(optional="rois"):
        rois = None if frames_only else choose_rois(source, stored.shape[1:])
    with log.collecting_needs():
        region_names = _region_names(source, stored.shape)
    if sampling is None or (source.compound and ensemble is None):
        return None
    recording = _assembled(source, stored, sampling, ensemble)
    if frames_only:
        return recording
    clock = _clock(source, recording, sampling, count)
    with log.collecting_needs(optional="events"):
        recording = dataclasses.replace(recording, events=_events(source, clock))
    with log.collecting_needs(optional="regressors"):
        reader = RegressorReader(clock, unit=options.event_unit, first_row=options.first_row)
        recording = dataclasses.replace(recording, regressors=choose_regressors(source, reader))
        log.note(*reader.notes)
    if log.needs:
        return None
    if len(source.planes) == 1:
        recording = _on_the_planes_clock(recording, source)
    settle_roles(source)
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
    if source.compound:
        stated = (source.sidecar.number(f"{prefix}TransmitFrequency") for prefix in ("", "Ultrasound"))
        hertz = (*stated, source.data.layout.transmit_hz, extras.get("transmit_hz"))
        extras["transmit_hz"] = next(
            (value for value in hertz if value and value > _LOWEST_ULTRASOUND_HZ), None
        )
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


def _clock(source: Source, recording: Recording, sampling: Sampling, stored_count: int) -> Clock:
    clock, stalled_s = Clock.of(recording), None
    if sampling.stalled_s is not None and sampling.block:
        blocks = np.arange(clock.count) * clock.ensemble / sampling.block[0]
        stalled_s = sampling.stalled_s[blocks.astype(int)] + blocks % 1 * sampling.block[1]
    return dataclasses.replace(
        clock,
        count=clock.count if sampling.times_s is None else len(sampling.times_s),
        uneven_s=sampling.times_s,
        start_s=sampling.start_s,
        rules_bids_events=sampling.rules_bids_events,
        trial_frames=None if source.compound else source.trial_frames,
        spare_frames=stored_count - sampling.count,
        stalled_s=stalled_s,
    )


def _events(source: Source, clock: Clock) -> Events:
    options, layout = source.options, source.data.layout
    reader = EventReader(clock, options.event_unit, options.event_duration)
    events = choose_events(source, reader)
    already_checked = layout.extras and events == layout.events and options.rate is None
    if not already_checked:
        events = checked_events(events, clock.duration_s, reader.notes)
    if not len(events) and abs(clock.start_s) > 2 * clock.period_s:
        reader.notes.append(f"The first frame's time, {clock.start_s:.10g} s, is now 0 s.")
    source.log.note(*reader.notes)
    return events
