"""Signs that a time course is motion and not blood flow."""

from __future__ import annotations

import numpy as np

INSTANT_S = 0.2  # no vessel responds this fast
_BURST_Z = 6.0  # standard errors of the kurtosis


def follows_at_once(series: np.ndarray, design: np.ndarray, rate_hz: float) -> np.ndarray:
    """Whether each series matches the undelayed stimulus best. Slow frames cannot tell."""
    if rate_hz < 2:
        return np.zeros(series.shape[1], bool)
    match = np.abs(design.T @ series) / (np.linalg.norm(design, axis=0)[:, None] + 1e-300)
    return match.argmax(axis=0) / rate_hz < INSTANT_S


def has_bursts(residual: np.ndarray) -> np.ndarray:
    """Whether each residual (time, pixel) has far heavier tails than speckle gives."""
    squares = (residual / (residual.std(axis=0) + 1e-300)) ** 2
    kurtosis = (squares**2).mean(axis=0) - 3
    return kurtosis > max(1.0, _BURST_Z * np.sqrt(24 / len(residual)))
