"""Fourier-wavelet regularised deconvolution, ForWaRD (Neelamani et al. 2004; Adli Yilmaz 2011).

    Y(f) = U(f) H(f) + E(f),    H(f) ~ conj(U) Y / (|U|² + strength * noise power / |H|²)

y is (time,), u the input and h (lag,) the HRF. Dividing by the input's spectrum amplifies noise where that is
weak. Mild shrinkage in the Fourier domain tames it, and Wiener shrinkage of wavelet coefficients removes what
is left.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pywt
from scipy import fft

from fusdash.numerics.hrf.design import Input, lag_design
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.stats.linear import project_out

Shrinkage = Literal["wiener", "tikhonov"]
_STRENGTHS = (0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 10.0)
_MAD_OF_NORMAL = 0.6745
_THRESHOLD_SD = 3.0  # of a wavelet coefficient's noise


@dataclass(frozen=True, kw_only=True)
class ForwardSettings:
    shrinkage: Shrinkage = "wiener"
    strength: float | None = None  # None: chosen for each series
    wavelets: tuple[str, str] = ("db2", "db3")
    levels: int = 4
    fill_gaps: bool = True  # shrink towards a smooth first estimate, instead of towards zero


@dataclass(frozen=True, eq=False)
class Deconvolved:
    hrfs: np.ndarray  # (lag, series)
    strength: np.ndarray  # (series,)


class Deconvolver:
    """ForWaRD for one stimulus. `nuisance` (time, n) is orthonormal; `sample` shows the noise's colour."""

    def __init__(
        self,
        source: Input,
        lags_s: np.ndarray,
        nuisance: np.ndarray,
        sample: np.ndarray,
        settings: ForwardSettings,
    ) -> None:
        self._settings, self._nuisance = settings, nuisance
        count, lag_count, step = len(nuisance), len(lags_s), lags_s[1]
        self._design = lag_design(source, np.arange(count) * step, lags_s)
        self._pilot = WhitenedFir([self._design], nuisance, sample)
        self._free_design = project_out(nuisance, self._design)
        self._gram = self._free_design.T @ self._free_design
        # Padding keeps the end of the recording from wrapping round into the HRF.
        self._size = fft.next_fast_len(count + lag_count, real=True)
        self._stimulus = fft.rfft(self._design[:, 0], self._size)[:, None]
        self._transforms = [_wavelet_matrix(name, settings.levels, lag_count) for name in settings.wavelets]
        # What each frequency's noise adds to the variance of each wavelet coefficient.
        self._noise_gains = [
            np.array(
                [
                    (2 * np.abs(fft.rfft(row, self._size) / self._size) ** 2).astype(np.float32)
                    for row in matrix
                ]
            )
            for matrix in self._transforms
        ]

    def __call__(self, series: np.ndarray) -> Deconvolved:
        """Deconvolve `series` (time, series)."""
        pilot = self._pilot.fit(series)
        free = project_out(self._nuisance, series)
        residual = free - self._free_design @ pilot
        sd = np.maximum(noise_level(residual, self._settings.wavelets[0]), 1e-6 * free.std(axis=0) + 1e-300)
        if self._settings.fill_gaps:
            # The finest details understate coloured noise, which is strongest where the stimulus is.
            weights = np.abs(self._stimulus[1:, 0]) ** 2
            power = np.abs(fft.rfft(residual, self._size, axis=0)[1:]) ** 2 / len(residual)
            sd = np.maximum(sd, np.sqrt(weights @ power / (weights.sum() + 1e-300)))
        # In units of the noise, so that single precision holds data of any scale.
        rough, variance, strength = self._fourier_step(pilot / sd, residual / sd, free / sd)
        return Deconvolved(self._wavelet_step(rough, variance) * sd, strength)

    def _fourier_step(
        self, pilot: np.ndarray, residual: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The HRFs (lag, series), their noise variance at each frequency, and the strength of shrinkage.

        The data's spectrum is G = F H + E, with the pilot for H: so the pilot supplies the responses that
        the two ends of the recording cut off.
        """
        count, lag_count = self._design.shape
        stimulus = self._stimulus.astype(np.complex64)
        power = np.abs(stimulus) ** 2
        expected = fft.rfft(pilot.astype(np.float32), self._size, axis=0)
        excess = stimulus.conj() * fft.rfft(residual.astype(np.float32), self._size, axis=0)
        if self._settings.shrinkage == "wiener":
            floor = count / (np.abs(expected) ** 2 + np.float32(1e-12))
        else:
            floor = (count / ((pilot**2).sum(axis=0) + 1e-12)).astype(np.float32)
        start = pilot
        if not self._settings.fill_gaps:
            excess, start = excess + power * expected, np.zeros_like(pilot)

        strengths = _STRENGTHS if self._settings.strength is None else (self._settings.strength,)
        scores, hrfs, costs = self._free_design.T @ free, [], []
        for strength in strengths:
            inverse = 1 / (power + np.float32(strength) * floor)
            hrf = start + fft.irfft(excess * inverse, self._size, axis=0)[:lag_count]
            # Mallows' Cp: the misfit of the HRF as cut to its length, plus twice its degrees of freedom.
            dof = lag_count * (power.T @ inverse)[0] / len(power)
            costs.append((hrf * (self._gram @ hrf - 2 * scores)).sum(axis=0) + 2 * dof)
            hrfs.append(hrf)
        best = np.argmin(costs, axis=0)
        chosen = np.take(strengths, best)
        variance = count * power * (1 / (power + chosen.astype(np.float32) * floor)) ** 2
        return np.array(hrfs)[best, :, np.arange(len(best))].T, variance, chosen

    def _wavelet_step(self, rough: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Threshold in the first basis, to learn how far to trust each coefficient in the second."""
        first, second = self._transforms
        noise, second_noise = (gains @ variance for gains in self._noise_gains)
        coarse = slice(len(first) // (self._settings.levels + 1))
        noise[coarse] = second_noise[coarse] = 0
        coefficients = first @ rough
        guide = (second @ (first.T @ (coefficients * (coefficients**2 > _THRESHOLD_SD**2 * noise)))) ** 2
        return second.T @ ((second @ rough) * guide / (guide + second_noise + 1e-30))


def noise_level(series: np.ndarray, wavelet: str = "db2") -> np.ndarray:
    """The white noise's standard deviation (series,), from the finest wavelet details of (time, series)."""
    return np.median(np.abs(pywt.dwt(series.T, wavelet)[1]), axis=-1) / _MAD_OF_NORMAL


def _wavelet_matrix(name: str, levels: int, count: int) -> np.ndarray:
    """The undecimated transform (coefficient, lag), coarsest first. Its transpose inverts it."""
    size = -(-(count + 4) // 2**levels) * 2**levels
    return np.vstack(pywt.swt(np.eye(size, count), name, levels, axis=0, trim_approx=True, norm=True))
