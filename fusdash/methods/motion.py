"""The motion of a recording's frames: measured, undone, and named as regressors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.methods.base import Progress, ignore_progress
from fusdash.model import InputError, Recording, Regressor, frame_blocks
from fusdash.numerics.preprocessing.motion import SMALLEST_IMAGE, Aligner, template_sample
from fusdash.numerics.spatial.images import swings_about_zero

_SHIFTS = ("motion_plane", "motion_depth", "motion_lateral")
_TURNS = ("motion_rotation", "motion_rotation_about_depth", "motion_rotation_about_lateral")


@dataclass(frozen=True, eq=False)
class Motion:
    """Of each body that moves on its own: a plane, a dense volume, or each plane of a sparse one."""

    shifts: np.ndarray  # (time, body, axis), in voxels; NaN where a frame could not be aligned
    turns_deg: np.ndarray  # (time, body, angle)

    def regressors(self, times_s: np.ndarray) -> list[Regressor]:
        """Each frame's mean over the bodies that could be aligned."""
        counts = np.isfinite(self.shifts[..., :1]).sum(axis=1)
        if (counts > 0).sum() < 2:
            return []
        shifts, turns = (
            (np.nansum(part, axis=1) / np.where(counts, counts, np.nan)).T
            for part in (self.shifts, self.turns_deg)
        )
        named = [
            *((name, values, "pixels") for name, values in zip(_SHIFTS[-len(shifts) :], shifts, strict=True)),
            *((name, values, "degrees") for name, values in zip(_TURNS, turns, strict=False)),
        ]
        return [Regressor(name, values, times_s, unit) for name, values, unit in named]


def measure_motion(
    recording: Recording, progress: Progress = ignore_progress, *, undo: bool = False
) -> Motion:
    """With `undo`, the frames, which must be a writable array, are moved back too."""
    space = recording.space
    if min(recording.image_shape) < SMALLEST_IMAGE:
        raise InputError(
            f"Motion can be measured only in images of {SMALLEST_IMAGE} pixels or more each way. "
            "Crop less, or leave it out."
        )
    body = space.shape if space.is_dense else recording.image_shape
    spacing = np.ones(len(body)) if space.voxel_mm is None else space.voxel_mm[-len(body) :]
    sample = template_sample(recording.data)
    if swings_about_zero(sample) or not (sample > 0).any():
        raise InputError(
            "Motion can be measured only in positive power, but these data have many negative values. "
            "Leave it out, or use the recording from before it was scaled."
        )
    aligners = {
        index: Aligner.for_sample(frames, spacing)
        for index, frames in enumerate(np.moveaxis(sample.reshape(len(sample), -1, *body), 1, 0))
        if (frames > 0).any()
    }
    motions = np.full((recording.sample_count, len(aligners), 3 * len(body) - 3), np.nan)
    for start, block in frame_blocks(recording.data):
        for time, frame in enumerate(block, start):
            progress("Correcting motion" if undo else "Measuring motion", time / len(motions))
            bodies = frame.reshape(-1, *body)
            for column, (index, aligner) in enumerate(aligners.items()):
                if (motion := aligner.motion(bodies[index])) is not None:
                    motions[time, column] = motion
                    if undo:
                        bodies[index] = aligner.undo(bodies[index], motion)
    return Motion(motions[..., : len(body)], np.degrees(motions[..., len(body) :]))
