"""What was done, and what to beware of, in words."""

from __future__ import annotations

from fusdash.methods.cpd.compression import Compression
from fusdash.methods.cpd.parameters import FitParameters
from fusdash.methods.pdi import leftover_warnings
from fusdash.model import Recording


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
    limit = (
        ", up to the count at the largest eigenvalue gap" if parameters.cluster_count == "eigengap" else ""
    )
    return (
        f"The CPD was fitted from {restarts} starts by at most {parameters.iterations} iterations of "
        f"alternating least squares{spectra}{penalty if parameters.shrinkage else ''}."
        f"{merged if compound and parameters.merge_twins else ''} Components were matched between fits "
        f"(Hungarian algorithm) and clustered; clusters in at least 5% of the fits were averaged{limit}."
    )


def tensor_warnings(recording: Recording, compression: Compression) -> list[str]:
    warnings = leftover_warnings(recording) if recording.kind == "compound" else []
    if compression.has_gaps:
        warnings.append("Some samples are missing. Each was replaced by its pixel's mean over time.")
    return warnings
