"""Haemodynamic transfer functions: raw, and fitted by a gamma (Tao 2022, sections 4.4 and 4.5).

Transfer functions are (bin, region, source), and the fields of their gammas (region, source).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import ShortTimeFFT

from fusdash.numerics.deconvolution.iva import spectra
from fusdash.numerics.hrf.gamma import Gamma, Prior

_SHAPES = (1.5, 16.0)


def sequential_transfer(transform: ShortTimeFFT, values: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Equation 4.8 solved for H, given regions (time, region) and sources (time, source)."""
    return spectra(transform, values) @ np.linalg.pinv(spectra(transform, sources))


class GammaFitter:
    """Equation 5.1: the gamma nearest to a raw transfer function, in real and imaginary parts."""

    def __init__(self, frequencies_hz: np.ndarray, prior: Prior) -> None:
        self.frequencies_hz = frequencies_hz
        self.peaks_s = (prior.peak_range_s[0] / 5, prior.length_s)
        grids = np.meshgrid(np.geomspace(*_SHAPES, 12), np.geomspace(*self.peaks_s, 60))
        self.grid_shapes, self.grid_peaks_s = (grid.ravel() for grid in grids)
        self.transfers = Gamma.from_peak(peak_s=self.grid_peaks_s, shape=self.grid_shapes).transfer(
            frequencies_hz
        )
        self.energies = (np.abs(self.transfers) ** 2).sum(axis=0)

    def nearest(self, raw: np.ndarray) -> Gamma:
        """The best gammas on a grid: quick enough for every iteration of IVA."""
        return _as_gamma(self._on_grid(raw))

    def fit(self, raw: np.ndarray) -> Gamma:
        points = self._on_grid(raw)
        for index in np.ndindex(points.shape[1:]):
            points[:, *index] = self._refine(points[:, *index], raw[:, *index])
        return _as_gamma(points)

    def _on_grid(self, raw: np.ndarray) -> np.ndarray:
        """Area, shape and peak latency (3, region, source)."""
        products = np.tensordot(raw, self.transfers.conj(), (0, 0)).real
        best = (products**2 / self.energies).argmax(axis=-1)
        areas = np.take_along_axis(products, best[..., None], -1)[..., 0] / self.energies[best]
        return np.array([areas, self.grid_shapes[best], self.grid_peaks_s[best]])

    def _refine(self, point: np.ndarray, raw: np.ndarray) -> np.ndarray:
        low, high = np.transpose([(-np.inf, np.inf), _SHAPES, self.peaks_s])
        return least_squares(
            lambda x: (_as_gamma(x).transfer(self.frequencies_hz) - raw).view(float),
            point.clip(low, high),
            bounds=(low, high),
            max_nfev=30,
        ).x


def _as_gamma(point: np.ndarray) -> Gamma:
    return Gamma.from_peak(area=point[0], shape=point[1], peak_s=point[2])
