"""A glance at files that are about to be imported, which takes little time and memory whatever their size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fusdash.io.accounting import column_role
from fusdash.io.contents import Contents
from fusdash.io.inference.interpretation import Interpretation
from fusdash.io.inference.source import Source
from fusdash.io.storage.frames import ArrangedFrames
from fusdash.io.tables.table import Table
from fusdash.model import Events, Frames, Grid, Recording, frame_blocks
from fusdash.model.flips import flip_images

_RUNS = 3
_RUN_VALUES = 2**20
_LONGEST_SIDE = 512
_POINTS = 2000
_REGIONS = 6
_REGRESSORS = 3
_SIGNAL_VALUES = 2**24  # read for a stack's time course
_ROWS = 4
_COLUMNS = 400
_SIGNED_SHARE = 0.1  # with more negative values the stack was centred, and its mean shows nothing


@dataclass(frozen=True, eq=False)
class Preview:
    """Until the rate is known, `times_s` and `events` are None."""

    image: np.ndarray | None = None  # (depth, lateral), from a few frames
    image_label: str = ""
    image_step: int = 1  # every so many pixels are shown
    grid: Grid | None = None  # of all the pixels
    traces: dict[str, np.ndarray] = field(default_factory=dict)  # (point,): the first regions and regressors
    times_s: np.ndarray | None = None  # (point,)
    events: Events | None = None


@dataclass(frozen=True)
class Column:
    title: str
    role: str  # empty while reading waits for an answer
    reason: str  # why it is unused
    cells: tuple[str, ...]  # the first few


@dataclass(frozen=True)
class TableGlance:
    file: str
    holds: str  # the file's role
    row_count: int
    column_count: int
    columns: tuple[Column, ...]  # the first few hundred


def table_glances(files: Sequence[Contents], settled: bool) -> tuple[TableGlance, ...]:
    """Each table with the roles of its columns. One that had a row for each region is shown turned."""

    def glance(file: Contents, table: Table) -> TableGlance:
        table = table if table.roles or not table.reshaped else table.reshaped
        if file.role == "unused":
            table = replace(table, roles=dict.fromkeys(table.all, ("unused", file.why_unused)))
        columns = []
        for i in table.all[:_COLUMNS]:
            role, reason = (
                column_role(table, i) if settled or table.roles else (table.given.get(table.title(i), ""), "")
            )
            columns.append(
                Column(table.title(i), role, reason, tuple(cell[:40] for cell in table.columns[i][:_ROWS]))
            )
        return TableGlance(
            file.path.name, file.role or "data", len(table.lines), len(table.columns), tuple(columns)
        )

    return tuple(glance(file, file.tables[0]) for file in files if file.tables)


def preview(found: Interpretation) -> Preview:
    stored, recording, source = found.stored, found.recording, found.source
    if stored is None or source is None:
        return Preview()
    count = recording.sample_count if recording else len(stored)
    if len(stored.shape) == 2:
        step = -(-count // _POINTS)
        names = recording.region_names if recording else source.data.layout.region_names
        names = names or tuple(f"region_{i + 1}" for i in range(min(stored.shape[1], _REGIONS)))
        values = _every(recording.data if recording else stored, step)
        glance = Preview(traces=dict(zip(names, values.T, strict=False)))
    else:
        glance, step = _of_images(source, stored, recording)
    if recording is None:
        return glance
    times_s = np.arange(0, count, step) / recording.sample_rate_hz
    signals = {
        f"{each.name} (regressor)": np.interp(times_s, each.times_s, each.values, np.nan, np.nan)
        for each in recording.regressors[:_REGRESSORS]
    }
    traces = glance.traces | signals
    return replace(glance, grid=recording.grid, traces=traces, times_s=times_s, events=recording.events)


def _every(series: Frames, step: int) -> np.ndarray:
    blocks = frame_blocks(series, 2**23)
    return np.concatenate([block[-start % step :: step, :_REGIONS].copy() for start, block in blocks])


def _of_images(source: Source, stored: ArrangedFrames, recording: Recording | None) -> tuple[Preview, int]:
    """The middle plane, and its mean over time if that is quick to read; with the step between its points."""
    array, planes = source.data.array, source.planes
    frames = ArrangedFrames(array, source.axes, [planes[len(planes) // 2]]) if len(planes) > 1 else stored
    pixels, stride = frames.shape[1] * frames.shape[2], -(-max(frames.shape[1:]) // _LONGEST_SIDE)
    image, label = _image(frames, array.sequential, stride)
    glance = Preview(flip_images(image, set(source.flips) - {"plane"}), label, stride)
    count = recording.sample_count if recording else len(stored)
    step = -(-count // _POINTS)
    if recording is None or source.compound or count < 2:
        return glance, step
    if count * pixels * len(planes) <= _SIGNAL_VALUES:
        means = np.concatenate([_means(block) for _, block in frame_blocks(recording.data, 2**23)])[::step]
    elif not array.sequential and frames.unit_frames == 1 and pixels * len(planes) <= _SIGNAL_VALUES / 200:
        if not _is_stored_by_frame(source):
            return glance, step
        step = max(step, -(-count * pixels * len(planes) // _SIGNAL_VALUES))
        means = np.concatenate([_means(recording.data[frame : frame + 1]) for frame in range(0, count, step)])
    else:
        return glance, step
    return replace(glance, traces={"Mean of the image": means}), step


def _is_stored_by_frame(source: Source) -> bool:
    """Where time varies fastest in a file, one frame takes as long to read as all."""
    long = [axis for axis, length in zip(source.axes, source.data.array.shape, strict=True) if length > 1]
    return long[-1 if source.data.file.format.startswith(("MAT", "NIfTI")) else 0] in ("time", "trial")


def _means(frames: np.ndarray) -> np.ndarray:
    values = frames.reshape(len(frames), -1)
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, dtype=float, where=known) / known.sum(axis=1)


def _image(frames: ArrangedFrames, sequential: bool, stride: int) -> tuple[np.ndarray, str]:
    run = max(1, min(32, _RUN_VALUES // (frames.shape[1] * frames.shape[2])))
    runs = 1 if (sequential or frames.unit_frames > run) and run > 1 else _RUNS
    starts = (
        np.unique(np.linspace(0, max(0, len(frames) - run), runs).astype(int))
        if run > 1
        else range(min(2, len(frames)))
    )
    sample = np.concatenate([frames[start : start + run][:, ::stride, ::stride].copy() for start in starts])
    known = np.ma.masked_invalid(sample)
    if frames.dtype.kind == "c":
        image, label = abs(known).mean(axis=0, dtype=float), "Mean echo amplitude"
    elif np.mean(sample < 0) > _SIGNED_SHARE and len(sample) > 1:
        image, label = known.astype(float).std(axis=0), "Standard deviation"
    else:
        image, label = known.mean(axis=0, dtype=float), "Mean"
    return image.filled(np.nan), label
