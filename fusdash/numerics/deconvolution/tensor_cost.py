"""The least-squares cost of the block-term decomposition (Erol et al. 2022, equation 10).

Every entry of the tensor is the correlation of two regions at one lag. So the cost is a fit to those
sequences, each lag weighted by how often it occurs, and the tensor is never formed.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len


def _lagged_correlations(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of y_m(t) y_n(t - lag), as (m, n, lag), for lags from -`reach` to `reach`."""
    length = next_fast_len(len(values) + reach, real=True)
    spectra = np.fft.rfft(values.T, length)
    lags = np.arange(-reach, reach + 1)
    return np.array([np.fft.irfft(row * spectra.conj(), length)[:, lags] for row in spectra]) / len(values)


class TensorCost:
    """For a tensor of `slices` matrices, with `window` rows for each region, relative to its squared norm.

    Filters are (source, region, `taps`). A core is its source's autocorrelation at lags from 0 up.
    """

    def __init__(self, values: np.ndarray, taps: int, window: int, slices: int) -> None:
        reach = window + slices - 2
        self.core_length = reach + taps
        self._length = next_fast_len(2 * self.core_length, real=True)
        lags = np.arange(-reach, reach + 1)
        self._target = np.zeros((values.shape[1], values.shape[1], self._length))
        self._target[..., lags] = _lagged_correlations(values, reach)
        counts = np.convolve(np.convolve(np.ones(window), np.ones(window)), np.ones(slices))
        counts = np.pad(counts, (slices - 1, 0))
        # Swapping two regions reverses the lag, so each lag may share its count with its mirror image.
        self._weights = np.zeros(self._length)
        self._weights[lags] = (counts + counts[::-1]) / 2
        self._weights /= np.sum(self._weights * self._target**2)

    def __call__(self, filters: np.ndarray, cores: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, and its gradients by `filters` and by `cores`."""
        transfer = np.fft.rfft(filters, self._length)
        power = 2 * np.fft.rfft(cores, self._length).real - cores[:, :1]
        model = np.einsum("rmf,rnf->mnf", transfer * power[:, None], transfer.conj())
        error = np.fft.irfft(model, self._length) - self._target
        weighted = self._weights * error
        projected = np.einsum("mnf,rnf->rmf", np.fft.rfft(weighted), transfer)
        by_filters = 4 * np.fft.irfft(projected * power[:, None], self._length)[..., : filters.shape[-1]]
        by_cores = 4 * np.fft.irfft((transfer.conj() * projected).real.sum(axis=1), self._length)
        by_cores[:, 0] /= 2
        return float(np.vdot(weighted, error)), by_filters, by_cores[:, : self.core_length]

    def rough_cores(self, filters: np.ndarray) -> np.ndarray:
        """Cores (source, lag) to start from: a damped least-squares fit at each frequency."""
        transfer = np.fft.rfft(filters, self._length).transpose(2, 0, 1)
        spectra = np.fft.rfft(self._target * np.sqrt(self._weights / self._weights.max())).transpose(2, 0, 1)
        gram = np.abs(transfer.conj() @ transfer.swapaxes(1, 2)) ** 2
        matched = ((transfer.conj() @ spectra) * transfer).sum(axis=2, keepdims=True).real
        damping = 0.02 * np.diag(np.einsum("frr->fr", gram).max(axis=0))
        power = np.linalg.solve(gram + damping, matched)[..., 0].clip(0)
        return np.fft.irfft(power.T, self._length)[:, : self.core_length]
