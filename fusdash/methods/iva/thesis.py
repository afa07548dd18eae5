"""The pipeline of Tao (2022): low-pass, IVA, a waveform at each peak, and gamma transfer functions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

from fusdash.methods.base import Progress
from fusdash.methods.blind.estimate import BlindEstimate, TaskSource
from fusdash.methods.blind.fitting import Run
from fusdash.methods.iva.parameters import IvaParameters
from fusdash.methods.iva.transfer_report import with_transfers
from fusdash.methods.iva.transform import SEPARATING, Transform
from fusdash.methods.validation import skipped_filter
from fusdash.model import Events
from fusdash.model.wording import counted
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.iva import reference_scales, separate
from fusdash.numerics.deconvolution.peaks import pick_peaks, waveform_train
from fusdash.numerics.deconvolution.transfer import GammaFitter, sequential_transfer
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth

_TYPICAL_SHAPE = 4.5
_LAGS_PER_HRF = 160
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


def published_estimate(
    run: Run, hrfs: HrfModel, count: int, parameters: IvaParameters, progress: Progress
) -> BlindEstimate:
    values, rate_hz, prior = run.values, hrfs.rate_hz, hrfs.prior
    transform = Transform.of(parameters, rate_hz, len(values), SEPARATING)
    stft, passed = transform.stft, transform.passed
    sequential, revised = parameters.hrf_method == "sequential", parameters.hrf_method == "revised"
    auxiliary = parameters.updates == "auxiliary" and not revised
    fitter = GammaFitter(stft.f[passed], prior)
    typical = Gamma.from_peak(peak_s=np.mean(prior.peak_range_s), shape=_TYPICAL_SHAPE).transfer(stft.f)

    def absolute(mixing: np.ndarray) -> np.ndarray:
        """`mixing` after equation 4.27, which leaves only ratios between regions, times a typical HRF."""
        scales = reference_scales(mixing)
        return (mixing / np.where(scales == 0, 1, scales)[:, None] * typical[:, None, None])[passed]

    def revise(mixing: np.ndarray) -> np.ndarray:
        """Section 4.4.2: the mixing matrices replaced by their nearest gamma transfer functions."""
        return fitter.nearest(absolute(mixing)).transfer(stft.f)

    progress("Separating the sources", 0.1)
    warnings = skipped_filter(rate_hz, transform.low_pass_hz)
    filtered = "" if warnings else f", low-pass filtered at {transform.low_pass_hz:g} Hz (zero phase)"
    smooth = zero_phase_butterworth(values, rate_hz, transform.low_pass_hz)
    separation = separate(smooth, stft, count, auxiliary=auxiliary, revise=revise if revised else None)

    progress("Recovering events and HRFs", 0.6)
    length = max(1, round(parameters.event_duration_s * rate_hz)) if parameters.event_duration_s else None
    picked = [pick_peaks(course, parameters.event_count, length) for course in separation.sources.T]
    courses = np.column_stack([waveform_train(peaks + 1 - n, n, len(values)) for peaks, n in picked])
    raw = sequential_transfer(stft, values, courses)[passed] if sequential else absolute(separation.mixing)
    gammas = fitter.fit(raw)
    responses = _responses(courses, gammas, hrfs)
    # The unmixing matrices say nothing of a source's size, so that is fitted to the data.
    gains = (
        np.ones(count)
        if sequential
        else np.linalg.lstsq(responses.reshape(values.size, -1), values.ravel())[0]
    )
    gammas = replace(gammas, area=gammas.area * gains)
    order = np.argsort(-np.linalg.norm(gammas.area, axis=0) * courses.std(axis=0), kind="stable")
    step_s = prior.length_s / _LAGS_PER_HRF
    lags_s = np.arange(0, hrfs.length_s + step_s / 2, step_s)
    tasks = []
    for i in order:
        stops = picked[i][0] + 1
        onsets = np.maximum(stops - picked[i][1], 0)
        events = Events(onsets / rate_hz, (stops - onsets) / rate_hz)
        curves = gammas.sampled(lags_s)[..., i]
        tasks.append(
            TaskSource(course=courses[:, i], events=events, hrfs=curves, separated=separation.sources[:, i])
        )
    estimate = BlindEstimate(
        tasks=tuple(tasks),
        lags_s=lags_s,
        fit=responses @ gains,
        description=(
            f"Following Tao (2022), region series were standardised{filtered} and separated into "
            f"{counted(count, 'source')} by "
            f"frequency-domain independent vector analysis ({stft.m_num / rate_hz:.3g} s Hann "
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
        warnings=tuple(warnings if sequential else [_CAVEAT, *warnings]),
    )
    fitted = gammas.transfer(stft.f[passed])
    return with_transfers(
        estimate, run.series.names, stft.f[passed], (raw * gains)[..., order], fitted[..., order]
    )


def _responses(courses: np.ndarray, gammas: Gamma, hrfs: HrfModel) -> np.ndarray:
    """Each source through each HRF (time, region, source), with zero mean."""
    lags_s = np.arange(int(2 * hrfs.prior.length_s * hrfs.rate_hz + 2)) / hrfs.rate_hz
    responses = fftconvolve(courses[:, None], gammas.binned(lags_s) / hrfs.rate_hz, axes=0)[: len(courses)]
    return responses - responses.mean(axis=0)
