"""Haemodynamic transfer functions: raw, and fitted by a gamma (Tao 2022, sections 4.4 and 4.5).

A gamma is (area, shape, rate in 1/s) along a last axis. Transfer functions are (bin, region, source).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import ShortTimeFFT

from fusdash.methods.iva.separation import spectra
from fusdash.numerics.hrf.gamma import Prior, gamma_hrf

_SHAPES = (1.5, 16.0)


def as_gammas(hrfs: np.ndarray) -> np.ndarray:
    """From (..., 3): area, log peak time and log of shape - 1."""
    sharpness = np.exp(hrfs[..., 2])
    return np.stack([hrfs[..., 0], sharpness + 1, sharpness / np.exp(hrfs[..., 1])], axis=-1)


def gamma_transfer(gammas: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Equation 4.31, as (bin, ...) for `gammas` (..., 3)."""
    area, shape, rate = np.moveaxis(gammas, -1, 0)
    return area * (1 + 2j * np.pi * np.divide.outer(frequencies_hz, rate)) ** -shape


def gamma_curves(gammas: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """Equation 4.30, as (lag, ...) for `gammas` (..., 3)."""
    area, shape, rate = np.moveaxis(gammas, -1, 0)
    return area * gamma_hrf(lags_s.reshape(-1, *[1] * area.ndim), shape, rate)


def sequential_transfer(transform: ShortTimeFFT, values: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Equation 4.8 solved for H, given regions (time, region) and sources (time, source)."""
    return spectra(transform, values) @ np.linalg.pinv(spectra(transform, sources))


class GammaFitter:
    """Equation 5.1: the gamma nearest to a raw transfer function, in real and imaginary parts."""

    def __init__(self, frequencies_hz: np.ndarray, prior: Prior) -> None:
        self.frequencies_hz = frequencies_hz
        self.peaks_s = (prior.peak_range_s[0] / 5, prior.length_s)
        grids = np.meshgrid(np.geomspace(*_SHAPES, 12), np.geomspace(*self.peaks_s, 60))
        shapes, peaks_s = (grid.ravel() for grid in grids)
        self.candidates = np.column_stack([np.ones_like(shapes), shapes, (shapes - 1) / peaks_s])
        self.transfers = gamma_transfer(self.candidates, frequencies_hz)
        self.energies = (np.abs(self.transfers) ** 2).sum(axis=0)

    def nearest(self, raw: np.ndarray) -> np.ndarray:
        """The best gammas (region, source, 3) on a grid: quick enough for every iteration of IVA."""
        products = np.tensordot(raw, self.transfers.conj(), (0, 0)).real
        best = (products**2 / self.energies).argmax(axis=-1)
        gammas = self.candidates[best]
        gammas[..., 0] = np.take_along_axis(products, best[..., None], -1)[..., 0] / self.energies[best]
        return gammas

    def fit(self, raw: np.ndarray) -> np.ndarray:
        """The best gammas (region, source, 3)."""
        gammas = self.nearest(raw)
        for index in np.ndindex(gammas.shape[:2]):
            gammas[index] = self._refine(gammas[index], raw[:, *index])
        return gammas

    def _refine(self, gamma: np.ndarray, raw: np.ndarray) -> np.ndarray:
        def unpack(x: np.ndarray) -> np.ndarray:
            return np.array([x[0], x[1], (x[1] - 1) / x[2]])

        low, high = np.transpose([(-np.inf, np.inf), _SHAPES, self.peaks_s])
        start = np.clip([gamma[0], gamma[1], (gamma[1] - 1) / gamma[2]], low, high)
        fit = least_squares(
            lambda x: (gamma_transfer(unpack(x), self.frequencies_hz) - raw).view(float),
            start,
            bounds=(low, high),
            max_nfev=30,
        )
        return unpack(fit.x)
