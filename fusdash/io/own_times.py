"""The times of a vector that has another rate than the frames, from the variables beside it."""

from __future__ import annotations

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents, leaf
from fusdash.io.units import FRAMES, time_unit, to_seconds


def is_time_name(name: str) -> bool:
    """Such as t, timestamps, t_opt or pupil_time."""
    last = name.rpartition(".")[2]
    words = names.split_words(last)[0] or [""]
    return "".join(words) in names.TIME or words[0] in names.TIME or words[-1] in names.TIME


def own_times(contents: Contents, name: str, count: int) -> np.ndarray | None:
    """In seconds, from rising times of the same length, or else from a rate that bears its name."""
    parent, own = name.rpartition(".")[0], leaf(name)
    fitting = [
        other
        for other, array in contents.arrays.items()
        if other != name and array.long_axes == (count,) and array.dtype.kind != "c" and is_time_name(other)
    ]
    for other in sorted(
        fitting, key=lambda other: (own not in leaf(other), other.rpartition(".")[0] != parent)
    ):
        times = contents.arrays[other].values().ravel().astype(float)
        unit = time_unit(contents.text(f"{other}.units")) or names.split_unit(other.rpartition(".")[2])[1]
        if unit != FRAMES and np.isfinite(times).all() and (times[1:] > times[:-1]).all():
            contents.used.add(other)
            return to_seconds(times, unit)
    rates = (other for other in contents.arrays if any(leaf(other) in (own + r, r + own) for r in names.RATE))
    rate = next((rate for other in rates if (rate := contents.number(other) or 0) > 0), None)
    return None if rate is None else np.arange(count) / rate
