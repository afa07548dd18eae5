"""Sources that vary by degrees: gamma transfer functions fitted to the cross-spectra, then a Wiener filter.

The model's cross-spectrum is that of smooth random sources through the HRFs, plus one white artifact that all
regions share, plus white and slow noise of each region's own. The slow noise has one level for all regions,
or the fit would settle on the two that are most alike. It is fitted by Whittle's likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fusdash.methods.blind.estimate import standardise
from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.responses import (
    hrf_prior,
    model_lags_s,
    sampled_hrfs,
    transfer_functions,
    typical_hrfs,
)

_BANDS = 36
_FLOOR = 0.003
# The data hardly fix the delay common to a source's HRFs, so the mean of their log peak times is held.
_COMMON_DELAY_SPREAD = 0.05
# Cross-spectra alone barely tell sources apart. The areas stay near those that independence gave.
_AREA_SPREAD = 0.02
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class GradedModel:
    series: Series
    source_count: int
    parameters: np.ndarray
    information: np.ndarray  # their inverse covariance under the likelihood and the HRFs' prior

    @property
    def hrfs(self) -> np.ndarray:
        """(region, source, 3)"""
        return _unpack(self.parameters, self.series.values.shape[1], self.source_count)[0]

    def source_spectra(self) -> np.ndarray:
        """The Wiener estimates (bin, source)."""
        return (self._wiener_filter()[0] @ self.series.spectrum()[..., None])[..., 0]

    def share_in(self, residual: np.ndarray) -> float:
        """How much of the sources' power is still in a `residual` spectrum (bin, region)."""
        gains, noise = self._wiener_filter()
        left, whole = (
            (np.abs(gains @ spectrum[..., None]) ** 2).sum() / len(self.series.values) - noise.sum()
            for spectrum in (residual, self.series.spectrum())
        )
        return float(np.clip(left / whole, 0, 1)) if whole > 0 else 1.0

    def _wiener_filter(self) -> tuple[np.ndarray, np.ndarray]:
        """The filter (bin, source, region), and the power (bin,) that the noise alone sends through it."""
        frequencies = fft.rfftfreq(self.series.size, 1 / self.series.rate_hz)
        transfer = transfer_functions(self.series, self.hrfs)
        power, noise = _spectra(self.parameters, self.series, self.source_count, frequencies)
        driven = transfer * power[:, None]
        gains = _adjoint(np.linalg.solve(driven @ _adjoint(transfer) + noise, driven))
        gains *= (1 - 1 / (1 + (2 * frequencies / _drift_hz(self.series)) ** 2))[:, None, None]
        return gains, np.einsum("fij,fjk,fik->f", gains, noise, gains.conj()).real


def independent_areas(series: Series, source_count: int) -> np.ndarray:
    """How strongly (region, source) each of the most skewed uncorrelated mixtures reaches each region."""
    smooth = standardise(series.smoothed())
    if source_count == 1:
        # Alike in all regions, so that two regions with much else in common do not outvote the rest.
        return np.where(smooth.T @ smooth.sum(axis=1, keepdims=True) < 0, -0.8, 0.8)
    courses = white = np.linalg.svd(smooth, full_matrices=False)[0][:, :source_count] * np.sqrt(len(smooth))
    for _ in range(100):
        # FastICA's symmetric update, with skewness as its contrast: activation is rarer than rest.
        left, _, right = np.linalg.svd(white.T @ courses**2)
        courses = white @ left @ right
    areas = smooth.T @ courses / len(smooth)
    return areas * np.where(areas.sum(axis=0) < 0, -1, 1)


