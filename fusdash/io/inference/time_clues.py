"""Gathering what the files say about time: frame times, rates and ensembles."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents, Timing
from fusdash.io.faults import Question, listing
from fusdash.io.formats.nifti import slice_times
from fusdash.io.formats.sidecar import sidecar_timings, slice_timing
from fusdash.io.inference.roles import file_and_part
from fusdash.io.inference.source import Source
from fusdash.io.inference.timing import Sampling
from fusdash.io.inference.variables import Variable, find_variable, list_variables
from fusdash.io.options import NOTHING
from fusdash.io.own_times import is_time_name
from fusdash.io.tables.regions import column_timings
from fusdash.io.units import FRAMES, time_unit, to_seconds

# Scanners also store their compound rate, and the echo's sampling rate in MHz, under names such as Fs.
_FASTEST_USUAL_IMAGES_HZ = 25
_MOST_PERIODS = 50  # plane times that span more frames than this are not in seconds


def stated_timings(source: Source, frame_count: int) -> list[Timing]:
    """Every statement about time, the most trusted first."""
    wanted, data = source.options.times, source.data
    timings = sidecar_timings(source.sidecar, source.compound) + data.layout.timings
    if wanted == NOTHING:
        timings = [timing for timing in timings if timing.times_s is None]
    elif wanted is not None and wanted != data.layout.time_column:
        timings = _chosen_times(source, wanted)
    elif wanted is None and len(tables := [file for file in source.files if file.role == "times"]) == 1:
        source.log.infer("times", tables[0].path.name, "it holds nothing but times")
        timings = _times_in(tables[0], None) + timings
    elif all(timing.times_s is None for timing in timings):
        vectors = source.vectors(names.TIME)
        fitting = [v for v in vectors if frame_count - v.array.size in (0, 1)]
        timings += [timing for v in fitting or vectors for timing in _timings_of(v)][:1]
    if not any(timing.rate_hz for timing in timings):
        timings += _stated_rates(source)
    return [_of_the_frames(timing, source) for timing in timings]


def _chosen_times(source: Source, wanted: str) -> list[Timing]:
    """From a variable, a file, or a column, which may follow its file's name and a colon."""
    variable = find_variable(list_variables(source.files), wanted)
    if variable is not None and variable.array.dtype.kind != "c" and len(variable.array.long_axes) == 1:
        return _timings_of(variable)
    file, column = file_and_part(source.files, wanted)
    if file is None or file is source.data.file:
        choices = [v.key for v in source.vectors(names.TIME)]
        raise Question("times", f"There is no vector '{wanted}' with frame times.", [*choices, NOTHING])
    return _times_in(file, column)


def _times_in(file: Contents, column_name: str | None) -> list[Timing]:
    if (table := file.table) is None:
        vectors = [
            v for v in list_variables([file]) if len(v.array.long_axes) == 1 and v.array.dtype.kind != "c"
        ]
        vectors = [v for v in vectors if is_time_name(v.name)] or vectors
        if len(vectors) == 1:
            return _timings_of(vectors[0])
        choices = [f"{file.path.name}:{v.name}" for v in vectors]
    else:
        if len(table.lines) == 1:
            file.table = table = table.transposed()
        column = table.time_column(column_name)
        rest = [i for i in table.all if not table.counts_rows(i)] if len(table.columns) > 1 else [0]
        rest = [i for i in rest if is_time_name(table.name(i))] or rest
        if column is not None or len(rest) == 1:
            column = rest[0] if column is None else column
            table.mark(column, "time")
            return column_timings(table, column)
        choices = [f"{file.path.name}:{table.name(i)}" for i in rest if table.name(i)]
    raise Question(
        "times", f"Name the frame times in '{file.path.name}': {listing(choices)}.", [*choices, NOTHING]
    )


def _timings_of(variable: Variable) -> list[Timing]:
    """A vector of times, in the unit of its attribute or its name. One that counts frames says nothing."""
    spelled = variable.unit
    unit = time_unit(spelled) or names.split_unit(variable.last_name)[1]
    if unit == FRAMES:
        return []
    timing = Timing.from_named_times(f"'{variable.key}'", variable.values().ravel(), unit)
    if spelled and not unit:
        caveat = f"The unit '{spelled}' of {timing.source} is unknown, and was taken to be seconds."
        timing = dataclasses.replace(timing, caveat=caveat)
    return [timing]


def _stated_rates(source: Source) -> list[Timing]:
    timings = []
    are_images = not source.compound and "depth" in source.axes
    for variable, rate in source.scalars(names.RATE):
        caveat = (
            f"{rate:g} Hz in '{variable.key}' is fast for fUS images. If it is another rate, give theirs."
        )
        doubtful = are_images and rate > _FASTEST_USUAL_IMAGES_HZ
        timings.append(
            Timing(f"'{variable.key}'", rate_hz=rate, caveat=caveat if doubtful else "", in_hertz=True)
        )
    for variable, period in () if timings else source.scalars(names.PERIOD):
        unit = names.split_unit(variable.last_name)[1]
        caveat = "" if unit else f"'{variable.key}' was taken as the frame period in seconds."
        if unit != FRAMES:
            timings.append(Timing(f"'{variable.key}'", rate_hz=1 / to_seconds(period, unit), caveat=caveat))
    return timings


