"""Faults of range in a stack: values that single precision cannot hold, and integers that overflowed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.options import SPATIAL_AXES
from fusdash.io.storage.arrays import StoredArray
from fusdash.io.storage.derived_arrays import ScaledArray
from fusdash.io.storage.frames import ArrangedFrames

_SAFE_MAGNITUDES = 1e-30, 1e30
_SAMPLE_VALUES = 2**20


def within_single_precision(
    array: StoredArray, axes: Sequence[str], planes: Sequence[int], log: Reasoning
) -> ArrangedFrames:
    """The frames of `array`, rescaled by a power of ten if they need it. The first frames decide."""
    frames = ArrangedFrames(array, axes, planes)
    wide = array.dtype.kind in "fc" and np.finfo(array.dtype).bits > 32
    if len(frames.shape) == 2 or not (wide or array.dtype.kind in "iu"):
        return frames
    sample = _sample(array, axes)
    if not wide:
        log.note(_overflow(sample))
        return frames
    with np.errstate(over="ignore"):
        sizes = np.abs(sample[np.isfinite(sample) & (sample != 0)])
    typical = float(np.median(sizes)) if sizes.size else 1.0
    if _SAFE_MAGNITUDES[0] < typical < _SAFE_MAGNITUDES[1] or not 1e-300 < typical < 1e300:
        return frames
    exponent = -round(math.log10(typical))
    log.note(f"The values lie beyond single precision, and were multiplied by 1e{exponent}.")
    return ArrangedFrames(ScaledArray(array, 10.0**exponent), axes, planes)


def _sample(array: StoredArray, axes: Sequence[str]) -> np.ndarray:
    """The first frames of the middle plane, or of its centre. The outer planes are often empty."""
    most = dict.fromkeys(("depth", "lateral"), math.isqrt(_SAMPLE_VALUES))
    lengths = [min(n, most.get(axis, 1)) for axis, n in zip(axes, array.shape, strict=True)]
    time = axes.index("time")
    lengths[time] = min(array.shape[time], 32, _SAMPLE_VALUES // math.prod(lengths))
    starts = [
        (n - length) // 2 if axis in SPATIAL_AXES else 0
        for axis, n, length in zip(axes, array.shape, lengths, strict=True)
    ]
    return array.read(tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True)))


def _overflow(sample: np.ndarray) -> str:
    bounds, kind = np.iinfo(sample.dtype), sample.dtype.name
    if (share := float((sample == bounds.max).mean())) > 0.005:
        return (
            f"{share:.1%} of the first frames' values are the largest that {kind} holds, and may be clipped."
        )
    # Power is positive, so a few values near the most negative one have wrapped around.
    negative = sample[sample < 0]
    if 0 < negative.size < sample.size / 4 and np.median(negative) < bounds.min / 2:
        return f"Some values seem to have overflowed {kind} and turned negative. Save the data as floats."
    return ""
