"""Which axis of an array is time, depth and lateral."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusdash.io import names
from fusdash.io.events.columns import is_event_table
from fusdash.io.events.files import is_indicator, stimulus_variables
from fusdash.io.events.reader import is_vector
from fusdash.io.faults import Question, shape_text
from fusdash.io.formats.nifti import axes_with_planes_on
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import Variable
from fusdash.io.storage.arrays import StoredArray
from fusdash.io.tables.table import Table

Axes = tuple[str, ...]
_AS_USUAL = "files of this kind have this order"
_FAR_LONGER = 2
_LONGEST_IMAGE_SIDE = 512
_SHORTEST_SERIES = 20  # samples; a shorter axis of a matrix plainly counts regions
_SAMPLE_LENGTH = 24
_STEADY = 0.1  # vessels stay put: along time, images vary this much less than along space, or less still
_USUAL = {
    1: ("time",),
    2: ("time,region", "region,time"),
    3: ("time,depth,lateral", "depth,lateral,time", "time,lateral,depth", "lateral,depth,time"),
    4: (
        "depth,lateral,plane,time",
        "depth,lateral,time,trial",
        "time,plane,depth,lateral",
        "trial,time,depth,lateral",
    ),
}


def choose_axes(source: Source) -> Axes:
    """A name for every axis of the array. Those of length 1 that need no name are called planes."""
    data, log = source.data, source.log
    if source.options.axes is not None:
        axes = _padded(data, tuple(source.options.axes.split(",")))
        is_still = "time" not in axes and axes.count("depth") == axes.count("lateral") == 1
        return axes if is_still and data.array.dtype.kind != "c" else _validated(data, axes)
    if (
        data.layout.nifti_header is not None
        and not data.layout.added_axes
        and len(data.array.shape) > 3
        and min(data.array.shape[:3]) > 1
    ):
        return _validated(data, _nifti_volume_axes(source))
    if data.layout.axes is not None:
        axes = _validated(data, data.layout.axes)
        log.infer("axes", ",".join(axes), _AS_USUAL)
        return axes
    long, reason = _inferred(source)
    axes = _validated(data, _padded(data, long))
    log.infer("axes", ",".join(long), reason)
    both_could_be_time = len(long) == 2 and min(data.array.long_axes) >= _SHORTEST_SERIES
    if both_could_be_time or (len(long) > 2 and long != data.layout.usual_axes):
        log.note(f"The axes of '{data.key}' were taken as {', '.join(long)}: {reason}.")
    return axes


def _nifti_volume_axes(source: Source) -> Axes:
    axes, direction = source.data.layout.axes or (), source.sidecar.text("SliceEncodingDirection")[:1]
    if direction in ("i", "j", "k"):
        axes = axes_with_planes_on("ijk".index(direction), len(axes))
        source.log.infer("axes", ",".join(axes), "the sidecar names the axis of the planes")
        return axes
    reason = "as fUSI-BIDS has them" if axes[2] == "plane" else "since its second axis is far the coarsest"
    source.log.infer("axes", ",".join(axes), reason)
    if not source.data.layout.nifti_header["descrip"].item().startswith(b"fusdash"):
        source.log.note(f"The volume's axes were taken as {', '.join(axes[:3])}, {reason}.")
    return axes


def _question(data: Variable, problem: str) -> Question:
    choices = _USUAL.get(len(data.array.long_axes), ())
    example = f", such as {' or '.join(choices[:2])}" if choices else ""
    lead = f"'{data.key}' is {shape_text(data.array.shape)}"
    return Question("axes", f"{lead}, {problem}. Name its axes in order{example}.", choices)


def _padded(data: Variable, named: Axes) -> Axes:
    shape = data.array.shape
    if not len(data.array.long_axes) <= len(named) <= len(shape):
        if len(data.array.long_axes) == 1 and set(named) == {"time", "region"}:
            return _padded(data, ("time",))
        raise _question(data, f"but {len(named)} axes were named")
    ones = [axis for axis, length in enumerate(shape) if length == 1]
    unnamed, remaining = ones[len(ones) - (len(shape) - len(named)) :], iter(named)
    return tuple("plane" if axis in unnamed else next(remaining) for axis in range(len(shape)))


def _validated(data: Variable, axes: Axes) -> Axes:
    if len(axes) != len(data.array.shape):
        raise _question(data, "which does not fit its layout")
    frames = [n for axis, n in zip(axes, data.array.shape, strict=True) if axis in ("time", "trial")]
    if "time" not in axes or max(frames) < 2:
        lead = f"'{data.key}' is {shape_text(data.array.shape)} with no time axis, like a mask or angiogram"
        still = ",".join(axis for axis, n in zip(axes, data.array.shape, strict=True) if n > 1)
        advice = f"To import it as a single image, give the axes {still}. " if "depth" in still else ""
        raise Question(
            "axes", f"{lead}. {advice}If one axis is time, name the axes.", [still] if advice else []
        )
    space = sorted(axis for axis in axes if axis in ("depth", "lateral", "region"))
    if space not in (["depth", "lateral"], ["region"], []):
        raise _question(data, "and needs depth and lateral once each, or else region")
    if data.array.dtype.kind == "c" and len(space) < 2:
        raise _question(data, "and complex, so it needs the depth and lateral axes of compound frames")
    return axes


def _inferred(source: Source) -> tuple[Axes, str]:
    """Names for the axes that are longer than 1, and the reason."""
    data, lengths = source.data, source.data.array.long_axes
    if len(lengths) <= 1:
        return ("time",), "there is only one axis"
    if len(lengths) > 3:
        raise _question(data, "and the file does not say whether it has planes or trials")
    found = _time_by_vectors(source) or _time_by_array(data) or _time_by_onsets(source)
    if found is None:
        raise _question(data, "and nothing says which axis is time")
    time, reason = found
    others = lengths[:time] + lengths[time + 1 :]
    space = ["region"] if len(lengths) == 2 else ["depth", "lateral"]
    if len(set(others)) == 2 and (image_shape := _coordinate_lengths(source)) in (others, others[::-1]):
        space = space if others == image_shape else space[::-1]
        reason += ", and the others fit the depth and lateral coordinates"
    elif len(lengths) == 3 and not data.layout.usual_axes:
        reason += ", and depth usually comes before lateral"
    space.insert(time, "time")
    return tuple(space), reason


def _coordinate_lengths(source: Source) -> tuple[int, ...]:
    depth, lateral = source.vectors(names.DEPTH_AXIS), source.vectors(names.LATERAL_AXIS)
    return (depth[0].array.size, lateral[0].array.size) if depth and lateral else ()


def _frame_counts(source: Source) -> dict[str, int]:
    """The lengths of time and stimulus vectors, by name."""
    counts = {v.key: v.array.size for v in source.vectors(names.TIME)}
    for file in source.files:
        if file.table is not None:
            if file.role == "times" or (file.role == "events" and _has_a_row_for_each_frame(file.table)):
                counts[file.path.name] = len(file.table.lines)
            continue
        stimuli = stimulus_variables(file)
        for name, array in file.arrays.items() if file.role != "rois" else ():
            length = max(array.shape, default=0)
            fits = array is not source.data.array and length in source.data.array.long_axes
            if fits and (is_indicator(array) or (name in stimuli and is_vector(array.values()))):
                counts[name] = length
    return counts


def _has_a_row_for_each_frame(table: Table) -> bool:
    """A table with times of its own may have any rate, so its length says nothing."""
    has_times = any(names.split_unit(name)[0] in names.TIME for name in table.header or ())
    return not has_times and not is_event_table(table) and len(set(table.columns[-1])) == 2


def _time_by_vectors(source: Source) -> tuple[int, str] | None:
    lengths, counts = source.data.array.long_axes, _frame_counts(source)
    for spare in (0, 1):
        for name, count in counts.items():
            if lengths.count(count + spare) == 1:
                return lengths.index(count + spare), f"'{name}' has a value for each of {count} frames"
    image = sorted(_coordinate_lengths(source))
    rest = [axis for axis in range(len(lengths)) if sorted(lengths[:axis] + lengths[axis + 1 :]) == image]
    return (rest[0], "time is the axis without coordinates") if len(rest) == 1 else None


def _time_by_onsets(source: Source) -> tuple[int, str] | None:
    """The only axis that is long enough for the events."""
    tables = [file.table for file in source.files if file.table and file.role == "events"]
    if source.options.rate is None or source.options.event_unit not in (None, "s") or len(tables) != 1:
        return None
    titles = [title.lower() for title in tables[0].header or ()]
    if "onset" not in titles:
        return None
    frames = np.fmax.reduce(tables[0].times(titles.index("onset"))[0], initial=0) * source.options.rate
    enough = [axis for axis, length in enumerate(source.data.array.long_axes) if length > frames]
    return (enough[0], "only one axis is long enough for the events") if len(enough) == 1 else None


def _time_by_array(data: Variable) -> tuple[int, str] | None:
    """The axis that the array's layout, shape and values point to, unless they point to different ones."""
    lengths = data.array.long_axes
    votes = {}
    if (longest := _far_longest(data)) is not None:
        votes[longest] = "time is by far the longest"
    if len(lengths) == 3 and (longest is None or lengths[longest] <= _LONGEST_IMAGE_SIDE):
        if (steady := _steady_axis(data.array)) is not None:
            votes[steady] = "the image barely changes along time"
        if data.layout.usual_axes:
            votes[data.layout.usual_axes.index("time")] = _AS_USUAL
        if not votes and len(set(lengths)) == 2 and lengths[0] != lengths[2]:
            votes[0 if lengths[1] == lengths[2] else 2] = "the other two make a square image"
    return next(iter(votes.items())) if len(votes) == 1 else None


