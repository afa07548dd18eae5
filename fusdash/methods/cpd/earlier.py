"""Reads chosen components back from an earlier decomposition."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.methods.clutter import ClutterParameters
from fusdash.methods.cpd.compression import AXES
from fusdash.model import InputError, Recording, Result


def earlier_decomposition(previous: Result | None, recording: Recording) -> Result:
    """`previous`, once it is known to be a CPD that fits `recording`."""
    if previous is None or previous.method != "cpd":
        raise InputError(
            "Components come from an earlier CPD, but none was given. Start from that result's page, or "
            "pass it as `previous`."
        )
    origin = previous.origin
    same_ensemble = recording.kind != "compound" or origin.ensemble == recording.ensemble
    if (origin.kind, tuple(origin.shape)) != (
        recording.kind,
        tuple(recording.data.shape),
    ) or not same_ensemble:
        raise InputError(
            f"The earlier CPD is of '{origin.name}', whose size or ensemble differs from this recording's. "
            "Choose a CPD of this recording."
        )
    return previous


def component_indices(result: Result, names: Sequence[str]) -> list[int]:
    """Where the named components lie in the result's arrays. A bare number names a component too."""
    known = [component.name for component in result.components]
    wanted = dict.fromkeys(f"component_{name}" if name.isdigit() else name for name in names)
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"The CPD has no '{unknown[0]}'. Choose from {known[0]} to {known[-1]}.")
    return [known.index(name) for name in wanted]


def central_factors(result: Result) -> tuple[np.ndarray, ...]:
    """The factors (component, length) of each cluster's most central member."""
    return tuple(result.arrays[f"central_{axis}"].astype(float) for axis in AXES[result.origin.kind])


def clutter_parameters(result: Result, replace_bursts: bool) -> ClutterParameters:
    """The filter behind a CPD of compound frames. Its components fit no other."""
    values = {
        name: value for name, value in result.parameters.items() if name in ClutterParameters.model_fields
    }
    # The automatic filter of fusdash 1 was a plain cut, which its results state only in words.
    if values["clutter"] == "auto" and (cut := re.search(r"the largest (\d+) of (\d+)", result.description)):
        values |= {"clutter": "fixed", "tissue_fraction": int(cut[1]) / int(cut[2]), "noise_fraction": 0}
    return ClutterParameters.model_validate(values | {"replace_bursts": replace_bursts})
