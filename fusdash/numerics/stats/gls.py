"""Generalised least squares for many series, each with its own coloured noise, and its tests.

    y = X b + e,    e ~ N(0, V),    b = (X' V^-1 X)^-1 X' V^-1 y    (Worsley et al. 2002)

y is (time,), X (time, regressor) and V (time, time).

The cosine transform all but diagonalises stationary noise, so whitening is one weight a coefficient. Each
series takes one of a fixed family of noise spectra. The likeliest is judged by Whittle's likelihood, counting
only the part of each coefficient that the design leaves free, since fitting makes residuals look too white.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from scipy import special
from scipy.fft import dct

Noise = Literal["white", "ar1", "spectrum"]
# Frequencies with less noise than this, relative to those of the design, were filtered out of the data.
_STOP_BAND = 3e-3
_NARROWEST_BAND = 12
_CALIBRATION_SERIES = 300
_KNOTS = 48
_PIECE_SERIES = 32


class GlsFit(NamedTuple):
    effect: np.ndarray  # (contrast, series)
    error: np.ndarray  # (contrast, series): the effect's standard error
    log_p: np.ndarray  # (contrast, series), two-sided; one row for a joint test

    @property
    def z(self) -> np.ndarray:
        """The normal deviate with the same two-sided p and the sign of the effect."""
        return -special.ndtri_exp(self.log_p - np.log(2)) * np.sign(self.effect)


@dataclass(frozen=True, eq=False)
class _Weighted:
    """What depends on the noise spectrum but not on the series."""

    covariance: np.ndarray  # of the coefficients, for noise of unit size
    contrast_covariance: np.ndarray
    dofs: np.ndarray  # (test,)


class Gls:
    """Tests each of `contrasts` (contrast, regressor), or all `joint`ly, on a `design` (time, regressor).

    "ar1" takes each residual's lag-one correlation, as fMRI packages do. That is too low in short series, and
    real noise has more colour than AR(1), so all variances are raised by one factor that allows for both.
    "spectrum" is AR(1) plus white noise for each series, times a smooth common spectrum. `sample`
    (time, series) teaches both.

    A `sample` in single precision asks for speed: series are then transformed in single precision, and each
    one's spectrum is chosen from its power in a few dozen bands.
    """

    def __init__(
        self, design: np.ndarray, contrasts: np.ndarray, noise: Noise, sample: np.ndarray, joint: bool = False
    ) -> None:
        self._contrasts, self._noise, self._joint = contrasts, noise, joint
        self._family, self._dtype = _family(noise), np.float32 if sample.dtype == np.float32 else np.float64
        self._design = dct(design, axis=0, norm="ortho")
        self._use_band(len(design))
        if noise == "spectrum":
            self._use_band(self._pass_band(self._residual_power(sample)))
            power = self._residual_power(sample)
            power *= self._weights[self._likeliest(power)]
            self._use_common_spectrum(self._pooled(power).astype(np.float32))
        self._by_spectrum: dict[int, _Weighted] = {}
        self._inflation = np.ones((len(contrasts), 1))
        if noise == "ar1":
            some = sample[:, :: -(-sample.shape[1] // _CALIBRATION_SERIES)]
            unbiased, usual = (
                self._fit(some, rule).error for rule in (self._likeliest, self._by_correlation)
            )
            self._inflation = np.median(unbiased / usual, axis=1, keepdims=True) * self._unmodelled(some)

    def fit(self, series: np.ndarray) -> GlsFit:
        """Fit `series` (time, series), which must be finite."""
        return self._fit(series, self._by_correlation if self._noise == "ar1" else self._likeliest)

    def _fit(self, series: np.ndarray, choose: Callable[[np.ndarray], np.ndarray]) -> GlsFit:
        coefficients, residual, scale = self._ordinary(series)
        choice = choose(np.square(residual, dtype=np.float32))
        scaled = residual * self._weights[choice]
        score = (scaled @ self._fast_basis).astype(float)
        step = np.zeros_like(score)
        spectra, position = np.unique(choice, return_inverse=True)
        weighted = [self._weighted(index) for index in spectra]
        for index, each in zip(spectra, weighted, strict=True):
            members = choice == index
            step[members] = score[members] @ each.covariance
        squares = np.einsum("pt,pt->p", scaled, residual) - np.einsum("pk,pk->p", step, score)
        rounding = 10 * np.finfo(self._dtype).eps * np.abs(coefficients).max(axis=1)
        sd = np.maximum(np.sqrt(np.maximum(squares, 1e-12) / self._free.sum()), rounding) * self._inflation
        effect = self._rows @ (coefficients + step).T
        covariances = np.array([each.contrast_covariance for each in weighted])
        error = sd * np.sqrt(np.einsum("sqq->qs", covariances))[:, position]
        dofs = np.array([each.dofs for each in weighted]).T[:, position]
        if self._joint:
            sizes = effect / sd
            f = np.einsum("qp,pqr,rp->p", sizes, np.linalg.inv(covariances)[position], sizes) / len(effect)
            return GlsFit(effect * scale, error * scale, _log_f_tail(f, len(effect), dofs))
        return GlsFit(effect * scale, error * scale, _log_f_tail((effect / error) ** 2, 1, dofs))

    def _unmodelled(self, sample: np.ndarray) -> np.ndarray:
        """The factor (test, 1) by which the colour that whitening leaves in `sample` raises the errors."""
        power = self._residual_power(sample)
        choice = self._likeliest(power)
        left = self._pooled(power * self._weights[choice])
        weights = self._weights[int(np.median(choice))].astype(float)
        shares = weights[:, None] * self._shares(np.linalg.inv(self._basis.T * weights @ self._basis))
        return np.sqrt(np.maximum(left @ shares / (left @ self._free / self._free.sum()), 1))[:, None]

    def _shares(self, covariance: np.ndarray) -> np.ndarray:
        """Times the weights, the share (frequency, test) of each test's variance from each frequency."""
        reach, of_contrasts = (
            self._basis @ (covariance @ self._rows.T),
            self._rows @ covariance @ self._rows.T,
        )
        if self._joint:
            return (reach @ np.linalg.inv(of_contrasts) * reach).mean(axis=1, keepdims=True)
        return reach**2 / np.diag(of_contrasts)

    def _use_band(self, count: int) -> None:
        """Work on the `count` lowest frequencies, in an orthonormal basis of the design."""
        design = self._design[:count]
        lengths = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        left, values, right = np.linalg.svd(design / lengths, full_matrices=False)
        kept = values > 1e-7 * values[0]
        self._basis = left[:, kept]
        self._fast_basis = self._basis.astype(self._dtype, copy=False)
        self._rows = (self._contrasts / lengths) @ right[kept].T / values[kept]
        self._free = np.maximum(1 - (self._basis**2).sum(axis=1), 0)
        self._cosines = np.cos(np.pi * np.arange(count) / len(self._design))
        self._weights = np.empty((len(self._family), count), np.float32)  # one over each spectrum
        for row, member in zip(self._weights, self._family, strict=True):
            row[:] = 1 / _spectra(member[None], self._cosines)
        self._use_common_spectrum(np.ones(count, np.float32))

    def _use_common_spectrum(self, common: np.ndarray) -> None:
        """Multiply all spectra by `common` (frequency,), and prepare the terms of Whittle's likelihood."""
        self._factors, rows = [self._weights.T], iter(self._weights)
        if self._dtype == np.float32:
            # The family's weights are smooth, so lines between a few frequencies follow them closely.
            knots = np.unique(np.rint(np.geomspace(1, len(common), _KNOTS))).astype(int) - 1
            tents = np.array([np.interp(np.arange(len(common)), knots, each) for each in np.eye(len(knots))])
            self._factors = [(tents / common).T.astype(np.float32), self._weights[:, knots].T]
            rows = (self._factors[0] @ each for each in self._factors[1].T)
        self._weights /= common
        self._log_sizes = np.array([-np.log(row) @ self._free for row in rows]) / self._free.sum()

    def _ordinary(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients and residual (series, frequency) of ordinary least squares, in units of `scale`."""
        residual = dct(np.ascontiguousarray(series.T, self._dtype), norm="ortho")[:, : len(self._basis)]
        coefficients = residual @ self._fast_basis
        residual -= coefficients @ self._fast_basis.T
        # The floor keeps rounding errors from passing for an effect where the design explains everything.
        largest = np.maximum(residual.max(axis=1), -residual.min(axis=1))
        scale = np.maximum(largest, 1e-6 * np.abs(coefficients).max(axis=1) + np.finfo(self._dtype).tiny)
        residual *= 1 / scale[:, None]
        return coefficients / scale.astype(float)[:, None], residual, scale

    def _residual_power(self, series: np.ndarray) -> np.ndarray:
        power = np.empty((series.shape[1], len(self._basis)), np.float32)
        for start in range(0, len(power), _PIECE_SERIES):
            piece = slice(start, start + _PIECE_SERIES)
            power[piece] = np.square(self._ordinary(series[:, piece])[1], dtype=np.float32)
        return power

    def _likeliest(self, power: np.ndarray) -> np.ndarray:
        return np.argmin(np.log(reduce(np.matmul, self._factors, power) + 1e-30) + self._log_sizes, axis=1)

    def _by_correlation(self, power: np.ndarray) -> np.ndarray:
        rho = power @ self._cosines / (power.sum(axis=1) + 1e-30)
        return np.abs(rho[:, None] - self._family[:, 0]).argmin(axis=1)

    def _pooled(self, power: np.ndarray) -> np.ndarray:
        """The mean spectrum (frequency,) of `power` (series, frequency), in bands that widen upwards."""
        mean = (power / (power.mean(axis=1, keepdims=True) + 1e-30)).mean(axis=0, dtype=float)
        index = np.arange(len(mean))
        rank = np.cumsum(self._free) / _NARROWEST_BAND
        bands = np.floor(8 * np.log1p(rank / 8)).astype(int)
        bands = np.unique(np.minimum(bands, max(bands[-1] - 1, 0)), return_inverse=True)[1]
        free = np.bincount(bands, self._free)
        centres = np.bincount(bands, self._free * index) / free
        return np.exp(np.interp(index, centres, np.log(np.bincount(bands, mean) / free + 1e-12)))

    def _pass_band(self, power: np.ndarray) -> int:
        """How many frequencies a low-pass filter has left. Whitening the rest would fit the filter."""
        spectrum = self._pooled(power)
        tested = (self._basis @ self._rows[0]) ** 2 * (self._free > 1e-6)
        last = np.flatnonzero(spectrum >= _STOP_BAND * (tested @ spectrum) / (tested.sum() + 1e-300))[-1]
        return min(len(spectrum), max(last + 1, 4 * self._basis.shape[1] + 40))

    def _weighted(self, index: int) -> _Weighted:
        if index not in self._by_spectrum:
            weights = self._weights[index].astype(float)
            covariance = np.linalg.inv(self._basis.T * weights @ self._basis)
            of_contrasts = self._rows @ covariance @ self._rows.T
            # Satterthwaite: the noise's shape is estimated too, which costs degrees of freedom.
            slopes = _log_slopes(self._family[index], self._cosines, self._noise)
            gradients = slopes * weights @ self._shares(covariance)
            information = slopes * self._free @ slopes.T + 1e-10 * np.eye(len(slopes))
            dofs = 1 / (gradients * np.linalg.solve(information, gradients)).sum(axis=0)
            self._by_spectrum[index] = _Weighted(covariance, of_contrasts, np.maximum(dofs, 3.0))
        return self._by_spectrum[index]


def false_discovery_q(p: np.ndarray) -> np.ndarray:
    """The least false discovery rate at which each p counts (Benjamini and Hochberg 1995). NaN stays NaN."""
    q = np.full(p.size, np.nan)
    order = np.argsort(p, axis=None)[: np.isfinite(p).sum()]
    scaled = p.ravel()[order] * len(order) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(p.shape)


def _family(noise: Noise) -> np.ndarray:
    """(spectrum, 2): an AR(1) coefficient, and a white floor relative to that process's power at 0 Hz."""
    if noise == "white":
        return np.zeros((1, 2))
    members = [(rho, 0.0) for rho in np.tanh(np.arange(-12, 46) / 15)]
    if noise == "spectrum":
        members += [
            (rho, floor) for rho in np.tanh(np.arange(3, 16) * 0.2) for floor in 0.7 ** np.arange(-4, 16)
        ]
    return np.array(members)


def _spectra(family: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    rho, floor = family.T[:, :, None]
    return (1 - rho) ** 2 / (1 - 2 * rho * cosines + rho**2) + floor


def _log_slopes(member: np.ndarray, cosines: np.ndarray, noise: Noise) -> np.ndarray:
    """The log spectrum's derivatives (parameter, frequency) by its size and each estimated parameter."""
    count = 0 if noise == "white" else 1 if member[1] == 0 else 2
    nudged = np.log(_spectra(member + np.vstack([np.zeros(2), 1e-6 * np.eye(2)[:count]]), cosines))
    slopes = np.vstack([np.ones(len(cosines)), nudged[1:] - nudged[0]])
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def _log_f_tail(f: np.ndarray, rows: int, dof: np.ndarray) -> np.ndarray:
    """log P(F > f), by the incomplete beta function's leading term where P itself would underflow."""
    a, b, x = dof / 2, rows / 2, dof / (dof + rows * np.maximum(f, 1e-12))
    p = special.betainc(a, b, x)
    with np.errstate(divide="ignore", invalid="ignore"):
        leading = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        return np.where(p > 1e-290, np.log(p), leading)
