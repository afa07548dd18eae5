"""A recording that comes in many pieces: a file or cell for each frame, for each part, or for each pose."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents, Layout, Timing, leaf
from fusdash.io.events.files import stimulus_variables
from fusdash.io.faults import Question, listing, shape_text
from fusdash.io.formats.lab_layouts import URBAN
from fusdash.io.formats.sidecar import merged_sidecars, sidecar_timings, slice_timing
from fusdash.io.inference.numbering import MODES, SEPARATE, Mode, missing_numbers, numbering
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import find_variable, list_variables
from fusdash.io.options import NOTHING, ReadOptions
from fusdash.io.own_times import is_time_name
from fusdash.io.storage.arrays import MemoryArray, StoredArray
from fusdash.io.storage.derived_arrays import JoinedArray, StackedArray
from fusdash.io.tables.table import NumberCells

_LONGEST_ASPECT = 8  # a longer matrix is a table of series, and no image


@dataclass(frozen=True)
class Series:
    """Files that make one recording. The first stands for all, and `later` holds what the others had."""

    mode: Mode
    first: Contents
    name: str  # of the array in the first
    later: list[tuple[Contents, str]]

    @property
    def pieces(self) -> list[tuple[Contents, str]]:
        return [(self.first, self.name), *self.later]


def gather(files: Sequence[Contents], options: ReadOptions, log: Reasoning) -> Series | None:
    """Join what needs no knowledge of the axes. Parts and poses are returned, for `join` to finish."""
    for file in files:
        _offer_joined_cells(file, options.variable)
    if options.join == NOTHING:
        return None
    _join_tables([file for file in files if file.table and file.role is None], options, log)
    if options.join is None and options.variable and find_variable(list_variables(files), options.variable):
        return None
    pieces = [(file, name) for file in files if file.role is None and (name := _main_array(file, options))]
    pieces = _largest_group(pieces, by_name=options.join is None)
    mode = _mode(pieces, options.join) if len(pieces) > 1 else None
    if mode is None:
        return None
    first, name = pieces[0]
    series = Series(mode, first, name, [(replace(file), array) for file, array in pieces[1:]])
    if options.join is None:
        log.infer(
            "join", "planes" if mode == "planes" else "time", "the files are numbered pieces of one recording"
        )
    log.note(missing_numbers([file for file, _ in pieces]))
    for file, _ in pieces[1:]:
        file.arrays, file.texts, file.layouts, file.skipped, file.role = {}, {}, {}, {}, "data"
    if mode != "frames":
        return series
    _join_frames(series, log)
    return None


def _main_array(file: Contents, options: ReadOptions) -> str | None:
    images = [name for name, array in file.arrays.items() if len(array.long_axes) > 1]
    named = [name for name in images if f".{name}".endswith(f".{options.variable}")]
    return max(named or images, key=lambda name: file.arrays[name].size, default=None)


def _largest_group(pieces: list[tuple[Contents, str]], by_name: bool) -> list[tuple[Contents, str]]:
    """Of files in one format with as many axes, whose names, if that counts, differ only in numbers."""
    groups: dict[object, list[tuple[Contents, str]]] = {}
    for file, name in pieces:
        is_trial = file.layouts.get(name, Layout()).name == URBAN
        pattern = re.sub(r"\d+", "#", file.path.name) if by_name and not is_trial else ""
        lengths = file.arrays[name].shape[:-1] if is_trial else len(file.arrays[name].shape)
        groups.setdefault((file.format, pattern, lengths), []).append((file, name))
    sizes = {key: sum(file.arrays[name].size for file, name in group) for key, group in groups.items()}
    return groups[max(sizes, key=sizes.__getitem__)] if groups else []


def _mode(pieces: Sequence[tuple[Contents, str]], wanted: str | None) -> Mode | None:
    file, name = pieces[0]
    layout, lengths = file.layouts.get(name, Layout()), file.arrays[name].long_axes
    word = numbering([file for file, _ in pieces])[0]
    if layout.axes is not None:
        is_still = all(
            n == 1 for axis, n in zip(layout.axes, file.arrays[name].shape, strict=False) if axis == "time"
        )
    else:
        is_still = word == "frame" or (len(lengths) == 2 and max(lengths) <= _LONGEST_ASPECT * min(lengths))
    if wanted == "planes" or (wanted is None and MODES.get(word) == "planes"):
        return None if is_still else "planes"
    if is_still:
        return "frames" if wanted or (len(pieces) > 2 and not SEPARATE.fullmatch(word)) else None
    return "time" if wanted or layout.name == URBAN or MODES.get(word) else None


def _span(series: Series) -> str:
    first, last = series.first.path.name, series.later[-1][0].path.name
    return f"{len(series.later) + 1} files, from '{first}' to '{last}',"


def _arrays(series: Series, free_axis: int | None) -> list[StoredArray]:
    """Each file's array, which may differ from the others only along one axis."""
    first = series.first.arrays[series.name]
    for file, name in series.later:
        pairs = enumerate(zip(first.shape, file.arrays[name].shape, strict=True))
        if any(a != b and axis != free_axis for axis, (a, b) in pairs):
            raise Question(
                "join",
                f"'{file.path.name}' is {shape_text(file.arrays[name].shape)} and the first file is "
                f"{shape_text(first.shape)}, so they cannot be joined. Leave one out, or join none.",
                (NOTHING,),
            )
    return [first, *(file.arrays[name] for file, name in series.later)]


