"""Frequency-domain independent vector analysis (Tao 2022, section 4.2).

    y(f, frame) = A(f) s(f, frame)

in each bin f of a short-time Fourier transform, with each source jointly Laplacian over its bins.
Spectra are (bin, channel, frame), and mixing matrices (bin, region, source).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import ShortTimeFFT, get_window

WINDOW_IN_HRFS = 1.25  # the default window holds a whole response
_LEARNING_RATE = 0.1
_MOST_GRADIENT_STEPS = 1000
_AUXILIARY_STEPS = 20
_TOLERANCE = 1e-4
_LARGEST_GAIN = 10.0
_TINY = 1e-12

# Takes the mixing matrices of one iteration, and returns those to go on with.
Revision = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Separation:
    sources: np.ndarray  # (time, source), each as its reference region shows it
    mixing: np.ndarray  # (bin, region, source), before rescaling


def short_time_transform(window_s: float, rate_hz: float, sample_count: int) -> ShortTimeFFT:
    """A Hann window with 75% overlap, shortened where the recording is under two windows long."""
    length = max(4, min(round(window_s * rate_hz), sample_count // 2))
    return ShortTimeFFT(get_window("hann", length), max(1, length // 4), rate_hz)


def spectra(transform: ShortTimeFFT, values: np.ndarray) -> np.ndarray:
    """The short-time spectra of `values` (time, channel), each bin with zero mean (equation 4.20)."""
    coefficients = transform.stft(values.T).transpose(1, 0, 2)
    return coefficients - coefficients.mean(axis=2, keepdims=True)


def separate(
    values: np.ndarray,
    transform: ShortTimeFFT,
    source_count: int,
    *,
    auxiliary: bool = False,
    revise: Revision | None = None,
) -> Separation:
    """Unmix `values` (time, region) by the natural gradient, or by auxiliary functions (Ono 2011)."""
    observed = spectra(transform, values)
    whitening = whitening_matrices(observed, source_count)
    white = whitening @ observed
    if auxiliary:
        unmixing = _auxiliary_updates(white)
    else:
        unmixing = _natural_gradient(white, None if revise is None else _in_white_space(revise, whitening))
    unmixing = unmixing @ whitening
    mixing = np.linalg.pinv(unmixing)
    separated = reference_scales(mixing)[:, :, None] * (
        unmixing @ transform.stft(values.T).transpose(1, 0, 2)
    )
    return Separation(transform.istft(separated.transpose(1, 0, 2), k1=len(values)).T, mixing)


def reference_scales(mixing: np.ndarray) -> np.ndarray:
    """The factors (bin, source) of equation 4.27, which make each source as one region shows it.

    The thesis takes region i for source i. This takes the strongest, since region i may not respond to it.
    """
    reference = (np.abs(mixing) ** 2).sum(axis=0).argmax(axis=0)
    return mixing[:, reference, np.arange(mixing.shape[2])]


def whitening_matrices(observed: np.ndarray, source_count: int) -> np.ndarray:
    """Q (bin, source, region) of equation 4.21, onto each bin's leading principal components."""
    power, directions = np.linalg.eigh(observed @ _adjoint(observed) / observed.shape[2])
    power, directions = power[:, ::-1][:, :source_count], directions[:, :, ::-1][:, :, :source_count]
    return _adjoint(directions) / np.sqrt(np.maximum(power, _TINY * power.max()))[:, :, None]


def _natural_gradient(white: np.ndarray, revise: Revision | None) -> np.ndarray:
    """Equations 4.23 to 4.26, with a multivariate Laplacian prior."""
    bins, count, frames = white.shape
    # Starting at the scale where the gradient's diagonal vanishes saves hundreds of steps.
    unmixing = np.tile(np.sqrt(bins) * np.eye(count, dtype=complex), (bins, 1, 1))
    for _ in range(_MOST_GRADIENT_STEPS):
        sources = unmixing @ white
        norms = np.sqrt((np.abs(sources) ** 2).sum(axis=0)) + _TINY
        gradient = np.eye(count) - (sources / norms) @ _adjoint(sources) / frames
        previous, unmixing = unmixing, unmixing + _LEARNING_RATE * gradient @ unmixing
        if revise is not None:
            unmixing = revise(unmixing)
        # Along a direction in which the data hold nothing, the gradient would grow a row without end.
        unmixing /= np.maximum(np.linalg.norm(unmixing, axis=2, keepdims=True) / (_LARGEST_GAIN * bins), 1)
        if np.linalg.norm(unmixing - previous) < _TOLERANCE * np.linalg.norm(previous):
            break
    return unmixing


def _auxiliary_updates(white: np.ndarray) -> np.ndarray:
    bins, count, frames = white.shape
    identity = np.eye(count, dtype=complex)
    unmixing = np.tile(identity, (bins, 1, 1))
    for _ in range(_AUXILIARY_STEPS):
        norms = np.sqrt((np.abs(unmixing @ white) ** 2).sum(axis=0))
        for i in range(count):
            weights = 1 / np.maximum(norms[i], 1e-3 * norms[i].mean() + _TINY)
            covariance = (white * weights) @ _adjoint(white) / frames + 1e-9 * identity
            row = np.linalg.solve(unmixing @ covariance, identity[:, [i]])
            unmixing[:, i] = _adjoint(row / np.sqrt((_adjoint(row) @ covariance @ row).real))[:, 0]
    return unmixing


def _in_white_space(revise: Revision, whitening: np.ndarray) -> Revision:
    """`revise` as a step on unmixing matrices of whitened data. Each output keeps its power."""

    def step(unmixing: np.ndarray) -> np.ndarray:
        mixing = revise(np.linalg.pinv(unmixing @ whitening))
        revised = np.linalg.pinv(whitening @ mixing)
        norms = [np.linalg.norm(matrices, axis=2, keepdims=True) for matrices in (unmixing, revised)]
        return revised * norms[0] / (norms[1] + _TINY)

    return step


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