def fit_graded(series: Series, areas: np.ndarray) -> GradedModel:
    """Fisher scoring, from the `areas` (region, source) with which each source reaches each region."""
    regions, sources = areas.shape
    frequencies, counts, observed = _cross_spectra(series)
    waves = np.exp(-2j * np.pi * np.outer(model_lags_s(series), frequencies))
    centre, loose, held = _prior(series, areas)
    largest = np.ones(len(centre))
    largest[: 3 * areas.size : 3] = np.abs(areas).max()

    def covariance(parameters: np.ndarray) -> np.ndarray:
        curves = sampled_hrfs(_unpack(parameters, regions, sources)[0], model_lags_s(series))
        transfer = np.moveaxis(curves @ waves, -1, 0)
        power, noise = _spectra(parameters, series, sources, frequencies)
        return (transfer * power[:, None]) @ _adjoint(transfer) + noise

    def cost(parameters: np.ndarray) -> float:
        model, offset = covariance(parameters), parameters - centre
        misfit = (
            np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, observed), axis1=1, axis2=2).real
        )
        return float(2 * counts @ misfit + offset @ (loose + held) @ offset)

    x, damping, present = centre, 0.1, cost(centre)
    for _ in range(_MOST_STEPS):
        model = covariance(x)
        slopes = np.array([covariance(x + nudge) - model for nudge in 1e-6 * np.eye(len(x))]) / 1e-6
        whiten = np.linalg.inv(np.linalg.cholesky(model)) * counts[:, None, None] ** 0.25
        white = (whiten @ slopes @ _adjoint(whiten)).reshape(len(x), -1).view(float)
        misfit = (whiten @ (observed - model) @ _adjoint(whiten)).ravel().view(float)
        information = white @ white.T + loose
        downhill = white @ misfit - (loose + held) @ (x - centre)
        for _ in range(6):
            step = np.linalg.solve(information + held + damping * np.diag(np.diag(information)), downhill)
            trial = x + step / max(1.0, np.abs(step / largest).max())
            if (gain := present - cost(trial)) > 0:
                x, present, damping = trial, present - gain, damping / 5
                break
            damping *= 10
        if gain < 0.1:
            break
    return GradedModel(series, sources, x, information)


def _drift_hz(series: Series) -> float:
    """Slower changes than this count as drift."""
    return 0.15 / series.prior.length_s


def _cross_spectra(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each band's frequency, number of bins, and mean cross-spectrum (band, region, region)."""
    count, regions = series.values.shape
    spectrum = fft.rfft(series.detrended(series.values), axis=0) / np.sqrt(count)
    frequencies = fft.rfftfreq(count, 1 / series.rate_hz)
    first = int(np.clip(np.searchsorted(frequencies, _drift_hz(series)), 1, len(frequencies) // 2))
    last = max(first + 2, int(np.searchsorted(frequencies, 1.5 / series.typical_peak_s)))
    edges = np.unique(np.rint(np.linspace(first**0.5, min(last, len(frequencies)) ** 0.5, _BANDS + 1) ** 2))
    starts, counts, stop = edges[:-1].astype(int), np.diff(edges), int(edges[-1])
    products = spectrum[:stop, :, None] * spectrum[:stop, None].conj()
    observed = np.add.reduceat(products, starts) / counts[:, None, None] + _FLOOR * np.eye(regions)
    return np.add.reduceat(frequencies[:stop], starts) / counts, counts, observed


def _unpack(parameters: np.ndarray, regions: int, sources: int) -> list[np.ndarray]:
    """HRFs; log corner frequencies of sources and slow noise; artifact weights; log white and slow power."""
    hrfs, *others = np.split(parameters, np.cumsum([3 * regions * sources, sources + 1, regions, regions]))
    return [hrfs.reshape(regions, sources, 3), *others]


def _spectra(
    parameters: np.ndarray, series: Series, sources: int, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sources' power (frequency, source) and the noise's cross-spectrum (frequency, region, region)."""
    regions = series.values.shape[1]
    _, corners, artifact, white, slow = _unpack(parameters, regions, sources)
    shapes = 1 / (1 + (frequencies[:, None] / np.exp(corners)) ** 4)
    own = _FLOOR + np.exp(white) + np.exp(slow) * shapes[:, -1:]
    return shapes[:, :-1], np.outer(artifact, artifact) + own[:, :, None] * np.eye(regions)


def _prior(series: Series, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start and centre, the prior's precision, and the further precision that holds what data cannot."""
    regions, sources = areas.shape
    corner_hz = 0.15 / series.typical_peak_s
    # A source of unit variance has about this much spectral density below its corner.
    density = max(1.0, series.rate_hz / (2.2 * corner_hz))
    hrfs = typical_hrfs(series, areas * np.sqrt(density))
    rest = [np.log(corner_hz), 0.3, np.log(0.1), np.log(0.1 * density)]
    sizes = [sources + 1, regions, regions, 1]
    centre = np.r_[hrfs.ravel(), np.repeat(rest, sizes)]
    precision = np.tile(hrf_prior(series)[1], (regions, sources, 1))
    precision[..., 0] = 1 / (density * _AREA_SPREAD**2)
    loose = np.diag(np.r_[precision.ravel(), np.repeat([100.0, 0.1, 0.2, 0.2], sizes)])
    held = np.zeros_like(loose)
    for i in range(sources):
        peaks = 3 * (np.arange(regions) * sources + i) + 1
        weights = areas[:, i] ** 2 / (areas[:, i] ** 2).sum()
        held[np.ix_(peaks, peaks)] = np.outer(weights, weights) / _COMMON_DELAY_SPREAD**2
    return centre, loose, held


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