def add_first_axis(file: Contents, name: str, parts: Sequence[StoredArray], axis: str) -> Layout:
    """Stack `parts` in the place of the array `name`."""
    layout = file.layouts.get(name, Layout())
    file.arrays[name] = StackedArray(parts)
    axes = layout.axes and (axis, *layout.axes)
    file.layouts[name] = replace(
        layout, axes=axes, added_axes=layout.added_axes + 1, notes=list(layout.notes)
    )
    return file.layouts[name]


def _join_frames(series: Series, log: Reasoning) -> None:
    first = series.first
    layout = add_first_axis(first, series.name, _arrays(series, None), "time")
    if layout.axes is None and len(first.arrays[series.name].shape) == 3:
        layout.name, layout.axes = "frames", ("time", "depth", "lateral")
    log.note(f"{_span(series)} were read as a frame each, in the order of their numbers.")
    for name in [name for name, array in first.arrays.items() if array.size == 1 and is_time_name(name)]:
        stamps = [first.number(name), *(file.number(name) for file, _ in series.later)]
        first.arrays[name] = MemoryArray(np.array(stamps, dtype=float))


def join(series: Series, source: Source) -> None:
    """Finish what `gather` began, now that the axes of the first file are known."""
    if (source.data.file, source.data.name) != (series.first, series.name):
        source.log.note(f"Of {_span(series)} only the first was read. To join them, choose '{series.name}'.")
        return
    if "time" not in source.axes:
        raise Question("axes", "The files to join have no time axis. Name the axes of one file, with time.")
    _require_one_rate(series, source)
    time = source.axes.index("trial" if "trial" in source.axes else "time")
    (_join_parts if series.mode == "time" else _join_poses)(series, source, _arrays(series, time), time)


def _timings(file: Contents, name: str, source: Source) -> list[Timing]:
    own = sidecar_timings(merged_sidecars(source.files, file.path), source.compound)
    return own + file.layouts.get(name, Layout()).timings


def _stated_rate(file: Contents, name: str, source: Source) -> float | None:
    variables = (file.number(other) for other in file.arrays if leaf(other) in names.RATE)
    return next(
        filter(None, [*(timing.rate_hz for timing in _timings(file, name, source)), *variables]), None
    )


def _require_one_rate(series: Series, source: Source) -> None:
    rates = {rate for piece in series.pieces if (rate := _stated_rate(*piece, source))}
    if rates and max(rates) > 1.001 * min(rates):
        found = listing([f"{rate:g}" for rate in sorted(rates)])
        message = f"The files differ in rate ({found} Hz), so they are no one recording."
        raise Question("join", message, (NOTHING,))


def _join_parts(series: Series, source: Source, parts: list[StoredArray], time: int) -> None:
    first, pieces = series.first, series.pieces
    layout = first.layouts.setdefault(series.name, Layout())
    times = [
        next((t.times_s for t in _timings(*piece, source) if t.times_s is not None), None) for piece in pieces
    ]
    known = [each for each in times if each is not None]
    counts = [part.shape[time] for part in parts]
    # Times and stimuli with a value for each frame are joined too.
    unjoined = {name for file, _ in series.later for name in stimulus_variables(file)}
    for name in [name for name, array in first.arrays.items() if array.long_axes == (counts[0],)]:
        vectors = [file.arrays.get(name) for file, _ in pieces]
        if [vector and vector.long_axes for vector in vectors] == [(count,) for count in counts]:
            unjoined.discard(name)
            values = [vector.values().ravel() for vector in vectors if vector]
            first.arrays[name] = MemoryArray(
                _continued(values) if is_time_name(name) else np.concatenate(values)
            )
    first.arrays[series.name] = JoinedArray(parts, time)
    if len(known) == len(parts):
        source.sidecar.arrays.pop("VolumeTiming", None)
        rates = [timing for timing in layout.timings if timing.times_s is None]
        layout.timings = [Timing("the files' frame times", times_s=_continued(known)), *rates]
    what = "of one trial each were" if layout.name == URBAN else "were"
    source.log.note(
        f"{_span(series)} {what} joined end to end. Any pause between them that no frame times state "
        "is not on the time axis."
    )
    if unjoined or any(file.layouts.get(name, Layout()).events for file, name in series.later):
        source.log.note("Only the first file's own events were read. Give the events of all as a table.")


