"""Reasons to doubt the result of any blind method, and what to try."""

from __future__ import annotations

import numpy as np

from fusdash.methods.blind.estimate import BlindEstimate, source_title
from fusdash.methods.region_series import RegionSeries
from fusdash.model.wording import counted
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.deconvolution.sharing import Sharing
from fusdash.numerics.hrf.gamma import PRIORS

NO_RELIABLE_SOURCE = "There is no reliable source"
LEAST_STABILITY = 0.7
_LEVEL = 0.02
_IDENTICAL_R = 1 - 1e-9
# Of the variance that the sources explain in the region that follows them best.
_LEAST_RELATIVE_SHARE = 0.05


def nothing_shared(sharing: Sharing) -> list[str]:
    if sharing.sharing_p > _LEVEL:
        cause = f"the regions have no more in common than unrelated series (p = {sharing.sharing_p:.2f})"
    elif sharing.slowness_p > _LEVEL:
        cause = f"what the regions share looks like white noise (p = {sharing.slowness_p:.2f})"
    else:
        return []
    return [
        f"{NO_RELIABLE_SOURCE}: {cause}. Do not interpret these sources or HRFs. "
        "Choose regions that respond, or record for longer."
    ]


def unstable_sources(estimate: BlindEstimate) -> dict[str, str]:
    """A warning for each source, by its name, that has no events or does not come back in refits."""
    warnings = {}
    for name, task in estimate.named_tasks.items():
        if not len(task.events):
            warnings[name] = (
                f"{source_title(name)} has no events, so its HRFs mean little. The data hold fewer sources "
                "than you asked for, or two sources reach these regions too much alike to be separated."
            )
        elif task.stability is not None and task.stability < LEAST_STABILITY:
            warnings[name] = (
                f"{source_title(name)} is unstable: it changes when some regions are left out (stability "
                f"{task.stability:.2f}, where 1 is best). Do not rely on it. Add regions that respond, or "
                "further runs of the same animal."
            )
    return warnings


def either_sign(estimate: BlindEstimate) -> list[str]:
    """A source that is off as long as it is on fits as well upside down, if as many regions fall as rise."""
    warnings = []
    for name, task in estimate.named_tasks.items():
        areas, skewness = task.hrfs.sum(axis=0), np.mean(standardise(task.course) ** 3)
        if len(task.events) and abs(skewness) < 1 and areas.sum() < np.abs(areas).sum() / 4:
            warnings.append(
                f"{source_title(name)} may be upside down: about as many regions fall with it as rise, and "
                "the data fit both signs. Check its sign against a region that you know to rise."
            )
    return warnings


def wrong_count(estimate: BlindEstimate) -> list[str]:
    asked, suggested = len(estimate.tasks), estimate.suggested_sources
    if suggested is None or suggested == asked:
        return []
    remedy = "Leave the number of sources empty, and it is found from the data."
    if suggested > asked:
        return [
            f"The data suggest {suggested} sources, not {asked}, so this result may mix several. {remedy}"
        ]
    return [
        f"The data support only {counted(suggested, 'source')}, not {asked}. "
        f"Do not interpret the weakest. {remedy}"
    ]


def long_frames(hrfs: HrfModel) -> list[str]:
    if hrfs.resolved:
        return []
    remedy = "" if hrfs.prior == PRIORS["slow"] else " For fMRI or primates, choose the slow prior."
    return [
        f"Frames {1 / hrfs.rate_hz:.3g} s apart are too slow to resolve HRFs that peak near "
        f"{hrfs.typical_peak_s:.1f} s. Do not rely on their latencies or widths.{remedy}"
    ]


def outside_prior(peaks_s: np.ndarray, hrfs: HrfModel) -> list[str]:
    low, high = hrfs.prior.peak_range_s
    if not (peaks_s.min() > high or peaks_s.max() < low):
        return []
    return [
        f"Every HRF peaks outside the {low:g} to {high:g} s that the prior expects, so the timing is "
        "doubtful. Check the frame rate and the kind of HRF."
    ]


def copies(series: RegionSeries) -> list[str]:
    unit = standardise(series.values)
    same = np.triu(np.abs(unit.T @ unit) / len(unit) > _IDENTICAL_R, 1)
    return [
        f"Region '{series.names[copy]}' is a copy of '{series.names[same[:, copy].argmax()]}', so their "
        "noise passes for a shared source. Leave one out under Regions."
        for copy in np.flatnonzero(same.any(axis=0))
    ]


def silent_regions(explained: np.ndarray) -> np.ndarray:
    """Which regions the sources hardly reach, from the share (region,) of variance that they explain."""
    return (explained < _LEAST_RELATIVE_SHARE * explained.max()) & (explained.max() > 0)
