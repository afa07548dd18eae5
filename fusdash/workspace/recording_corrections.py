"""A recording as it is after the user's corrections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusdash.model import Events, Grid, InputError, Recording, Regressor, Space, Truth
from fusdash.model.flips import Axis, flip_frames, flip_images
from fusdash.model.space import as_affine
from fusdash.workspace.annotations import Corrections


def corrected(imported: Recording, corrections: Corrections) -> Recording:
    """All corrections but the added regressors. ROIs and events are stored as corrected, and stay."""
    flips, images = corrections.flips, imported.power_doppler
    recording = replace(
        imported,
        data=flip_frames(imported.data, flips),
        power_doppler=None if images is None else flip_frames(images, flips),
        rate_hz=corrections.rate_hz or imported.rate_hz,
        ensemble_period_s=corrections.ensemble_period_s or imported.ensemble_period_s,
        region_names=corrections.region_names or imported.region_names,
        space=corrections.space or imported.space,
    )
    clutter, speed = imported.clutter, recording.rate_hz / imported.rate_hz
    kept = (one for one in imported.regressors if one.name not in corrections.removed_regressors)
    return replace(
        recording,
        regressors=tuple(following_rate(one, imported.sample_rate_hz, recording) for one in kept),
        clutter=clutter and replace(clutter, motion_hz=clutter.motion_hz * speed),
        truth=imported.truth and _corrected_truth(imported.truth, imported, recording, flips),
    )


def following_rate(regressor: Regressor, earlier_rate_hz: float, recording: Recording) -> Regressor:
    """A regressor with a value for each frame stays with its frames. Any other has a clock of its own."""
    count = recording.sample_count
    if (
        earlier_rate_hz != recording.sample_rate_hz
        and len(regressor.times_s) == count
        and np.allclose(regressor.times_s * earlier_rate_hz, np.arange(count), rtol=0, atol=0.01)
    ):
        return replace(regressor, times_s=recording.times_s)
    return regressor


def stretched(events: Events, factor: float) -> Events:
    """The events on the same frames, when each frame lasts `factor` times as long."""
    return replace(
        events,
        onsets_s=np.multiply(events.onsets_s, factor).tolist(),
        durations_s=np.multiply(events.durations_s, factor).tolist(),
    )


def with_voxel_size(space: Space, size_mm: Sequence[float]) -> Space:
    """The space with steps of ([plane,] depth, lateral) mm. Directions and the first voxel's place stay."""
    if len(size_mm) != len(space.shape) or not all(0 < size < np.inf for size in size_mm):
        raise InputError("The pixel size must be a positive number along each axis. Give it in mm.")
    affine = np.array(space.affine or Space.from_grid(Grid((1.0, 1.0))).affine)
    steps = affine[:3, 3 - len(size_mm) : 3]
    steps *= np.divide(size_mm, np.linalg.norm(steps, axis=0))
    return replace(space, affine=as_affine(affine))


def _corrected_truth(truth: Truth, before: Recording, after: Recording, flips: Sequence[Axis]) -> Truth:
    renamed = dict(zip(before.region_names, after.region_names, strict=True))
    return replace(
        truth,
        maps={source: flip_images(values, flips) for source, values in truth.maps.items()},
        hrfs={
            source: {renamed.get(region, region): hrf for region, hrf in hrfs.items()}
            for source, hrfs in truth.hrfs.items()
        },
        hrf_step_s=truth.hrf_step_s * before.sample_rate_hz / after.sample_rate_hz,
    )
