"""Analysing some of a recording's regions."""

from __future__ import annotations

from fusdash.methods.base import Operation, Parameters, RegionParameters
from fusdash.methods.confounds import SignalConfounds, confound_regions, with_derived_confounds
from fusdash.model import InputError, Recording
from fusdash.model.wording import counted


def with_chosen_regions(recording: Recording, operation: Operation, parameters: Parameters) -> Recording:
    """`recording` with the regions that `parameters` name, or else with all that are no confounds."""
    wanted = set(parameters.regions) if isinstance(parameters, RegionParameters) else set()
    if isinstance(parameters, SignalConfounds) and (noise := confound_regions(recording, parameters)):
        wanted = (wanted or set(recording.regions)) - noise
        recording = with_derived_confounds(recording, parameters)
    elif not wanted:
        return recording
    fewest = max(operation.min_regions, recording.kind == "regions")
    if len(wanted) < fewest and wanted <= set(recording.regions):
        raise InputError(f"{operation.title} needs at least {counted(fewest, 'region')}. Choose more.")
    return recording.with_regions(wanted)
