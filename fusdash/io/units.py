"""Units of time and length, as files spell them."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

Quantity = TypeVar("Quantity", float, np.ndarray)

FRAMES = "frame"  # stands for a unit where times count frames
_MILLIMETRES = {
    "m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6,
    "meter": 1000.0, "centimeter": 10.0, "millimeter": 1.0, "micrometer": 1e-3, "nanometer": 1e-6,
}  # fmt: skip
_SPELLINGS = {
    "ns": "ns nanosecond nanoseconds",
    "us": "us µs μs usec microsecond microseconds",
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hour hours",
    "d": "d day days",
    FRAMES: "frame frames sample samples index idx",
}
_TIME_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# As a multiplier and a divisor, since 300 / 1000 is 0.3 where 300 * 0.001 need not be.
_SECONDS = {
    "ns": (1, 1e9),
    "us": (1, 1e6),
    "ms": (1, 1e3),
    "s": (1, 1),
    "min": (60, 1),
    "h": (3600, 1),
    "d": (86400, 1),
}


def time_unit(spelling: str) -> str | None:
    """The symbol of a unit of time, or `FRAMES`. An epoch, as in "seconds since 2024", is passed over."""
    return _TIME_UNITS.get(spelling.lower().partition(" since ")[0].strip())


def millimetres(spelling: object) -> float | None:
    """How many millimetres a unit of length has."""
    # ImageJ's header is ASCII, so it spells out the micro sign.
    word = str(spelling).strip().lower().replace("\\u00b5", "u").replace("metre", "meter")
    return _MILLIMETRES.get(word.removesuffix("s") if len(word) > 3 else word)


def to_seconds(values: Quantity, unit: str | None) -> Quantity:
    """`values` in a unit from `time_unit` other than `FRAMES`. Without one, they are seconds already."""
    multiplier, divisor = _SECONDS[unit or "s"]
    return values if multiplier == divisor else values * multiplier / divisor