def _far_longest(data: Variable) -> int | None:
    lengths = data.array.long_axes
    second, first = sorted(lengths)[-2:]
    axis = lengths.index(first)
    # Images are often twice as deep as wide, and MATLAB users put depth first.
    may_be_depth = len(lengths) == 3 and axis == (0 if data.file.format.startswith("MAT") else 1)
    factor = _FAR_LONGER**2 if may_be_depth and first <= _LONGEST_IMAGE_SIDE else _FAR_LONGER
    return axis if first >= factor * second else None


def _steady_axis(array: StoredArray) -> int | None:
    """Among three long axes, the one along which a sample varies far less than along both others."""
    starts = [0 if array.sequential else max(0, (n - _SAMPLE_LENGTH) // 2) for n in array.shape]
    box = tuple(
        slice(start, min(n, start + _SAMPLE_LENGTH)) for start, n in zip(starts, array.shape, strict=True)
    )
    with np.errstate(all="ignore"):
        sample = np.squeeze(array.read(box)).astype(complex)
        spreads = [sample.var(axis) for axis in range(3)]
    levels = _typical(spreads)
    least, second = sorted(levels)[:2]
    return levels.index(least) if 0 < least < _STEADY * second else None


def _typical(spreads: Sequence[np.ndarray]) -> list[float]:
    """The median of each, leaving out missing and constant lines."""
    usable = [spread[np.isfinite(spread) & (spread > 0)] for spread in spreads]
    return [float(np.median(spread)) if spread.size else 0.0 for spread in usable]
