"""Region series in the unit that their responses are reported in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusdash.methods.region_series import region_series
from fusdash.methods.region_tables import fit_table
from fusdash.model import Recording
from fusdash.numerics.preprocessing.cleaning import interpolate_frames


@dataclass(frozen=True, eq=False)
class Regions:
    names: tuple[str, ...]
    values: np.ndarray  # (time, region), about the mean
    unit: str
    mean: np.ndarray  # (region,), in the data's unit
    step: np.ndarray  # (region,): one `unit` in the data's unit
    offsets_s: tuple[float, ...]  # how long after a frame's time each region was sampled
    warnings: tuple[str, ...]

    def describe(self) -> str:
        return (
            "Each ROI's mean power was taken in percent of its mean over time. " if self.unit == "%" else ""
        )

    def fit_table(
        self, fits: Mapping[str, tuple[np.ndarray, np.ndarray]], times_s: np.ndarray
    ) -> pd.DataFrame:
        """The table `fit` in the data's own unit, from each model's response and drift (time, region)."""
        whole = {name: self.mean + self.step * (response + drift) for name, (response, drift) in fits.items()}
        table = fit_table(whole, self.names, times_s)
        table["response"] = np.concatenate(
            [(self.step * response).T.ravel() for response, _ in fits.values()]
        )
        table["data"] = np.tile((self.mean + self.step * self.values).T.ravel(), len(fits))
        return table


def scaled_regions(recording: Recording, bad: np.ndarray) -> Regions:
    """ROIs of a stack in percent, as brightness varies with depth. Imported series keep the user's unit."""
    series = region_series(recording, at_frame_times=False)
    values = series.values
    # So that the values of censored frames cannot change the mean.
    interpolate_frames(values, np.flatnonzero(bad))
    mean = values.mean(axis=0)
    in_percent = recording.kind != "regions" and bool((mean > values.std(axis=0)).all())
    step, unit = (mean / 100, "%") if in_percent else (np.ones_like(mean), "a.u.")
    return Regions(series.names, (values - mean) / step, unit, mean, step, series.offsets_s, series.warnings)
