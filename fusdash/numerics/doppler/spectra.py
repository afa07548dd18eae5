"""Doppler spectra of filtered ensembles (Bakker 2025, section 2.2):

    M = |F (I - S S^H) X|

X (frame, pixel) is an ensemble, S the clutter filter's stop band, and F the Fourier transform over frames.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import Ensemble
from fusdash.numerics.doppler.tissue import TemporalSvd, pixel_pieces


def doppler_frequencies(size: int, rate_hz: float) -> np.ndarray:
    """The rising frequencies (frequency,) of the spectrum of `size` frames, in Hz."""
    return fft.fftshift(fft.fftfreq(size, 1 / rate_hz))


def smooth_basis(frequency_count: int, terms: int) -> np.ndarray:
    """Orthonormal cosines (frequency, term); the identity where `terms` is 0 or would smooth nothing."""
    identity = np.eye(frequency_count)
    return fft.idct(identity[:, :terms], axis=0, norm="ortho") if 0 < terms < frequency_count else identity


def _transform(stop: np.ndarray) -> np.ndarray:
    """Projection and Fourier transform, folded into one matrix (frequency, frame)."""
    return fft.fftshift(fft.fft(np.eye(len(stop)) - stop @ stop.conj().T, axis=0, norm="forward"), axes=0)


def filter_gain(clutter: ClutterFilter, sample: Iterable[TemporalSvd]) -> np.ndarray:
    """The power (frequency,) that the filter lets through, on average and over that at the best frequency."""
    gain = np.sum([np.sum(np.abs(_transform(clutter.stop_band(svd))) ** 2, axis=1) for svd in sample], axis=0)
    return gain / gain.max()


def magnitude_spectra(ensemble: Ensemble, clutter: ClutterFilter) -> Iterator[tuple[slice, np.ndarray]]:
    """M (frequency, pixel), a piece of its pixels at a time. Its squares add up to power Doppler."""
    transform = _transform(clutter.stop_band(ensemble.svd)).astype(ensemble.samples.dtype)
    for piece in pixel_pieces(ensemble.samples):
        yield piece, np.abs(transform @ ensemble.samples[:, piece]).astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Reduction:
    """How an ensemble becomes a slice of the tensor."""

    clutter: ClutterFilter
    basis: np.ndarray  # (frequency, term)
    normalise: bool

    def record_type(self, pixel_count: int) -> np.dtype:
        """The spectra's coefficients and power Doppler, NaN in missing pixels; and what the tissue did."""
        size, terms = self.basis.shape
        shapes = {"terms": (terms, pixel_count), "power": (pixel_count,), "velocity": (size - 1,)}
        return np.dtype(
            [(name, "<f4", shape) for name, shape in {**shapes, "rank": (), "motion": ()}.items()]
        )

    def __call__(self, ensemble: Ensemble) -> np.ndarray:
        record = np.empty((), self.record_type(len(ensemble.missing)))
        terms, power = record["terms"], record["power"]
        record["rank"], record["motion"] = self.clutter.tissue_of(ensemble.svd)
        record["velocity"] = ensemble.svd.velocity(int(record["rank"]))
        smoother = self.basis.T.astype(np.float32) if self.basis.shape[1] < len(self.basis) else None
        for piece, magnitudes in magnitude_spectra(ensemble, self.clutter):
            terms[:, piece] = magnitudes if smoother is None else smoother @ magnitudes
            power[piece] = np.einsum("fp,fp->p", magnitudes, magnitudes)
        # All that a still pixel holds is what the filter leaks into it, which standardising would blow up.
        still = _still_pixels(ensemble.samples)
        terms[:, still] = power[still] = 0
        # This is the norm of the kept singular values, up to a constant.
        norm = math.sqrt(power.sum(dtype=float))
        if norm > 0 and self.normalise:
            terms /= norm
        # A blank ensemble is a gap in the recording, not a fall of the blood signal to nothing.
        missing = ensemble.missing | (norm == 0)
        terms[:, missing] = power[missing] = np.nan
        return record


def _still_pixels(samples: np.ndarray) -> np.ndarray:
    suspects = np.flatnonzero(samples[0] == samples[-1])
    return suspects[(samples[:, suspects] == samples[0, suspects]).all(axis=0)]
