"""Removes chosen CPD components from a recording, which gives a new power Doppler stack."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Parameters, Transform, setting
from fusdash.methods.cpd.earlier import central_factors, component_indices, earlier_decomposition
from fusdash.methods.cpd.parameters import TensorParameters
from fusdash.methods.cpd.spectra import magnitude_spectra
from fusdash.model import InputError, Recording, Result, frame_blocks
from fusdash.model.recording import fingerprint
from fusdash.numerics.doppler.clutter import ClutterFilter, design_filter
from fusdash.numerics.doppler.ensembles import map_ensembles, without_gaps

# A cluster this congruent with one already in the refit is that source again, as other restarts saw it.
_VARIANT = 0.5


class DenoiseParameters(Parameters):
    components: tuple[str, ...] = setting(
        (), "Components to remove", "Those of the CPD that are artifacts.", choices="components"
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
    if not parameters.components:
        raise InputError("No component is chosen. Choose those to remove, or label them as artifacts.")
    chosen = component_indices(previous, parameters.components)
    terms = _refit(previous, chosen)
    names = ", ".join(str(index + 1) for index in chosen)
    steps = [
        f"Component{'s' if len(chosen) > 1 else ''} {names} of a CPD of rank {previous.parameters['rank']} "
        f"{'were' if len(chosen) > 1 else 'was'} removed."
    ]
    if recording.kind == "pdi":
        images = _denoise_stack(recording, terms, previous.arrays["pixel_norm"], context)
    else:
        settings = TensorParameters(
            **{name: previous.parameters[name] for name in TensorParameters.model_fields}
        )
        clutter = design_filter(recording, settings.clutter_settings())
        terms = replace(terms, first=terms.first * previous.arrays["pixel_norm"].ravel())
        images = _denoise_compound(recording, terms, clutter, settings.normalise_singular_values, context)
        steps.insert(
            0,
            f"Power Doppler images were made from ensembles of {recording.ensemble} compound frames, "
            f"after {clutter.description}.",
        )
    return replace(
        recording,
        data=images,
        name=f"{recording.name} (denoised)",
        rate_hz=recording.sample_rate_hz,
        ensemble=None,
        ensemble_period_s=None,
        power_doppler=None,
        steps=(*recording.steps, *steps),
    )


def _refit(result: Result, chosen: list[int]) -> _Terms:
    """Central members come from different restarts, so their weights are fitted again, all together."""
    first, second, courses = central_factors(result)
    gram = (first @ first.T) * (second @ second.T) * (courses @ courses.T)
    used = list(chosen)
    for index in range(len(gram)):
        if np.abs(gram[index, used]).max() < _VARIANT:
            used.append(index)
    weights = np.linalg.lstsq(
        gram[np.ix_(used, used)], result.arrays["central_projection"][used], rcond=1e-3
    )[0]
    return _Terms(first[chosen], second[chosen], courses[chosen] * weights[: len(chosen), np.newaxis])


def _denoise_stack(
    recording: Recording, terms: _Terms, pixel_norm: np.ndarray, context: Context
) -> np.ndarray:
    maps = terms.second[:, :, np.newaxis] * terms.first[:, np.newaxis] * pixel_norm
    images = np.empty(recording.data.shape, np.result_type(recording.data.dtype, np.float32))
    for start, block in frame_blocks(recording.data):
        context.progress("Removing components", start / len(images))
        span = slice(start, start + len(block))
        images[span] = block - np.tensordot(terms.courses[:, span].T, maps, 1)
    return images


def _denoise_compound(
    recording: Recording, terms: _Terms, clutter: ClutterFilter, normalised: bool, context: Context
) -> np.ndarray:
    power, removed = (np.empty((recording.sample_count, terms.first.shape[1]), np.float32) for _ in range(2))
    with map_ensembles(partial(_power_and_loss, terms, clutter, normalised), recording, context.map) as pairs:
        for index, pair in enumerate(pairs):
            power[index], removed[index] = pair
            context.progress("Removing components", (index + 1) / len(power))
    removed *= _speckle_gain(power, removed, terms)
    power -= removed
    return np.maximum(power, 0, out=power).reshape(-1, *recording.image_shape)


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
    terms: _Terms, clutter: ClutterFilter, normalised: bool, index: int, ensemble: np.ndarray
) -> np.ndarray:
    """(2, pixel): power Doppler, and what it loses when the terms are taken from the uncompressed spectra."""
    ensemble, missing = without_gaps(ensemble)
    magnitudes = np.hstack([piece for _, piece in magnitude_spectra(ensemble, clutter)])
    power = np.einsum("fp,fp->p", magnitudes, magnitudes)
    # Nothing is taken from a blank ensemble.
    scale = np.sqrt(power.sum(dtype=float)) if normalised else float(power.any())
    spectra = scale * terms.second.T * terms.courses[:, index]
    magnitudes -= spectra.astype(np.float32) @ terms.first.astype(np.float32)
    return np.where(missing, np.nan, [power, power - np.einsum("fp,fp->p", magnitudes, magnitudes)])


TRANSFORM = Transform(
    name="denoise",
    title="Remove components",
    question="Makes a new power Doppler recording without the chosen CPD components.",
    parameters=DenoiseParameters,
    kinds=IMAGE_KINDS,
    apply=_apply,
)
