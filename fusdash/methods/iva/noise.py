"""What the events leave unexplained: noise that may be shared between regions, and stronger when slow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from fusdash.methods.blind.gammas import Gammas

# Floors under the noise, as shares of a region's variance and of the slow noise. Without them a fit would
# hang on bands that a filter has emptied, or on the difference of two identical regions.
_FLOOR, _SLOW_FLOOR = 1e-3, 0.02


@dataclass(frozen=True, eq=False)
class Series:
    """Standardised region series, and the padded Fourier grid that they are fitted on."""

    values: np.ndarray  # (time, region)
    gammas: Gammas
    size: int  # even, and long enough that no response wraps round
    trends: np.ndarray  # (time, term), orthonormal

    @classmethod
    def of(cls, values: np.ndarray, gammas: Gammas, longest_event: int = 0) -> Series:
        # Events are sharp enough to show an HRF's tail.
        count, gammas = len(values), replace(gammas, length_s=2 * gammas.length_s)
        padding = len(gammas.lags_s) + max(count // 8, longest_event)
        size = 2 * fft.next_fast_len((count + padding) // 2 + 1, real=True)
        trends = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 3))[0]
        return cls(values, gammas, size, trends)

    @property
    def slow_bins(self) -> slice:
        """The bins in which a response to a brief event has most of its power."""
        edge = int(self.gammas.is_slow(fft.rfftfreq(self.size, 1 / self.gammas.rate_hz)).sum())
        return slice(1, max(2, min(edge, self.size // 4)))

    def detrended(self, values: np.ndarray) -> np.ndarray:
        return values - self.trends @ (self.trends.T @ values)

    def smoothed(self) -> np.ndarray:
        """The series without trends, and without what is too quick for an HRF."""
        return gaussian_filter1d(self.detrended(self.values), self.gammas.latency_frames / 2, axis=0)

    def spectrum(self) -> np.ndarray:
        """(bin, region), without trends."""
        return fft.rfft(self.detrended(self.values), self.size, axis=0)

    def residual(self, predicted: np.ndarray) -> np.ndarray:
        """The spectrum (bin, region) of data minus the `predicted` spectrum, without trends or padding."""
        fit = fft.irfft(predicted, axis=0)[: len(self.values)]
        return fft.rfft(self.detrended(self.values - fit), self.size, axis=0)


@dataclass(frozen=True, eq=False)
class Noise:
    precision: np.ndarray  # (bin, region, region); 0 in bin 0, since the baseline is unknown
    deviance: float  # -2 log likelihood of the residual, up to a constant


def fit_noise(series: Series, residual: np.ndarray, coloured: bool = True) -> Noise:
    """Uncorrelated mixtures of the regions, each with a spectrum that never rises with frequency."""
    count, regions = series.values.shape
    scaled = residual / np.sqrt(count)
    total, slow = (_covariance(scaled[bins]) for bins in (slice(1, None), series.slow_bins))
    total += _FLOOR * np.eye(regions)
    mixtures = eigh(slow, total, check_finite=False)[1]
    power = np.abs(scaled @ mixtures) ** 2
    floor = _FLOOR * (mixtures**2).sum(axis=0) + _SLOW_FLOOR * np.median(power[series.slow_bins], axis=0)
    power = power[1:] + floor
    if coloured:
        levels = np.column_stack([isotonic_regression(column, increasing=False).x for column in power.T])
    else:
        levels = np.broadcast_to(power[series.slow_bins].mean(axis=0), power.shape)
    precision = np.zeros((len(residual), regions, regions))
    precision[1:] = np.tensordot(1 / levels, np.einsum("jm,km->mjk", mixtures, mixtures), 1)
    return Noise(precision, count * (np.log(levels).mean(axis=0).sum() + np.linalg.slogdet(total)[1]))


def _covariance(spectra: np.ndarray) -> np.ndarray:
    return (spectra.conj().T @ spectra).real / len(spectra)
