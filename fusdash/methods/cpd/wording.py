"""What was done, and what to beware of, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusdash.methods.clutter import leftover_warnings, replacement_warnings
from fusdash.methods.cpd.compression import Compression
from fusdash.methods.cpd.decomposition import StableComponent
from fusdash.methods.cpd.parameters import FitParameters
from fusdash.model import Recording
from fusdash.numerics.decomposition.indeterminacy import SAME_TIME_COURSE, share_factor
from fusdash.numerics.decomposition.stable import FREQUENT

_FEWEST_TELLING_SAMPLES = 24
_MOST_REPEATS = 3
_MOST_PAIRS = 4


def describe_tensor(recording: Recording, compression: Compression, parameters: FitParameters) -> str:
    if compression.clutter is None:
        across = "(plane, lateral)" if recording.space.is_volume else "lateral"
        sentences = [f"The power Doppler stack was arranged as a depth × {across} × time tensor."]
        if np.ptp(recording.space.offsets_s):
            sentences.append("Each plane was interpolated linearly to the time of its frame.")
    else:
        scaled = ", and were scaled to equal energy" if parameters.normalise_singular_values else ""
        smooth = 0 < parameters.spectral_terms < (recording.ensemble or 0)
        smoothed = f", smoothed to {parameters.spectral_terms} cosine terms," if smooth else ""
        sentences = [
            f"Ensembles of {recording.ensemble} compound frames passed "
            f"{compression.clutter.description}{scaled}.",
            f"The magnitudes of their Doppler spectra{smoothed} formed a space × frequency × time tensor.",
        ]
    if compression.replaced:
        sentences.append(
            f"Images with bursts of movement ({len(compression.replaced)} of {recording.sample_count}) "
            "were left out, and the time courses were interpolated linearly across them."
        )
    if parameters.brain_mask:
        sentences.append(f"A brain mask kept {(compression.pixel_norm > 0).sum()} pixels.")
    sentences.append("The mean over time was removed, and each pixel was scaled to unit norm.")
    if parameters.global_signal_regression:
        sentences.append("The global signal was regressed out.")
    smoothing = compression.smoothing
    if smoothing.weights is not None:
        sentences.append("Frequencies were weighted by the fourth power of the clutter filter's mean gain.")
    if smoothing.map_width or smoothing.spectrum_width or smoothing.course_width:
        sentences.append(
            f"For the fit, the tensor was smoothed over {parameters.smooth_pixels:g} pixels, "
            f"{parameters.smooth_spectra * recording.rate_hz:.3g} Hz and {parameters.smooth_s:g} s. Each "
            "factor was then unsmoothed and denoised: maps by a local Wiener filter, and the others by the "
            "Gaussian filter that minimised Stein's unbiased risk estimate."
        )
    return " ".join(sentences)


def describe_fit(recording: Recording, parameters: FitParameters, restarts: int) -> str:
    compound = recording.kind == "compound"
    spectra = ", with non-negative spectra" if compound else ""
    penalty = f", with a ridge penalty at {parameters.shrinkage:g} times the noise level"
    merged = " Components of one fit with the same time course were merged."
    localised = " Components of one fit that shared a profile were rotated to overlap least (quartimax)."
    focused = " Components of one fit that shared a spectrum were rotated to overlap least (quartimax)."
    afterwards = merged * parameters.merge_twins + focused * parameters.focus_maps if compound else localised
    limit = (
        ", up to the count at the largest eigenvalue gap" if parameters.cluster_count == "eigengap" else ""
    )
    return (
        f"The CPD was fitted from {restarts} starts by at most {parameters.iterations} iterations of "
        f"alternating least squares{spectra}{penalty if parameters.shrinkage else ''}."
        f"{afterwards} Components were matched between fits "
        f"(Hungarian algorithm) and clustered; clusters in at least 5% of the fits were averaged{limit}. "
        f"{'Rare clusters that only mixed the frequent ones were dropped. ' * parameters.merge_twins}"
        "Strength was measured against surrogates with the spatial and temporal correlations of the data."
    )


def tensor_warnings(recording: Recording, compression: Compression) -> list[str]:
    if compression.clutter is None:
        warnings = replacement_warnings(~compression.kept)
    else:
        warnings = [*compression.clutter.warnings, *leftover_warnings(recording)]
    if compression.has_gaps:
        warnings.append("Some samples are missing. Each was replaced by its pixel's mean over time.")
    if recording.sample_count < _FEWEST_TELLING_SAMPLES:
        warnings.append(
            f"With only {recording.sample_count} Doppler images, noise alone can give components that seem "
            "to stand above it."
        )
    return warnings


def mixing_warnings(
    components: Sequence[StableComponent], compound: bool, parameters: FitParameters
) -> list[str]:
    """Where components are not one source each: several repeat a source, or two share a factor."""
    repeats = _repeats(components)
    warnings = []
    if not compound and len(group := np.flatnonzero(repeats[repeats.sum(axis=1).argmax()])) > _MOST_REPEATS:
        warnings.append(
            f"{len(group)} components repeat the time course of component {group[0] + 1}. One source with a "
            "complex shape takes that many, and can crowd out weaker ones. Raise the rank, or use ICA."
        )
    if compound and not parameters.focus_maps and (sharing := _sharing(components, compound)):
        warnings.append(f"{sharing} Each may be a mixture of the same sources.")
    return warnings


def rotation_notes(
    components: Sequence[StableComponent], compound: bool, parameters: FitParameters
) -> list[str]:
    sharing = _sharing(components, compound) if parameters.focus_maps or not compound else ""
    return [f"{sharing} Their maps were made to overlap least."] * bool(sharing)


def _repeats(components: Sequence[StableComponent]) -> np.ndarray:
    courses = np.array([component.central[2] * component.is_strong for component in components])
    return np.abs(courses @ courses.T) >= SAME_TIME_COURSE


def _sharing(components: Sequence[StableComponent], compound: bool) -> str:
    """A sentence on the frequent, strong components that share a factor; empty if none do."""
    weights = np.array([one.weight * one.is_strong * (one.occurrence >= FREQUENT) for one in components])
    first, second, _ = map(np.array, zip(*(component.central for component in components), strict=True))
    shared = (
        share_factor(second, weights)
        if compound
        else share_factor(second, weights) | share_factor(first, weights)
    )
    pairs = np.argwhere(np.triu(shared & ~_repeats(components), 1)) + 1
    if not len(pairs):
        return ""
    named = "; ".join(f"{one} and {other}" for one, other in pairs[:_MOST_PAIRS])
    factor = "a Doppler spectrum" if compound else "a depth or lateral profile"
    return (
        f"Components {named}{', among others,' * (len(pairs) > _MOST_PAIRS)} share {factor}, so the data "
        "alone cannot separate them."
    )
