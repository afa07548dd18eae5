"""Gamma HRFs for given sources, by least squares weighted against the noise's cross-spectra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.methods.blind.gammas import GAIN, Gammas
from fusdash.methods.blind.spectral.newton import Minima, minimise


@dataclass(frozen=True, eq=False)
class ResponseFit:
    gammas: Gammas
    length: int  # of the FFT
    data: np.ndarray  # (bin, region): the transform of the regions, up to the highest bin that counts
    precision: np.ndarray  # (bin, region, region), of the noise

    def fit(self, sources: np.ndarray, theta: np.ndarray, steps: int = 8) -> Minima:
        """From `theta` (task, region, 3), the most probable HRFs for `sources` (time, task)."""
        spectra = np.fft.rfft(sources.T, self.length)[:, : len(self.data)]
        return minimise(lambda points: self._objective(spectra, points), theta.reshape(1, -1), steps)

    def _objective(
        self, spectra: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (bins, regions), tasks = self.data.shape, len(spectra)
        theta = points.reshape(tasks, regions, 3)
        slopes = np.fft.rfft(self.gammas.derivatives(theta), self.length)[..., :bins] * spectra[:, None, None]
        error = self.data - slopes[:, :, GAIN].sum(axis=0).T
        weighted = (self.precision @ error[..., None])[..., 0] * (2 / self.length)
        gradient = -np.einsum("rmkf,fm->rmk", slopes, weighted.conj()).real
        curvature = np.empty((tasks, regions, 3, theta.size))
        for region, row in enumerate(self.precision.transpose(1, 2, 0)):
            coupled = (slopes * row[:, None]).reshape(theta.size, bins)
            curvature[:, region] = slopes[:, region].view(float) @ coupled.view(float).T * (2 / self.length)
        offset = (theta - self.gammas.centre) / self.gammas.spread
        stiffness = np.diag(np.resize(self.gammas.spread**-2, theta.size))
        return (
            np.array([0.5 * (np.vdot(error, weighted).real + np.sum(offset**2))]),
            (gradient + offset / self.gammas.spread).reshape(1, -1),
            (curvature.reshape(theta.size, -1) + stiffness)[None],
        )
