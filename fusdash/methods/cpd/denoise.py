"""Removes chosen CPD components from a recording, which gives a new power Doppler stack."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Parameters, Transform, setting
from fusdash.methods.clutter import (
    ClutterParameters,
    design_filter,
    replacement_sentences,
    replacement_warnings,
)
from fusdash.methods.cpd.earlier import (
    central_factors,
    clutter_parameters,
    component_indices,
    earlier_decomposition,
)
from fusdash.methods.power_doppler import as_stack
from fusdash.model import Frames, InputError, Recording, Result
from fusdash.model.frames import LazyFrames
from fusdash.model.recording import fingerprint
from fusdash.numerics.decomposition.slices import as_images, at_frame_times
from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import Ensemble
from fusdash.numerics.doppler.spectra import magnitude_spectra
from fusdash.numerics.preprocessing.bursts import find_bursts
from fusdash.numerics.preprocessing.cleaning import interpolate_frames

# A cluster this congruent with one already in the refit is that source again, as other restarts saw it.
_VARIANT = 0.5
_MOST_BYTES_IN_MEMORY = 64 * 2**20
_NOTHING_TO_REMOVE = "No component is chosen. Choose those to remove, or label them as artifacts."


class DenoiseParameters(Parameters):
    components: tuple[str, ...] = setting(
        (), "Components to remove", "Those of the CPD that are artifacts.", choices="components"
    )
    replace_bursts: bool = setting(
        True, "Replace bursts of movement", ClutterParameters.model_fields["replace_bursts"].description or ""
    )


@dataclass(frozen=True, eq=False)
class _Terms:
    """What to subtract, as factors (component, length) with the weights folded into the time courses."""

    first: np.ndarray
    second: np.ndarray
    courses: np.ndarray


def _apply(recording: Recording, parameters: DenoiseParameters, context: Context) -> Recording:
    previous = earlier_decomposition(context.previous, recording)
    if previous.origin.fingerprint != fingerprint(recording):
        raise InputError(f"The CPD is of other data ('{previous.origin.name}'). Run one on this recording.")
    chosen = component_indices(previous, parameters.components)
    # A stack's bursts are the one component without factors: removing it means replacing its frames.
    replaces = parameters.replace_bursts or not previous.arrays["central_projection"][chosen].all()
    denoise = _denoise_stack if recording.kind == "pdi" else _denoise_compound
    made = denoise(recording, _refit(previous, chosen), previous, replaces, context)
    names = ", ".join(str(index + 1) for index in chosen)
    removed = (
        f"Component{'s' if len(chosen) > 1 else ''} {names} of a CPD of rank {previous.parameters['rank']} "
        f"{'were' if len(chosen) > 1 else 'was'} removed."
    )
    return replace(made, name=f"{recording.name} (denoised)", steps=(*made.steps, *[removed] * bool(chosen)))


def _refit(result: Result, chosen: list[int]) -> _Terms:
    """Central members come from different restarts, so their weights are fitted again, all together."""
    first, second, courses = central_factors(result)
    gram = (first @ first.T) * (second @ second.T) * (courses @ courses.T)
    used = list(chosen)
    for index in range(len(gram)):
        if np.abs(gram[index, used]).max(initial=0) < _VARIANT:
            used.append(index)
    weights = np.linalg.lstsq(
        gram[np.ix_(used, used)], result.arrays["central_projection"][used], rcond=1e-3
    )[0]
    return _Terms(first[chosen], second[chosen], courses[chosen] * weights[: len(chosen), np.newaxis])


class _LessTerms(LazyFrames):
    """`frames` less `courses` (component, time, plane) times `maps` (component, plane, pixel)."""

    def __init__(self, frames: Frames, courses: np.ndarray, maps: np.ndarray) -> None:
        self._frames, self._courses, self._maps = frames, courses, maps
        self.shape, self.dtype = frames.shape, np.result_type(frames.dtype, np.float32)

    def _read(self, start: int, stop: int) -> np.ndarray:
        terms = (self._courses[:, start:stop].T @ self._maps.swapaxes(0, 1)).swapaxes(0, 1)
        return np.subtract(self._frames[start:stop], terms.reshape(-1, *self.shape[1:]), dtype=self.dtype)


def _denoise_stack(
    recording: Recording, terms: _Terms, previous: Result, replaces: bool, context: Context
) -> Recording:
    context.progress("Removing components", 0.0)
    space, times = recording.space, np.arange(recording.sample_count)
    maps = as_images(terms.second[:, :, np.newaxis] * terms.first[:, np.newaxis], space.shape)
    maps = (maps * previous.arrays["pixel_norm"]).reshape(
        len(maps), space.plane_count, math.prod(space.shape[-2:])
    )
    plane_times = times[:, np.newaxis] + space.offsets_s * recording.rate_hz * (np.ptp(space.offsets_s) > 0)
    courses = np.array([np.interp(plane_times, times, course) for course in terms.courses])
    images: Frames = _LessTerms(recording.data, courses.reshape(len(maps), *plane_times.shape), maps)
    bursts = find_bursts(recording.data, recording.rate_hz) if replaces else np.zeros(len(times), bool)
    if not len(maps) and not bursts.any():
        raise InputError(_NOTHING_TO_REMOVE)
    images, replaced = at_frame_times(images, np.zeros(1), ~bursts), np.flatnonzero(bursts).tolist()
    is_small = math.prod(images.shape) * images.dtype.itemsize <= _MOST_BYTES_IN_MEMORY
    return replace(
        recording,
        data=images[:] if is_small else images,
        bad_frames=tuple(sorted({*recording.bad_frames, *replaced})),
        steps=(*recording.steps, *replacement_sentences(replaced, len(times))),
        notes=(*recording.notes, *replacement_warnings(bursts)),
    )


def _denoise_compound(
    recording: Recording, terms: _Terms, previous: Result, replaces: bool, context: Context
) -> Recording:
    if not len(terms.first) and not (replaces and previous.summary.get("replaced_images")):
        raise InputError(_NOTHING_TO_REMOVE)
    design = design_filter(recording, clutter_parameters(previous, replaces))
    terms = replace(terms, first=terms.first * previous.arrays["pixel_norm"].ravel())
    power, removed = (np.empty((recording.sample_count, terms.first.shape[1]), np.float32) for _ in range(2))
    ranks, motion = np.empty(len(power), int), np.empty(len(power))
    work = partial(_power_and_loss, terms, design.filter, previous.parameters["normalise_singular_values"])
    with design.ensembles.map(work, context.map) as outcomes:
        for index, outcome in enumerate(outcomes):
            (power[index], removed[index]), ranks[index], motion[index] = outcome
            context.progress("Removing components", (index + 1) / len(power))
    replaced = np.flatnonzero(design.replaced(ranks))
    interpolate_frames(power, replaced)
    interpolate_frames(removed, replaced)
    removed *= _speckle_gain(power, removed, terms)
    power -= removed
    images = np.maximum(power, 0, out=power).reshape(-1, *recording.image_shape)
    return as_stack(recording, images, design.record(ranks, motion), tuple(replaced.tolist()))


def _speckle_gain(power: np.ndarray, removed: np.ndarray, terms: _Terms) -> float:
    """How much more power the terms stand for than their subtraction removed.

    They model mean magnitudes, and the squared mean of speckle is only pi / 4 of its power. A steady echo
    loses nothing. Between the two, take the gain that leaves no trace of the terms' maps and time courses.
    """
    raw, taken = (
        np.einsum("cp,cp->", terms.courses @ np.nan_to_num(images), terms.first)
        for images in (power, removed)
    )
    return float(np.clip(raw / taken, 1, 4 / np.pi)) if taken > 0 else 1.0


def _power_and_loss(
    terms: _Terms, clutter: ClutterFilter, normalised: bool, ensemble: Ensemble
) -> tuple[np.ndarray, int, float]:
    """Power Doppler and what it loses when the terms are taken from the spectra (2, pixel); rank; motion."""
    magnitudes = np.hstack([piece for _, piece in magnitude_spectra(ensemble, clutter)])
    power = np.einsum("fp,fp->p", magnitudes, magnitudes)
    # Nothing is taken from a blank ensemble.
    scale = np.sqrt(power.sum(dtype=float)) if normalised else float(power.any())
    spectra = scale * terms.second.T * terms.courses[:, ensemble.index]
    magnitudes -= spectra.astype(np.float32) @ terms.first.astype(np.float32)
    pair = np.where(ensemble.missing, np.nan, [power, power - np.einsum("fp,fp->p", magnitudes, magnitudes)])
    return pair, *clutter.tissue_of(ensemble.svd)


TRANSFORM = Transform(
    name="denoise",
    title="Remove components",
    question="Makes a new power Doppler recording without bursts of movement and the chosen CPD components.",
    parameters=DenoiseParameters,
    kinds=IMAGE_KINDS,
    apply=_apply,
)
