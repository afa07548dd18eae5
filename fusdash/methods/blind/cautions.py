"""Warnings that hold for any blind method."""

from __future__ import annotations

import numpy as np

from fusdash.methods.blind.estimate import BlindEstimate, standardise
from fusdash.methods.blind.gammas import Gammas
from fusdash.methods.region_series import RegionSeries
from fusdash.numerics.hrf.gamma import PRIORS, Prior

_IDENTICAL_R = 1 - 1e-9
# Of the variance that the sources explain in the region that follows them best.
_LEAST_RELATIVE_SHARE = 0.05


def cautions(estimate: BlindEstimate, series: RegionSeries, prior: Prior, explained: np.ndarray) -> list[str]:
    """`explained` (region,) is the share of each region's variance that the task sources account for."""
    return [
        *_empty_sources(estimate),
        *_long_frames(series.rate_hz, prior),
        *_copies(series),
        *_silent(series.names, explained),
    ]


def _empty_sources(estimate: BlindEstimate) -> list[str]:
    return [
        f"{name} has no events, so its HRFs mean little. The data hold fewer sources than you asked for, or "
        "two reach these regions too much alike to be parted."
        for name, task in estimate.named_tasks.items()
        if not len(task.events)
    ]


def _long_frames(rate_hz: float, prior: Prior) -> list[str]:
    gammas = Gammas(prior, rate_hz, prior.length_s)
    if gammas.resolved:
        return []
    remedy = "" if prior == PRIORS["slow"] else " For fMRI or primates, choose the slow prior."
    return [
        f"Frames {1 / rate_hz:.3g} s apart are too slow to resolve HRFs that peak near "
        f"{gammas.typical_peak_s:.1f} s. Do not rely on their latencies or widths.{remedy}"
    ]


def _copies(series: RegionSeries) -> list[str]:
    unit = standardise(series.values)
    same = np.triu(np.abs(unit.T @ unit) / len(unit) > _IDENTICAL_R, 1)
    return [
        f"Region '{series.names[copy]}' is a copy of '{series.names[same[:, copy].argmax()]}', so their "
        "noise passes for a shared source. Leave one out under Regions."
        for copy in np.flatnonzero(same.any(axis=0))
    ]


def _silent(names: tuple[str, ...], explained: np.ndarray) -> list[str]:
    silent = [f"'{names[i]}'" for i in np.flatnonzero(explained < _LEAST_RELATIVE_SHARE * explained.max())]
    if not silent or explained.max() <= 0:
        return []
    return [f"The sources explain next to nothing of {', '.join(silent)}. Do not interpret the HRFs there."]
