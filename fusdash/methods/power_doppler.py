"""The power Doppler images of a recording, which most methods work on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fusdash.methods.base import Context, Progress, Transform, ignore_progress
from fusdash.methods.clutter import ClutterDesign, ClutterParameters, design_filter, replacement_sentences
from fusdash.model import ClutterRecord, Frames, Recording
from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import Ensemble
from fusdash.numerics.doppler.power import Autocorrelation, autocorrelation, mean_frequency

OUTDATED_IMAGES = (
    "These power Doppler images were made by fusdash 1, which did not check for moving tissue. "
    "You can compute them again on the recording's Quality page."
)


@dataclass(frozen=True, eq=False)
class DopplerImages:
    power: np.ndarray  # (time, depth, lateral)
    frequency_hz: np.ndarray  # (depth, lateral): the mean over quiet ensembles
    flow_share: np.ndarray  # (depth, lateral): how much of the power has that frequency
    record: ClutterRecord
    replaced: tuple[int, ...]


def doppler_images(design: ClutterDesign, context: Context) -> DopplerImages:
    # It brings in SciPy, which a page that only opens stored images should not wait for.
    from fusdash.numerics.preprocessing.cleaning import interpolate_frames

    count, shape = len(design.ensembles), design.ensembles.frames.shape[1:]
    power, ranks, motion = np.empty((count, *shape), np.float32), np.empty(count, int), np.empty(count)
    total, lag_one, noise_lag_one = np.zeros(power[0].size), np.zeros(power[0].size, complex), []
    with design.ensembles.map(partial(_measure, design.filter), context.map) as measured:
        for index, (own, ranks[index], motion[index]) in enumerate(measured):
            power[index] = own.power.reshape(shape)
            if ranks[index] <= design.highest_rank and own.lag_one.any():
                total += np.fmax(own.power, 0)
                lag_one += own.lag_one
                noise_lag_one.append(own.noise_lag_one)
            context.progress("Filtering clutter", (index + 1) / count)
    record, replaced = design.record(ranks, motion), design.replaced(ranks)
    interpolate_frames(power, np.flatnonzero(replaced))
    with np.errstate(invalid="ignore", divide="ignore"):
        frequency, share = mean_frequency(lag_one / total, complex(np.mean(noise_lag_one or [0])))
    frequency_hz = (frequency * design.rate_hz).reshape(shape).astype(np.float32)
    return DopplerImages(
        power, frequency_hz, share.reshape(shape), record, tuple(np.flatnonzero(replaced).tolist())
    )


def _measure(clutter: ClutterFilter, ensemble: Ensemble) -> tuple[Autocorrelation, int, float]:
    return autocorrelation(clutter, ensemble), *clutter.tissue_of(ensemble.svd)


def as_power_doppler(recording: Recording, progress: Progress | None = None) -> Recording:
    """A compound recording as its power Doppler stack, by the default clutter filter; any other unchanged."""
    if recording.kind != "compound":
        return recording
    if recording.power_doppler is None:
        return _filtered(recording, ClutterParameters(), Context(progress=progress or ignore_progress))
    return as_stack(recording, recording.power_doppler, recording.clutter, recording.bad_frames)


def as_stack(
    recording: Recording, images: Frames, record: ClutterRecord | None, replaced: tuple[int, ...]
) -> Recording:
    """A compound recording with `images` in place of its frames. Images of format 1 have no `record`."""
    clutter = (
        record.description if record else "an SVD clutter filter whose threshold was chosen from the data"
    )
    made = f"Power Doppler images were made from ensembles of {recording.ensemble} compound frames"
    return replace(
        recording,
        data=images,
        rate_hz=recording.sample_rate_hz,
        ensemble=None,
        ensemble_period_s=None,
        power_doppler=None,
        clutter=record,
        bad_frames=replaced,
        steps=(
            *recording.steps,
            f"{made}, after {clutter}.",
            *replacement_sentences(replaced, recording.sample_count),
        ),
        notes=(*recording.notes, *(record.warnings if record else [OUTDATED_IMAGES])),
    )


def _filtered(recording: Recording, parameters: ClutterParameters, context: Context) -> Recording:
    context.progress("Choosing the clutter filter", 0.0)
    images = doppler_images(design_filter(recording, parameters), context)
    return as_stack(recording, images.power, images.record, images.replaced)


TRANSFORM = Transform(
    name="power-doppler",
    title="Compute the images",
    question="Makes a new power Doppler recording from the compound frames, with a filter of your choice.",
    parameters=ClutterParameters,
    kinds=("compound",),
    apply=lambda recording, parameters, context: replace(
        _filtered(recording, parameters, context), name=f"{recording.name} (power Doppler)"
    ),
)
