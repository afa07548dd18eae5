"""The plain baselines and the peer that BTD is held against. Each gives sources (time, source)."""

from __future__ import annotations

import warnings
from importlib.util import find_spec

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from fusdash.numerics.deconvolution.series import standardise

HAS_RSHRF = find_spec("rsHRF") is not None


def smoothed_ica(values: np.ndarray, rate_hz: float, seed: int) -> np.ndarray:
    """FastICA after smoothing over 1.6 s and advancing by 1 s, with both signs to pick from."""
    smooth = gaussian_filter1d(standardise(values), 1.6 * rate_hz, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = FastICA(random_state=seed).fit_transform(
            shift(smooth, (-rate_hz, 0), order=1, mode="nearest")
        )
    return np.hstack([sources, -sources])


def rshrf(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """Each region deconvolved on its own by rsHRF (Wu et al. 2013), with smooth FIR HRFs of rodent speed."""
    from rsHRF.iterative_wiener_deconv import rsHRF_iterative_wiener_deconv
    from rsHRF.utils import hrf_estimation
    from rsHRF.utils.default_parameters import default_parameters

    series = standardise(values)
    settings = default_parameters | {"estimation": "sFIR", "TR": 1 / rate_hz, "len": 8}
    settings |= {"min_onset_search": 1, "max_onset_search": 4}
    hrf_estimation.apply_fir_microtime_grid(settings)
    hrf_estimation.apply_localK_default(settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hrfs = hrf_estimation.compute_hrf(series, settings, [], 1)[0][:-2]
        sources = [
            rsHRF_iterative_wiener_deconv(region, hrf, TR=1 / rate_hz, Mode="task")
            for region, hrf in zip(series.T, hrfs.T, strict=True)
        ]
    return standardise(np.column_stack(sources))
