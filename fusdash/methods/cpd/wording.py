"""What was done, and what to beware of, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusdash.methods.cpd.compression import Compression
from fusdash.methods.cpd.decomposition import StableComponent
from fusdash.methods.cpd.parameters import FitParameters
from fusdash.methods.pdi import filter_warnings
from fusdash.model import Recording
from fusdash.numerics.decomposition.indeterminacy import ABOVE_NOISE, SAME_TIME_COURSE, share_factor

# Simulated speckle alone reached a strength of 1.5 with 12 images, and stayed below 1.4 from 24 on.
_FEWEST_TELLING_SAMPLES = 24
_MOST_REPEATS = 3
# Rarer components are mostly variants of the frequent ones, and resemble them for that reason.
_FREQUENT = 0.5
_MOST_PAIRS = 4


def describe_tensor(recording: Recording, compression: Compression, parameters: FitParameters) -> str:
    if recording.kind == "pdi":
        sentences = ["The power Doppler stack was taken as a depth × lateral × time tensor."]
    else:
        scaled = ", and were scaled to equal energy" if parameters.normalise_singular_values else ""
        smooth = 0 < parameters.spectral_terms < (recording.ensemble or 0)
        smoothed = f", smoothed to {parameters.spectral_terms} cosine terms," if smooth else ""
        sentences = [
            f"Ensembles of {recording.ensemble} compound frames passed {compression.clutter}{scaled}.",
            f"The magnitudes of their Doppler spectra{smoothed} formed a space × frequency × time tensor.",
        ]
    if parameters.brain_mask:
        sentences.append(f"A brain mask kept {(compression.pixel_norm > 0).sum()} pixels.")
    sentences.append("The mean over time was removed, and each pixel was scaled to unit norm.")
    if parameters.global_signal_regression:
        sentences.append("The global signal was regressed out.")
    return " ".join(sentences)


def describe_fit(recording: Recording, parameters: FitParameters, restarts: int) -> str:
    compound = recording.kind == "compound"
    spectra = ", with non-negative spectra" if compound else ""
    penalty = f", with a ridge penalty at {parameters.shrinkage:g} times the noise level"
    merged = " Components of one fit with the same time course were merged."
    localised = " Components of one fit that shared a profile were rotated to overlap least (quartimax)."
    afterwards = (merged if parameters.merge_twins else "") if compound else localised
    limit = (
        ", up to the count at the largest eigenvalue gap" if parameters.cluster_count == "eigengap" else ""
    )
    return (
        f"The CPD was fitted from {restarts} starts by at most {parameters.iterations} iterations of "
        f"alternating least squares{spectra}{penalty if parameters.shrinkage else ''}."
        f"{afterwards} Components were matched between fits "
        f"(Hungarian algorithm) and clustered; clusters in at least 5% of the fits were averaged{limit}."
    )


def tensor_warnings(recording: Recording, compression: Compression) -> list[str]:
    warnings = filter_warnings(recording, compression.clutter_doubt) if recording.kind == "compound" else []
    if compression.has_gaps:
        warnings.append("Some samples are missing. Each was replaced by its pixel's mean over time.")
    if recording.sample_count < _FEWEST_TELLING_SAMPLES:
        warnings.append(
            f"With only {recording.sample_count} Doppler images, noise alone can give components that seem "
            "to stand above it."
        )
    return warnings


def mixing_warnings(components: Sequence[StableComponent], compound: bool) -> list[str]:
    """Where components are not one source each: several repeat a source, or two share a factor."""
    strengths = np.array([component.strength for component in components])
    first, second, courses = map(np.array, zip(*(component.central for component in components), strict=True))
    strong = strengths >= ABOVE_NOISE
    repeats = (np.abs(courses @ courses.T) >= SAME_TIME_COURSE) & np.outer(strong, strong)
    warnings = []
    if not compound and len(group := np.flatnonzero(repeats[repeats.sum(axis=1).argmax()])) > _MOST_REPEATS:
        warnings.append(
            f"{len(group)} components repeat the time course of component {group[0] + 1}. One source with a "
            "complex shape takes that many, and can crowd out weaker ones. Raise the rank, or use ICA."
        )
    shared = share_factor(second, strengths)
    if not compound:
        shared |= share_factor(first, strengths)
    frequent = np.array([component.occurrence >= _FREQUENT for component in components])
    pairs = np.argwhere(np.triu(shared & ~repeats & np.outer(frequent, frequent))) + 1
    if len(pairs):
        named = "; ".join(f"{one} and {other}" for one, other in pairs[:_MOST_PAIRS])
        factor = "a Doppler spectrum" if compound else "a depth or lateral profile"
        outcome = (
            "Each may be a mixture of the same sources"
            if compound
            else "Their maps were made to overlap least"
        )
        warnings.append(
            f"Components {named}{', among others,' * (len(pairs) > _MOST_PAIRS)} share {factor}, so the data "
            f"do not settle how they divide. {outcome}."
        )
    return warnings
