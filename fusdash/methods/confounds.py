"""What a method should allow for and not report: confounding signals, and bad frames."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fusdash.methods.base import Parameters, setting
from fusdash.methods.motion import measure_motion
from fusdash.methods.region_series import region_series
from fusdash.methods.regressors import coverage_warnings, find_regressors, regressor_series
from fusdash.model import InputError, Recording, Regressor
from fusdash.model.wording import counted
from fusdash.numerics.preprocessing.bursts import find_bursts
from fusdash.numerics.preprocessing.compcor import VARIABLE_SHARE, compcor, most_variable
from fusdash.numerics.spatial.regions import roi_weights

MOTION = "motion"
_COMPCOR = "CompCor "
_MANY_BAD_FRAMES = 0.2


class SignalConfounds(Parameters):
    confounds: tuple[str, ...] = setting(
        (),
        "Confounds",
        "Continuous signals or regions whose effect is removed. 'motion' is the images' motion.",
        choices="regressors",
    )
    compcor: int = setting(
        0,
        "CompCor components",
        "The number of noise time courses to find and remove.",
        ge=0,
        le=50,
        only_for="pdi",
    )
    compcor_roi: str | None = setting(
        None,
        "CompCor region",
        "An ROI that holds only noise. If left empty, the most variable pixels are used.",
        advanced=True,
        choices="regions",
        only_for="pdi",
    )


class ConfoundParameters(SignalConfounds):
    bad_frames: Literal["recorded", "detect", "keep"] = setting(
        "recorded",
        "Bad frames",
        "Leave out the frames that an earlier step replaced (recorded), also those that the quality page "
        "marks (detect), or none (keep).",
        advanced=True,
    )


@dataclass(frozen=True, eq=False)
class Nuisance:
    names: tuple[str, ...]
    values: np.ndarray  # (time, confound), each with zero mean and unit variance
    bad: np.ndarray  # (time,): the frames to censor
    warnings: tuple[str, ...]
    description: str  # sentences for the methods paragraph; empty if there is nothing to allow for


def nuisance(recording: Recording, parameters: SignalConfounds) -> Nuisance:
    """The confounds and bad frames of power Doppler images or region series."""
    recording = with_derived_confounds(recording, parameters)
    given = [each.name for each in find_regressors(recording, _patterns(recording, parameters))]
    derived = [
        each.name for each in recording.regressors if parameters.compcor and each.name.startswith(_COMPCOR)
    ]
    names = list(dict.fromkeys([*given, *derived]))
    values = regressor_series(recording, names)
    varies = np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)
    warnings = coverage_warnings(recording, given)
    if constant := [name for name, used in zip(names, varies, strict=True) if not used]:
        warnings.append(f"These confounds never change, and were left out: {', '.join(constant)}.")
    values = values[:, varies]

    sentences = []
    if used := [name for name in given if name not in constant]:
        sentences.append(f"The confounds were {', '.join(used)}.")
    if derived:
        roi = parameters.compcor_roi
        place = f"region {roi}" if roi else f"the {VARIABLE_SHARE:.0%} most variable pixels"
        sentences.append(
            f"CompCor (Behzadi et al. 2007) gave {counted(len(derived), 'confound')} from {place}."
        )
    bad = _bad_frames(recording, parameters)
    if bad.any():
        sentences.append(f"{bad.sum()} of {len(bad)} frames were bad, and were left out.")
    if bad.mean() > _MANY_BAD_FRAMES:
        warnings.append(f"{bad.mean():.0%} of the frames are bad and were left out. Check the quality page.")
    return Nuisance(
        names=tuple(name for name in names if name not in constant),
        values=(values - values.mean(axis=0)) / values.std(axis=0),
        bad=bad,
        warnings=tuple(warnings),
        description=" ".join(sentences),
    )


def confound_regions(recording: Recording, parameters: SignalConfounds) -> set[str]:
    """The regions that serve as confounds, and so are no subject of the analysis."""
    signals = {regressor.name for regressor in recording.regressors}
    named = {*(set(parameters.confounds) - signals), parameters.compcor_roi if parameters.compcor else None}
    return {name for name in recording.regions if name in named}


def with_derived_confounds(recording: Recording, parameters: SignalConfounds) -> Recording:
    """`recording` with the confounds that come from its own frames as regressors, unless it has them already.

    The runner calls this while the recording still has all its regions.
    """
    have, added = [regressor.name for regressor in recording.regressors], []
    if regions := [name for name in recording.regions if name in parameters.confounds and name not in have]:
        series = region_series(recording.with_regions(regions))
        added += [
            Regressor(name, y, recording.times_s) for name, y in zip(regions, series.values.T, strict=True)
        ]
    is_measured = any(name == MOTION or name.startswith(f"{MOTION}_") for name in [*have, *regions])
    if MOTION in parameters.confounds and not is_measured and recording.kind != "regions":
        if not (measured := measure_motion(recording).regressors(recording.times_s)):
            raise InputError(
                "The frames show too few vessels to measure their motion. Take 'motion' out of the "
                "confounds, or add motion estimates under Stimulus."
            )
        added += measured
    if parameters.compcor and not any(name.startswith(_COMPCOR) for name in have):
        added += _compcor(recording, parameters)
    return replace(recording, regressors=(*recording.regressors, *added))


def _patterns(recording: Recording, parameters: SignalConfounds) -> list[str]:
    have = {regressor.name for regressor in recording.regressors}
    is_group = MOTION not in have and any(name.startswith(f"{MOTION}_") for name in have)
    return [f"{MOTION}_*" if name == MOTION and is_group else name for name in parameters.confounds]


def _bad_frames(recording: Recording, parameters: SignalConfounds) -> np.ndarray:
    choice = parameters.bad_frames if isinstance(parameters, ConfoundParameters) else "keep"
    bad = np.isin(np.arange(recording.sample_count), () if choice == "keep" else recording.bad_frames)
    return bad | find_bursts(recording.data, recording.sample_rate_hz) if choice == "detect" else bad


def _compcor(recording: Recording, parameters: SignalConfounds) -> list[Regressor]:
    if recording.kind == "regions":
        raise InputError(
            "CompCor needs pixels, but these are region series. Give regions of noise as confounds."
        )
    good = ~_bad_frames(recording, parameters)
    if (name := parameters.compcor_roi) is None:
        mask = most_variable(recording.data, good)
    else:
        mask = roi_weights(recording.with_regions([name]).rois[0], recording.space.shape) > 0
    courses = compcor(recording.data, mask, parameters.compcor, good)
    if courses.shape[1] < parameters.compcor:
        raise InputError(
            f"The pixels for CompCor hold only {counted(courses.shape[1], 'independent time course')}. "
            "Ask for fewer components, or choose a larger region."
        )
    return [Regressor(f"{_COMPCOR}{i}", y, recording.times_s) for i, y in enumerate(courses.T, 1)]
