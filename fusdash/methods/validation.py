"""Checks of parameters and input, made before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any, get_origin

import numpy as np
from pydantic import ValidationError

from fusdash.methods.base import Operation, Parameters
from fusdash.model import InputError, Recording
from fusdash.model.recording import KIND_NAMES
from fusdash.model.typed_lists import split_list


def resolve_parameters(
    operation: Operation, values: Mapping[str, Any], preset: str | None = None
) -> Parameters:
    """The defaults, overridden by the preset, overridden by `values`, which may be text as typed."""
    if preset not in (None, "default", *operation.presets):
        known = ", ".join(["default", *operation.presets])
        raise InputError(f"{operation.name} has no preset '{preset}'. Choose one of these: {known}.")
    fields = operation.parameters.model_fields
    merged = {**operation.presets.get(preset or "", {}), **values}
    for name, value in merged.items():
        if name not in fields:
            known = ", ".join(fields) or "none"
            raise InputError(f"{operation.name} has no parameter '{name}'. Its parameters are: {known}.")
        if isinstance(value, str) and get_origin(fields[name].annotation) is tuple:
            merged[name] = split_list(value)
        elif isinstance(value, str) and not value.strip():
            merged[name] = None
        elif isinstance(value, np.generic | np.ndarray):
            merged[name] = value.tolist()
        if isinstance(merged[name], list | tuple):
            merged[name] = [str(item) if isinstance(item, Integral) else item for item in merged[name]]
    try:
        return operation.parameters(**merged)
    except ValidationError as error:
        raise InputError(" ".join(_explain(operation, fault) for fault in error.errors())) from None


def obstacle(operation: Operation, recording: Recording, *, flags: bool = False) -> str | None:
    """Why `operation` cannot run on `recording`, with the remedy; None if it can.

    With `flags`, the remedy is for the command line and Python, and not for the browser.
    """
    if recording.kind not in operation.kinds:
        wanted = " or a ".join(KIND_NAMES[kind] for kind in operation.kinds)
        found = KIND_NAMES[recording.kind]
        return f"{operation.title} needs a {wanted}, but this is a {found}. Choose another method."
    region_count = len(recording.regions)
    if region_count < operation.min_regions:
        remedy = (
            "Load more regions."
            if recording.kind == "regions"
            else "Pass --rois."
            if flags
            else "Draw ROIs in Explore."
        )
        needed = "a region" if operation.min_regions == 1 else f"at least {operation.min_regions} regions"
        return f"{operation.title} needs {needed}, but this recording has {region_count}. {remedy}"
    has_input = recording.regressors and "inputs" in operation.parameters.model_fields
    if operation.needs_events and not has_input and not recording.stimulus().any():
        return f"{operation.title} needs a stimulus, but no event lies within this recording. " + (
            "Pass --events." if flags else "Add one under Stimulus."
        )
    return None


def _explain(operation: Operation, fault: Mapping[str, Any]) -> str:
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if not fault["loc"]:
        return f"{reason}."
    name = fault["loc"][0]
    given = "empty" if fault["input"] is None else repr(fault["input"])
    title = operation.parameters.model_fields[name].title
    return f"{title} ({name}) is {given}. {reason.replace('Input should', 'It should')}."


def skipped_filter(rate_hz: float, cutoff_hz: float | None, kind: str = "low") -> list[str]:
    """The warning, if any, that a filter has no effect at this frame rate."""
    if cutoff_hz is None or cutoff_hz < rate_hz / 2:
        return []
    return [
        f"The {cutoff_hz:g} Hz {kind}-pass filter was skipped: at this frame rate the data hold nothing "
        f"above {rate_hz / 2:g} Hz."
    ]
