"""Analysing some of a recording's regions."""

from __future__ import annotations

from dataclasses import replace

from fusdash.methods.base import Operation, Parameters, RegionParameters
from fusdash.model import InputError, Recording


def with_chosen_regions(recording: Recording, operation: Operation, parameters: Parameters) -> Recording:
    """`recording` with only the ROIs or series that `parameters` name, in the recording's order."""
    wanted = set(parameters.regions) if isinstance(parameters, RegionParameters) else set()
    if not wanted:
        return recording
    known = recording.regions
    if unknown := sorted(wanted - set(known)):
        raise InputError(
            f"'{recording.name}' has no region '{unknown[0]}'. Choose among these: {', '.join(known)}."
        )
    if len(wanted) < operation.min_regions:
        raise InputError(f"{operation.title} needs at least {operation.min_regions} regions. Choose more.")
    if recording.kind != "regions":
        return replace(recording, rois=tuple(roi for roi in recording.rois if roi.name in wanted))
    columns = [column for column, name in enumerate(known) if name in wanted]
    names = tuple(known[column] for column in columns)
    return replace(recording, data=recording.data[:][:, columns], region_names=names)
