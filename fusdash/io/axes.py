"""Which axis of an array is time, depth and lateral."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.io.arrays import StoredArray
from fusdash.io.faults import Question, shape_text
from fusdash.io.reasoning import Reasoning
from fusdash.io.variables import Variable

Axes = tuple[str, ...]
_FAR_LONGER = 2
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


@dataclass(frozen=True)
class AxisClues:
    """The lengths of other vectors in the files."""

    frame_counts: Mapping[str, int]  # by the name of a stimulus or time vector
    image_shape: tuple[int, int] | None = None  # of a depth and a lateral axis


def choose_axes(data: Variable, given: str | None, clues: AxisClues, log: Reasoning) -> Axes:
    """A name for every axis of the array. Those of length 1 that need no name are called planes."""
    if given is not None:
        return _validated(data, _padded(data, tuple(given.split(","))))
    if data.layout.axes is not None:
        axes = _validated(data, data.layout.axes)
        log.infer("axes", ",".join(axes), f"the layout '{data.layout.name}' has this order")
        return axes
    long, reason = _inferred(data, clues)
    axes = _validated(data, _padded(data, long))
    log.infer("axes", ",".join(axes), reason)
    if len(long) > 2 and long != data.layout.usual_axes:
        log.note(f"The axes of '{data.key}' were taken as {', '.join(long)}: {reason}.")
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
        raise _question(data, "with no axis of time: a single image or an angiogram cannot be analysed")
    space = sorted(axis for axis in axes if axis in ("depth", "lateral", "region"))
    if space not in (["depth", "lateral"], ["region"], []):
        raise _question(data, "and needs depth and lateral once each, or else region")
    if data.array.dtype.kind == "c" and len(space) < 2:
        raise _question(data, "and complex, so it needs the depth and lateral axes of compound frames")
    return axes


def _inferred(data: Variable, clues: AxisClues) -> tuple[Axes, str]:
    lengths = data.array.long_axes
    if len(lengths) <= 1:
        return ("time",), "there is only one axis"
    if len(lengths) > 3:
        raise _question(data, "and the file does not say whether it has planes or trials")
    time, reason = _time_axis(data, clues)
    others = tuple(length for axis, length in enumerate(lengths) if axis != time)
    space = ["region"] if len(lengths) == 2 else ["depth", "lateral"]
    if others == clues.image_shape and others[0] != others[1]:
        reason += ", and the others fit the depth and lateral axes in the file"
    elif others[::-1] == clues.image_shape and others[0] != others[1]:
        space.reverse()
        reason += ", and the others fit the lateral and depth axes in the file"
    elif len(lengths) == 3 and not data.layout.usual_axes:
        reason += ", and depth usually comes before lateral"
    space.insert(time, "time")
    return tuple(space), reason


def _time_axis(data: Variable, clues: AxisClues) -> tuple[int, str]:
    lengths = data.array.long_axes
    for spare in (0, 1):
        for name, count in clues.frame_counts.items():
            if lengths.count(count + spare) == 1:
                return lengths.index(count + spare), f"'{name}' has a value for each of {count} frames"
    if data.layout.usual_axes and len(lengths) == 3:
        return data.layout.usual_axes.index("time"), f"the layout '{data.layout.name}' has this order"
    if clues.image_shape and len(lengths) == 3:
        rest = [a for a in range(3) if sorted(lengths[:a] + lengths[a + 1 :]) == sorted(clues.image_shape)]
        if len(rest) == 1:
            return rest[0], "time is the axis without coordinates"
    second, first = sorted(lengths)[-2:]
    longest = lengths.index(first) if first >= _FAR_LONGER * second else None
    steady = _steady_axis(data.array) if len(lengths) == 3 else None
    if longest is not None and steady in (None, longest):
        return longest, "time is by far the longest"
    if longest is None and steady is not None:
        return steady, "the image barely changes along time"
    raise _question(data, "and nothing says which axis is time")


def _steady_axis(array: StoredArray) -> int | None:
    """Among three long axes, the one along which a sample varies far less than along both others."""
    starts = [0 if array.sequential else max(0, (n - _SAMPLE_LENGTH) // 2) for n in array.shape]
    box = tuple(
        slice(start, min(n, start + _SAMPLE_LENGTH)) for start, n in zip(starts, array.shape, strict=True)
    )
    sample = np.squeeze(array.read(box)).astype(complex)
    with np.errstate(all="ignore"):
        spreads = [sample.var(axis) for axis in range(3)]
    levels = _typical(spreads)
    least, second = sorted(levels)[:2]
    return levels.index(least) if 0 < least < _STEADY * second else None


def _typical(spreads: Sequence[np.ndarray]) -> list[float]:
    """The median of each, leaving out missing and constant lines."""
    usable = [spread[np.isfinite(spread) & (spread > 0)] for spread in spreads]
    return [float(np.median(spread)) if spread.size else 0.0 for spread in usable]