def plane_offsets_s(source: Source, period_s: float) -> np.ndarray:
    """How long after a frame's time each of the chosen planes was imaged."""
    layout, count = source.data.layout, source.length("plane")
    in_header = layout.nifti_header is not None and "plane" in source.file_axes
    stated = (
        slice_timing(source.sidecar),
        layout.plane_offsets_s,
        *(_offsets(t.times_s) for t in layout.timings if t.times_s is not None and t.times_s.ndim == 2),
        slice_times(layout.nifti_header, source.file_axes.index("plane")) if in_header else None,
    )
    offsets = next((offsets for offsets in stated if offsets is not None), np.zeros(count))
    if len(offsets) != count or not np.isfinite(offsets).all():
        known = np.isfinite(offsets).sum()
        source.log.note(
            f"The files give {known} plane times for {count} planes, so these times were ignored."
        )
        offsets = np.zeros(count)
    elif np.ptp(offsets) > period_s * _MOST_PERIODS:
        in_milliseconds = np.ptp(offsets) <= 1000 * period_s
        source.log.note(
            f"The plane times span {np.ptp(offsets):.4g}, and a frame lasts {period_s:.4g} s. So they were "
            f"{'read as milliseconds' if in_milliseconds else 'ignored'}."
        )
        offsets = offsets / 1000 if in_milliseconds else np.zeros(count)
    elif np.ptp(offsets) > period_s:
        source.log.note(
            f"The plane times span {np.ptp(offsets):.4g} s, and a frame {period_s:.4g} s. Check the rate."
        )
    return np.round(offsets[list(source.planes)], 9)


def _offsets(times: np.ndarray) -> np.ndarray:
    """From times (time, plane), each plane's usual delay after the first."""
    with np.errstate(invalid="ignore", over="ignore"):
        delays = np.median(times - times[:, :1], axis=0)
        return delays - delays.min()


def _of_the_frames(timing: Timing, source: Source) -> Timing:
    """The statement with one time for each frame: when its first plane began."""
    times = timing.times_s
    if times is not None and times.ndim == 2:
        plane = min(source.planes[0], times.shape[1] - 1)
        with np.errstate(invalid="ignore", over="ignore"):
            return dataclasses.replace(timing, times_s=times[:, plane] - _offsets(times)[plane])
    if times is not None and source.trial_frames and len(times) > 1:
        # The pauses between trials are not dropped frames, so only the step within a trial counts.
        within = times[: source.trial_frames]
        if not source.compound and len(times) % source.trial_frames == 0:
            step = float(np.diff(within).mean()) if len(within) > 1 else 0.0
            return Timing(timing.source, rate_hz=float(f"{1 / (step or math.nan):.9g}"))
    return timing


def choose_ensemble(source: Source, sampling: Sampling | None, frame_count: int) -> int:
    ensemble = source.options.ensemble or _inferred_ensemble(source, sampling)
    if ensemble is None or not 2 <= ensemble <= frame_count:
        raise Question(
            "ensemble",
            "The data are complex, so they are compound frames. Give the number of frames in one Doppler "
            f"image, from 2 to {frame_count}.",
        )
    return ensemble


def _inferred_ensemble(source: Source, sampling: Sampling | None) -> int | None:
    layout = source.data.layout
    clues = [
        (layout.ensemble, "the file states it"),
        *((round(size), f"from '{v.key}'") for v, size in source.scalars(names.ENSEMBLE)),
        (sampling.block[0] if sampling and sampling.block else None, "the frame times pause after that many"),
        (source.trial_frames, "a block holds that many frames"),
    ]
    size, reason = next((clue for clue in clues if clue[0]), (None, ""))
    if size is None and layout.suggested_ensemble:
        size, reason = layout.suggested_ensemble, "the file is stored in chunks of that many frames"
        source.log.note(f"A Doppler image was taken to be {size} frames, since {reason}.")
    if size is not None:
        source.log.infer("ensemble", size, reason)
    return size


def ensemble_period_s(source: Source, sampling: Sampling, ensemble: int) -> float | None:
    """The time from one Doppler image to the next, where the scanner pauses between them."""
    layout, block = source.data.layout, sampling.block
    if block is None and layout.ensemble and layout.ensemble_period_s:
        block = layout.ensemble, layout.ensemble_period_s
    if block is None:
        return None
    frames, period_s = block
    if frames != ensemble:
        source.log.note(
            f"The scanner pauses after every {frames} frames, so Doppler images of {ensemble} frames are not "
            "evenly spaced. They were placed as if they were."
        )
    return period_s * (ensemble / frames)
