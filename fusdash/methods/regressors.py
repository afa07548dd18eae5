"""A recording's continuous signals, at the times of its frames."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from fusdash.model import InputError, Recording, Regressor
from fusdash.numerics.preprocessing.resampling import resample

# Gaps of less than this share of the frames pass without a warning.
_NEGLIGIBLE_SHARE = 0.01


def find_regressors(recording: Recording, names: Sequence[str]) -> list[Regressor]:
    """The named regressors, each once. A name that none has may be a pattern, such as `motion_*`."""
    by_name = {regressor.name: regressor for regressor in recording.regressors}
    found: list[str] = []
    for name in names:
        matches = [name] if name in by_name else [known for known in by_name if fnmatchcase(known, name)]
        if not matches:
            remedy = (
                f"Choose among these: {', '.join(by_name)}."
                if by_name
                else "Add one under Stimulus, or give a file of regressors."
            )
            raise InputError(f"'{recording.name}' has no continuous signal '{name}'. {remedy}")
        found += matches
    return [by_name[name] for name in dict.fromkeys(found)]


def regressor_series(recording: Recording, names: Sequence[str]) -> np.ndarray:
    """The regressors (time, regressor) that `find_regressors` gives for `names`, without aliasing."""
    regressors = find_regressors(recording, names)
    series = np.empty((recording.sample_count, len(regressors)))
    for column, regressor in zip(series.T, regressors, strict=True):
        if uncovered_frames(recording, regressor).all():
            raise InputError(
                f"'{regressor.name}' runs from {regressor.times_s[0]:.6g} to {regressor.times_s[-1]:.6g} s, "
                f"outside the recording's {recording.duration_s:.6g} s. "
                "Give its times in seconds from the first frame."
            )
        column[:] = resample(regressor.values, regressor.times_s, len(column), recording.sample_rate_hz)
    return series


def uncovered_frames(recording: Recording, regressor: Regressor) -> np.ndarray:
    """Which frames (time,) have no sample of `regressor` near them, so that its value there is a guess."""
    times_s = regressor.times_s[np.isfinite(regressor.values)]
    reach_s = 0.99 * max(1 / recording.sample_rate_hz, float(np.median(np.diff(regressor.times_s))))
    nearest_s = times_s[np.searchsorted((times_s[1:] + times_s[:-1]) / 2, recording.times_s)]
    return np.abs(nearest_s - recording.times_s) > reach_s


def coverage_warnings(recording: Recording, names: Sequence[str]) -> list[str]:
    shares = {
        each.name: uncovered_frames(recording, each).mean() for each in find_regressors(recording, names)
    }
    return [
        f"'{name}' has no values during {share:.0%} of the recording, and was interpolated or held there. "
        "Check its times, or crop the recording to the period that it covers."
        for name, share in shares.items()
        if share > _NEGLIGIBLE_SHARE
    ]
