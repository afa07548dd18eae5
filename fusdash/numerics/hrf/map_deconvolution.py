"""Maximum a posteriori blind deconvolution of single series (Adli Yilmaz 2011, section 6.1.1.1).

    minimise |y - h * u|² + sparsity |u|_1 + ridge |u|² + smoothness |diff(h)|²,    u >= 0, h >= 0

y and the input u are (time,), the HRF h is (lag,), and the two are estimated in turn. A delay
can move freely between them, so the HRF stays near the one it starts from unless the data object.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from fusdash.numerics.hrf.forward import noise_level

_ROUNDS = 4
_INPUT_STEPS = 10
_SPARSITY = 0.5  # in noise deviations: the evidence that an input sample needs to leave zero
_REST_QUANTILE = 0.25
_SMOOTHNESS = 1e-3


@dataclass(frozen=True, eq=False)
class BlindFit:
    hrfs: np.ndarray  # (lag, series), in the series' unit per second
    inputs: np.ndarray  # (time, series), non-negative
    fit: np.ndarray  # (time, series)
    noise_sd: np.ndarray  # (series,)


def map_deconvolve(series: np.ndarray, start: np.ndarray, rate_hz: float) -> BlindFit:
    """Deconvolve `series` (time, series), free of drift, from the HRF `start` (lag,)."""
    count, lag_count = len(series), len(start)
    sd = np.maximum(noise_level(series), 0.02 * series.std(axis=0) + 1e-300)
    data = np.ascontiguousarray((series / sd).T, dtype=np.float32)
    rest = np.quantile(
        gaussian_filter1d(data, max(lag_count / 12, 0.5)), _REST_QUANTILE, axis=1, keepdims=True
    )
    data -= rest
    hrfs = np.tile(start / np.linalg.norm(start), (len(data), 1)).astype(np.float32)
    size = fft.next_fast_len(count + 2 * lag_count, real=True)
    spectrum = fft.rfft(data, size)
    inputs = np.zeros((len(data), size), np.float32)
    # A Gaussian prior on the input, as wide as the signal is strong, keeps noise from making it spiky.
    ridge = 1 / np.maximum(data.var(axis=1, keepdims=True) - 1, np.float32(0.5))
    for round_ in range(_ROUNDS + 1):
        if round_:
            hrfs = _update_hrfs(spectrum, inputs, hrfs)
        inputs = _update_inputs(spectrum, inputs, fft.rfft(hrfs, size), ridge, count)
    fit = fft.irfft(fft.rfft(inputs) * fft.rfft(hrfs, size), size)[:, :count] + rest
    # Only the product is known. It is split so that a lasting input of 1 gives the tallest fitted swing.
    gain = np.maximum((fit - rest).max(axis=1), np.float32(1e-6)) / hrfs.sum(axis=1)
    return BlindFit(hrfs.T * gain * sd * rate_hz, inputs[:, :count].T / gain, fit.T * sd, sd)


def _update_inputs(
    data: np.ndarray, inputs: np.ndarray, transfer: np.ndarray, ridge: np.ndarray, count: int
) -> np.ndarray:
    """Accelerated projected gradient (Beck and Teboulle 2009) on all inputs (series, padded time) at once."""
    size = inputs.shape[1]
    power = np.abs(transfer) ** 2 + ridge
    step = 1 / power.max(axis=1, keepdims=True)
    kept, data_term = 1 - step * power, step * transfer.conj() * data
    ahead = inputs
    for iteration in range(_INPUT_STEPS):
        new = np.maximum(fft.irfft(kept * fft.rfft(ahead) + data_term, size) - step * _SPARSITY, 0)
        new[:, count:] = 0
        ahead, inputs = new + np.float32(iteration / (iteration + 3)) * (new - inputs), new
    return inputs


def _update_hrfs(data: np.ndarray, inputs: np.ndarray, hrfs: np.ndarray) -> np.ndarray:
    """Least squares with squared differences penalised and both ends held at zero; then unit length."""
    size, lag_count = inputs.shape[1], hrfs.shape[1]
    spectrum = fft.rfft(inputs)
    auto = fft.irfft(np.abs(spectrum) ** 2, size)[:, :lag_count].astype(float)
    cross = fft.irfft(spectrum.conj() * data, size)[:, :lag_count].astype(float)
    # Sines vanish at both ends and make the penalty diagonal. A few dozen suffice for a smooth HRF.
    orders = np.arange(1, min(lag_count - 1, 24) + 1)
    sines = np.sin(np.pi * np.outer(np.arange(lag_count), orders) / lag_count) * np.sqrt(2 / lag_count)
    roughness = 4 * np.sin(np.pi * orders / (2 * lag_count)) ** 2
    apart = np.abs(np.subtract.outer(np.arange(lag_count), np.arange(lag_count)))
    by_lag = np.array([sines.T @ (apart == lag) @ sines for lag in range(lag_count)])
    # The input is free to mimic any detail of the HRF, so the prior must keep pace with the input's power.
    weight = _SMOOTHNESS * lag_count**2 * (auto[:, 0] + 1)
    normal = np.tensordot(auto, by_lag, 1) + weight[:, None, None] * np.diag(roughness)
    found = np.maximum(np.linalg.solve(normal, (cross @ sines)[:, :, None])[:, :, 0] @ sines.T, 0)
    length = np.linalg.norm(found, axis=1, keepdims=True)
    return np.where(length > 1e-6, found / np.maximum(length, 1e-6), hrfs).astype(np.float32)
