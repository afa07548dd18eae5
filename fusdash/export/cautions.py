"""What a reader should know beside a result's answer, sorted by how much it matters."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fusdash.model import InputError, Recording, Result, Roi, Space
from fusdash.workspace import ResultEntry, UserSpace


@dataclass(frozen=True)
class Cautions:
    warnings: list[str]  # reasons to doubt the answer, the gravest first
    notes: list[str]
    reading: list[str]  # from reading the files
    changes: list[str] = field(default_factory=list)  # to the recording, since the result was made


def cautions_of(result: Result, recording: Recording | None = None, is_flipped: bool = False) -> Cautions:
    """Release 1 mixed the notes from reading with the warnings. Only its `recording` can tell them apart."""
    from_files = {*result.origin.notes, *(recording.notes if recording else ())}
    changes = _changes(result, recording, is_flipped) if recording else []
    return Cautions(
        warnings=[text for text in result.warnings if text not in from_files],
        notes=list(result.notes),
        reading=[text for text in result.warnings if text in from_files],
        changes=changes,
    )


def stored_cautions(space: UserSpace, entry: ResultEntry) -> Cautions:
    result = space.results.open(entry.id)
    try:
        recording = space.recordings.open(entry.recording_id)
    except InputError:
        return cautions_of(result)
    return cautions_of(result, recording, bool(space.recordings.flips_since(entry)))


def _changes(result: Result, recording: Recording, is_flipped: bool) -> list[str]:
    origin = result.origin
    changed = {
        "frame rate": not np.isclose(origin.sample_rate_hz, recording.sample_rate_hz, rtol=1e-9, atol=0),
        "stimulus": origin.events != recording.events,
        "orientation": is_flipped,
        "pixel size": _pixel_size(origin.space) != _pixel_size(recording.space),
    }
    # Only a method with this parameter averages regions. Left empty, it takes all that there are.
    if "regions" in result.parameters:
        used, names = set(origin.region_colors), set(recording.regions)
        differ = not used <= names if result.parameters["regions"] else used != names
        if origin.kind == "regions":
            changed["region names"] = differ
        else:
            outlines = set(map(_outline, recording.rois))
            changed["ROIs"] = differ or (not is_flipped and not set(map(_outline, origin.rois)) <= outlines)
    return [name for name, has_changed in changed.items() if has_changed]


def _pixel_size(space: Space) -> list[float]:
    """In mm, and empty if it is not known. A flip may change its last digits."""
    return [] if space.voxel_mm is None else space.voxel_mm[-len(space.shape) :].round(9).tolist()


def _outline(roi: Roi) -> tuple[object, ...]:
    """All that decides its time course. A new colour changes no number."""
    return roi.name, roi.shape, roi.points, roi.weights, roi.planes
