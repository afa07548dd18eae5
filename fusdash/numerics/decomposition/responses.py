"""Whether components' time courses follow an expected response, beyond chance."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import betainc

from fusdash.numerics.decomposition.als import unit_rows
from fusdash.numerics.stats.linear import project_out

# A longer window would take a periodic response for noise of that period.
_LAG_WINDOW_S = 6.0


def response_p(series: np.ndarray, expected: np.ndarray, drift: np.ndarray, rate_hz: float) -> np.ndarray:
    """The p (n,) of the best correlation of each of `series` (time, n) with one of `expected` (time, m).

    Slow series hold few independent samples (Bartlett 1935). With tapered autocorrelations a and b,

        samples = time / sum over lags of a b

    Each p is two-sided. The correction for n m tests gives the k-th series a share of the error rate in
    proportion to 1 / k (weighted Bonferroni), so the likeliest must come first, in an order that does not
    depend on `expected`. The columns of `drift` are orthonormal, and are projected out first.
    """
    first, second = (unit_rows(project_out(drift, values).T)[0] for values in (series, expected))
    count = len(series)
    taper = np.clip(2 - 2 * np.arange(count) / (_LAG_WINDOW_S * max(rate_hz, 1)), 0, 1)
    a, b = (fft.irfft(np.abs(fft.rfft(rows, 2 * count)) ** 2)[:, :count] for rows in (first, second))
    freedom = np.maximum(count / np.maximum(2 * (a * taper) @ b.T - 1, 1) - 1 - drift.shape[1], 1e-3)
    p = betainc(freedom / 2, 0.5, np.clip(1 - (first @ second.T) ** 2, 0, 1))
    shares = 1 / np.arange(1, len(p) + 1)
    return np.minimum(p.min(axis=1) * p.shape[1] * shares.sum() / shares, 1)