def _continued(times: Sequence[np.ndarray]) -> np.ndarray:
    """The times of all parts. Where a part's clock starts again, it follows the one before at once."""
    joined = [times[0].astype(float)]
    for part in times[1:]:
        last = joined[-1]
        if part.min() <= last.min() and len(last) > 1:
            part = part - part[0] + last[-1] + np.median(np.diff(last, axis=0))
        joined.append(part)
    return np.concatenate(joined)


def _join_poses(series: Series, source: Source, parts: list[StoredArray], time: int) -> None:
    pieces, planes = series.pieces, source.length("plane")
    layouts = [file.layouts.get(name, Layout()) for file, name in pieces]
    timings = [next(iter(_timings(*piece, source)), None) for piece in pieces]
    starts = np.array(
        [0.0 if t is None else t.start_s if t.times_s is None else t.times_s.min() for t in timings]
    )
    within = [slice_timing(merged_sidecars(source.files, file.path)) for file, _ in pieces]
    offsets = [np.zeros(planes) if each is None or len(each) != planes else each for each in within]
    layout = add_first_axis(series.first, series.name, parts, "plane")
    source.axes = ("plane", *source.axes)
    count = source.data.array.shape[time + 1]
    if max(part.shape[time] for part in parts) > count:
        source.log.note(f"The poses differ in length, so all were cut to {count} frames.")
    earliest = timings[int(np.argmin(starts))]
    if earliest is not None and earliest.times_s is not None:
        earliest = replace(earliest, times_s=earliest.times_s[:count])
    source.sidecar, layout.timings = Contents(series.first.path, "joined"), [earliest] if earliest else []
    layout.plane_offsets_s = (np.array(offsets) + (starts - starts.min())[:, None]).ravel()
    affines = [each.affines for each in layouts if each.affines is not None]
    is_placed = len(affines) == len(parts) and not all(np.allclose(each, affines[0]) for each in affines)
    if is_placed:
        layout.affines = np.concatenate(affines)
    order = "their positions" if is_placed else "their numbers, since they state no positions"
    together = (
        "" if np.ptp(starts) else " They state no delays, and were taken to be imaged at the same time."
    )
    source.log.note(f"{_span(series)} were joined as planes, in the order of {order}.{together}")


def _join_tables(files: Sequence[Contents], options: ReadOptions, log: Reasoning) -> None:
    """Tables with the same columns, one below the other."""
    tables = [(file, file.table) for file in files if file.table]
    forms = [(table.header, len(table.columns), table.decimal) for _, table in tables]
    alike = [pair for pair, form in zip(tables, forms, strict=True) if form == max(forms, key=forms.count)]
    word = numbering([file for file, _ in alike])[0]
    if len(alike) < 2 or not (options.join == "time" or (MODES.get(word) == "time" and not options.variable)):
        return
    (first, table), last = alike[0], alike[-1][0]
    time = table.time_column()
    parts = [part for _, part in alike]
    table.columns = [
        NumberCells(_continued([part.numbers(i) for part in parts]))
        if i == time and table.is_numeric(i)
        else [cell for part in parts for cell in part.columns[i]]
        for i in table.all
    ]
    table.lines = [line for part in parts for line in part.lines]
    for file, _ in alike[1:]:
        file.table, file.role = None, "data"
    log.note(f"{len(alike)} tables, from '{first.path.name}' to '{last.path.name}', were joined end to end.")
    log.note(missing_numbers([file for file, _ in alike]))


def _offer_joined_cells(file: Contents, wanted: str | None) -> None:
    """Cells of one shape become one array. Its first axis is time for images, and can be trial for stacks."""
    cells: dict[str, list[StoredArray]] = {}
    for name, array in file.arrays.items():
        if len(array.long_axes) in (2, 3) and (cell := re.fullmatch(r"(.*)\{\d+\}", name)):
            cells.setdefault(cell[1], []).append(array)
    has_stack = any(len(array.long_axes) > 2 for array in file.arrays.values())
    for name, parts in cells.items():
        lengths = parts[0].long_axes
        if len(parts) < 2 or len({part.shape for part in parts}) > 1:
            continue
        is_image = (
            len(parts[0].shape) == 2 and min(lengths) > 3 and max(lengths) <= _LONGEST_ASPECT * min(lengths)
        )
        is_named = f".{name}".endswith(f".{wanted}")
        if (
            len(lengths) == 3
            or is_named
            or (is_image and not has_stack and len(np.unique(parts[0].values())) > 2)
        ):
            file.arrays[name] = StackedArray(parts)
            if is_image:
                file.layouts[name] = Layout("frames", ("time", "depth", "lateral"))
