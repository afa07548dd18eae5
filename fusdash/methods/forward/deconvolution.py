"""Each pixel's HRF, with the evidence by which it is later classed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from fusdash.methods.base import Progress
from fusdash.methods.first_level.experiment import Experiment, require_changing_stimulus
from fusdash.methods.first_level.pixels import Pixels, nuisance_basis, response_test
from fusdash.methods.forward.parameters import ForwardParameters
from fusdash.numerics.hrf.forward import Deconvolver, ForwardSettings
from fusdash.numerics.hrf.gamma import PRIORS, Gamma
from fusdash.numerics.hrf.map_deconvolution import map_deconvolve
from fusdash.numerics.stats.linear import project_out
from fusdash.numerics.stats.slow_activity import slow_activity_log_p

_FEATURES = 24
_SPAN = (0.05, 0.8)  # of the progress bar
_INSTANT_S = 0.2  # no vessel responds this fast
_INSTANT_P = 1e-3  # of the response test: noise, too, may match the undelayed stimulus best
_BURST_Z = 6.0  # standard errors of the kurtosis


@dataclass(frozen=True, eq=False, kw_only=True)
class PixelHrfs:
    hrfs: np.ndarray  # (lag, pixel)
    features: np.ndarray  # (pixel, feature): the fitted response, in units of the pixel's noise
    log_p: np.ndarray  # (pixel,): of so strong a response without any
    moves: np.ndarray  # (pixel,): whether it looks like motion
    strength: np.ndarray | None = None  # (pixel,), from ForWaRD
    inputs: np.ndarray | None = None  # (time, pixel), from blind deconvolution


def deconvolve_known(
    pixels: Pixels, experiment: Experiment, parameters: ForwardParameters, progress: Progress
) -> PixelHrfs:
    condition, sample = parameters.condition, pixels.sample()
    require_changing_stimulus(experiment, condition)
    settings = ForwardSettings(
        shrinkage=parameters.shrinkage,
        strength=parameters.strength,
        wavelets=(parameters.threshold_wavelet, parameters.wiener_wavelet),
        levels=parameters.levels,
        fill_gaps=parameters.regularise,
    )
    test, nuisance = response_test(experiment, condition, sample), nuisance_basis(experiment, condition)
    events = experiment.timed(experiment.events.select(condition))
    deconvolve = Deconvolver(events, experiment.lags_s, nuisance, sample, settings)
    design = project_out(nuisance, experiment.design(condition, experiment.lags_s))
    columns = []
    for chunk in pixels.chunks(progress, "Deconvolving pixels", _SPAN):
        fit, found = test.fit(chunk), deconvolve(chunk)
        moves = np.zeros(chunk.shape[1], bool)
        if parameters.motion_class:
            free = project_out(nuisance, chunk)
            instant = _follows_at_once(free, design, experiment.rate_hz) & (fit.log_p[0] < np.log(_INSTANT_P))
            moves = instant | _has_bursts(free - design @ found.hrfs)
        columns.append((found.hrfs, fit.error[0], fit.log_p[0], moves, found.strength))
    hrfs, error, log_p, moves, strength = (
        np.concatenate(each, axis=-1) for each in zip(*columns, strict=True)
    )
    responses = np.linalg.qr(design, mode="r") @ hrfs / error
    return PixelHrfs(hrfs=hrfs, features=_leading(responses), log_p=log_p, moves=moves, strength=strength)


def deconvolve_blind(
    pixels: Pixels, experiment: Experiment, parameters: ForwardParameters, progress: Progress
) -> PixelHrfs:
    prior = PRIORS["slow" if experiment.is_slow else "rodent"]
    start = Gamma.from_peak(peak_s=np.mean(prior.peak_range_s), shape=prior.shape).sampled(experiment.lags_s)
    # The frequencies that such an HRF lets through, above those taken for drift.
    passed = np.abs(np.fft.rfft(start, 2 * len(experiment.times_s)))[:-1] > 0.5 * start.sum()
    first = experiment.drift.shape[1]
    stop = int(np.clip(passed.sum(), first + 1, max(first + 1, len(passed) // 2)))
    columns = []
    for chunk in pixels.chunks(progress, "Deconvolving pixels blindly", _SPAN):
        free = project_out(experiment.drift, chunk)
        found = map_deconvolve(free, start, experiment.rate_hz)
        spectrum = dct(free, axis=0)
        slow = spectrum[first:stop] / np.sqrt((spectrum[stop:] ** 2).mean(axis=0) + 1e-300)
        smooth = dct(found.fit / found.noise_sd, axis=0, norm="ortho")[first:stop].astype(np.float32)
        moves = _has_bursts(np.diff(free, axis=0)) & parameters.motion_class
        columns.append((found.hrfs, found.inputs, smooth, slow.astype(np.float32), moves))
    hrfs, inputs, smooth, slow, moves = (np.concatenate(each, axis=-1) for each in zip(*columns, strict=True))
    features = _leading(smooth)
    log_p = slow_activity_log_p(slow, first, len(passed) - stop)
    return PixelHrfs(hrfs=hrfs, features=features, log_p=log_p, moves=moves, inputs=inputs)


def _leading(values: np.ndarray) -> np.ndarray:
    """The leading principal coordinates (pixel, feature) of `values` (n, pixel), about zero."""
    directions = np.linalg.eigh(values @ values.T)[1][:, : -_FEATURES - 1 : -1]
    return (values.T @ directions).astype(float)


def _follows_at_once(series: np.ndarray, design: np.ndarray, rate_hz: float) -> np.ndarray:
    """Whether each series matches the undelayed stimulus best. Slow frames cannot tell."""
    if rate_hz < 2:
        return np.zeros(series.shape[1], bool)
    match = np.abs(design.T @ series) / (np.linalg.norm(design, axis=0)[:, None] + 1e-300)
    return match.argmax(axis=0) / rate_hz < _INSTANT_S


def _has_bursts(residual: np.ndarray) -> np.ndarray:
    """Whether each residual (time, pixel) has far heavier tails than speckle gives."""
    squares = (residual / (residual.std(axis=0) + 1e-300)) ** 2
    kurtosis = (squares**2).mean(axis=0) - 3
    return kurtosis > max(1.0, _BURST_Z * np.sqrt(24 / len(residual)))
