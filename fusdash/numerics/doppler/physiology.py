"""Whether a component comes from pulse, breathing or tissue that is left at the clutter filter's edge."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import betainc

# A rodent under anaesthesia breathes more slowly than this, and its heart beats faster.
_BREATHING_BELOW_HZ = 3.5
_LEAST_EXPLAINED, _LARGEST_P = 0.3, 1e-4
_EDGE_WIDTH = 0.07  # of the frame rate
_LEAST_EDGE_SHARE = 0.6


def phase_regressors(velocity: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Functions (ensemble, n) of the phase of breathing, and of the pulse, at which each ensemble was taken.

    The images are too slow for either, but the tissue's `velocity` (ensemble, frame) follows both. The two
    principal components of its slow or its fast part are the cosine and sine of a phase.
    """
    cosines = fft.dct(velocity - velocity.mean(axis=0), axis=1, norm="ortho")
    slow = max(2, round(2 * _BREATHING_BELOW_HZ * velocity.shape[1] / rate_hz))

    def harmonics(part: np.ndarray) -> np.ndarray:
        pair = np.linalg.svd(part, full_matrices=False)[0][:, :2]
        return np.column_stack([pair, pair**2, pair.prod(axis=1)])

    return harmonics(cosines[:, :slow]), harmonics(cosines[:, slow:])


def explained_share(course: np.ndarray, regressors: np.ndarray) -> float:
    """R squared of `course` (ensemble,); 0 where it is small, or within chance by an F-test."""
    design, centred = regressors - regressors.mean(axis=0), course - course.mean()
    spare = len(course) - design.shape[1] - 1
    if spare < 1 or not centred.any():
        return 0.0
    share = min(float(centred @ design @ np.linalg.lstsq(design, centred)[0] / (centred @ centred)), 1.0)
    is_clear = share >= _LEAST_EXPLAINED and betainc(spare / 2, design.shape[1] / 2, 1 - share) < _LARGEST_P
    return share * is_clear


def lies_at_edge(spectrum: np.ndarray, gain: np.ndarray) -> bool:
    """Whether most energy of a magnitude `spectrum` lies beside the stop band of this `gain`."""
    edge = maximum_filter1d(gain < 0.5, 2 * round(_EDGE_WIDTH * len(gain)) + 1)
    return bool(
        np.sum(spectrum[edge] ** 2) > max(_LEAST_EDGE_SHARE, (1 + edge.mean()) / 2) * np.sum(spectrum**2)
    )
