"""The pipeline of Tao (2022): low-pass, IVA, a waveform at each peak, and gamma transfer functions."""

from __future__ import annotations

import numpy as np
from scipy.signal import fftconvolve

from fusdash.methods.base import Progress
from fusdash.methods.iva.peaks import pick_peaks, waveform_train
from fusdash.methods.iva.separation import Revision, reference_scales, separate
from fusdash.methods.iva.solution import Problem, Solution
from fusdash.methods.iva.transfer import GammaFitter, gamma_curves, gamma_transfer
from fusdash.numerics.preprocessing.filters import butterworth

_TYPICAL_SHAPE = 4.5
_CAVEAT = (
    "HRFs taken from IVA's unmixing matrices are unreliable: Tao (2022) found large errors in both "
    "simultaneous estimates, since nothing mends the errors of the separation. Use the sequential estimate."
)
_HRF_SENTENCES = {
    "sequential": "Transfer functions were solved from the recovered sources by least squares",
    "simultaneous": "Transfer functions were taken from the pseudo-inverse of the unmixing matrices",
    "revised": "Transfer functions were taken from the pseudo-inverse of the unmixing matrices, which were "
    "drawn to the gamma model after every iteration",
}


def solve_as_published(problem: Problem, progress: Progress) -> Solution:
    parameters, transform, passed = problem.parameters, problem.transform, problem.passed_bins
    sequential, revised = parameters.hrf_method == "sequential", parameters.hrf_method == "revised"
    auxiliary = parameters.updates == "auxiliary" and not revised
    warnings: list[str] = []
    fitter = GammaFitter(transform.f[passed], problem.prior)

    progress("Separating the sources", 0.1)
    smooth = butterworth(problem.values, problem.rate_hz, problem.low_pass_hz, warnings)
    filtered = "" if warnings else f", low-pass filtered at {problem.low_pass_hz:g} Hz (zero phase)"
    revise = _revision(problem, fitter) if revised else None
    separation = separate(smooth, transform, parameters.sources, auxiliary=auxiliary, revise=revise)

    progress("Recovering events and HRFs", 0.6)
    picked = [pick_peaks(own, problem.design.count, problem.design.length) for own in separation.sources.T]
    spans = [np.column_stack([peaks + 1 - length, peaks + 1]) for peaks, length in picked]
    courses = np.column_stack([waveform_train(peaks + 1 - n, n, len(smooth)) for peaks, n in picked])
    if sequential:
        raw = problem.raw_transfer(problem.values, courses)
    else:
        raw = _absolute(separation.mixing, problem)[passed]
    gammas = fitter.fit(raw)
    responses = _responses(problem, courses, gammas)
    # The unmixing matrices say nothing of a source's size, so that is fitted to the data.
    gains = np.ones(parameters.sources) if sequential else _gains(responses, problem.values)
    gammas[..., 0] *= gains
    return Solution(
        courses=courses,
        spans=spans,
        gammas=gammas,
        fit=responses @ gains,
        raw_transfer=raw * gains,
        separated=separation.sources,
        description=(
            f"Region series were standardised{filtered} and separated into {parameters.sources} source(s) by "
            f"frequency-domain independent vector analysis ({transform.m_num / problem.rate_hz:.3g} s Hann "
            f"window, Laplacian prior, {'auxiliary-function' if auxiliary else 'natural-gradient'} updates). "
            "A stimulus waveform was placed at each peak of the rescaled sources. "
            f"{_HRF_SENTENCES[parameters.hrf_method]}, and each was fitted by that of a gamma HRF."
        ),
        delay_rule=(
            "The delay common to all regions was pinned by ending each event at its peak in the region that "
            "responds most."
            if sequential
            else "The delay common to all regions was pinned by giving the region that responds most the "
            "prior's typical HRF."
        ),
        summary={"recovery": "peaks"},
        warnings=warnings if sequential else [_CAVEAT, *warnings],
    )


def _absolute(mixing: np.ndarray, problem: Problem) -> np.ndarray:
    """`mixing` after equation 4.27, which leaves only ratios between regions, times a typical HRF."""
    typical = np.array([1, _TYPICAL_SHAPE, (_TYPICAL_SHAPE - 1) / np.mean(problem.prior.peak_range_s)])
    scales = reference_scales(mixing)
    relative = mixing / np.where(scales == 0, 1, scales)[:, None]
    return relative * gamma_transfer(typical, problem.transform.f)[:, None, None]


def _revision(problem: Problem, fitter: GammaFitter) -> Revision:
    """Section 4.4.2: the mixing matrices replaced by their nearest gamma transfer functions."""
    frequencies_hz, passed = problem.transform.f, problem.passed_bins
    return lambda mixing: gamma_transfer(fitter.nearest(_absolute(mixing, problem)[passed]), frequencies_hz)


def _responses(problem: Problem, courses: np.ndarray, gammas: np.ndarray) -> np.ndarray:
    """Each source through each HRF (time, region, source), with zero mean."""
    step_s = 1 / problem.rate_hz
    # Each tap holds the HRF's area over one frame, which stays right when frames are long.
    fine_s = (np.arange(20 * int(2 * problem.prior.length_s / step_s + 2)) - 9.5) * step_s / 20
    taps = gamma_curves(gammas, fine_s).reshape(-1, 20, *gammas.shape[:2]).mean(axis=1) * step_s
    responses = fftconvolve(courses[:, None], taps, axes=0)[: len(courses)]
    return responses - responses.mean(axis=0)


def _gains(responses: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(responses.reshape(values.size, -1), values.ravel())[0]
