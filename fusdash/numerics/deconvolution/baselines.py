"""Plain estimates of the sources, which a blind deconvolution has to beat to earn its keep."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift

from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.hrf.gamma import Prior


def smoothed_mean(values: np.ndarray, rate_hz: float, prior: Prior) -> np.ndarray:
    """The mean (time, 1) of the standardised regions (time, region), smoothed and advanced."""
    return _smooth_and_advance(values, rate_hz, prior).mean(axis=1, keepdims=True)


def temporal_ica(values: np.ndarray, rate_hz: float, prior: Prior, count: int, seed: int = 0) -> np.ndarray:
    """Up to `count` FastICA components (time, component) of the smoothed, advanced regions.

    Each is signed so that it raises the regions on balance.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    smooth = _smooth_and_advance(values, rate_hz, prior)
    rank = np.linalg.matrix_rank(smooth - smooth.mean(axis=0), rtol=1e-6)
    ica = FastICA(min(count, rank), whiten="unit-variance", random_state=seed % 2**32)
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # Gaussian data have no best rotation, and any will do for a baseline.
        warnings.simplefilter("ignore", ConvergenceWarning)
        components = ica.fit_transform(smooth)
    return components * np.where(ica.mixing_.sum(axis=0) < 0, -1, 1)


def _smooth_and_advance(values: np.ndarray, rate_hz: float, prior: Prior) -> np.ndarray:
    """Advanced by the prior's typical peak latency, and smoothed over half of it."""
    latency = np.mean(prior.peak_range_s) * rate_hz
    smooth = gaussian_filter1d(standardise(values), latency / 2, axis=0)
    return shift(smooth, (-latency, 0), order=1, mode="nearest")
