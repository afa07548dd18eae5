"""Continuous signals that were recorded beside the images, such as running speed, pupil size or calcium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Regressor:
    """A continuous signal on its own clock, such as running speed.

    Parameters
    ----------
    name : str
        By which methods take it, as one of their `inputs` or `confounds`.
    values : array_like
        One for each time; NaN where one is missing.
    times_s : array_like
        Rising, in seconds from the recording's first frame.
    unit : str, optional

    Examples
    --------
    >>> speed = fusdash.Regressor("speed", np.zeros(3000), np.arange(3000) / 30, "cm/s")
    """

    name: str
    values: np.ndarray  # (sample,); NaN where one is missing
    times_s: np.ndarray  # (sample,)
    unit: str = ""

    def __post_init__(self) -> None:
        try:
            values, times_s = (np.asarray(each, dtype=float) for each in (self.values, self.times_s))
        except (TypeError, ValueError):
            raise InputError(f"Regressor '{self.name}' holds something other than numbers.") from None
        if values.ndim != 1 or values.shape != times_s.shape or np.isfinite(values).sum() < 2:
            raise InputError(f"Regressor '{self.name}' needs two or more values, and one time for each.")
        if not (np.isfinite(times_s).all() and (np.diff(times_s) > 0).all()):
            raise InputError(f"The times of regressor '{self.name}' do not rise. Sort its rows by time.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "times_s", times_s)
