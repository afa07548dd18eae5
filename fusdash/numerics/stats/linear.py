"""Projections and AR(1) whitening, for linear models with time along the first axis."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth


def orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis (time, rank) of the columns' span, whatever their scales."""
    lengths = np.linalg.norm(columns, axis=0)
    return orth(columns[:, lengths > 0] / lengths[lengths > 0], rcond=1e-7)


def project_out(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` (time, ...) less their projection on the orthonormal `basis` (time, n)."""
    projection = basis @ (basis.T @ values)
    return np.subtract(values, projection, out=projection)


def lag_one_correlation(residual: np.ndarray) -> float:
    """The AR(1) coefficient of `residual` (time,), or the median of (time, n), kept within 0 to 0.95."""
    power = np.maximum((residual**2).sum(axis=0), np.finfo(float).tiny)
    return float(np.clip(np.median((residual[1:] * residual[:-1]).sum(axis=0) / power), 0, 0.95))


def whiten(values: np.ndarray, rho: float) -> np.ndarray:
    """`values` (time, ...) through the filter that makes AR(1) noise white (Prais and Winsten)."""
    return np.concatenate([np.sqrt(1 - rho**2) * values[:1], values[1:] - rho * values[:-1]])


def variance_inflation(regressors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """1 / (1 - R²) of each of `regressors` (time, n), regressed on the rest and on `others` (time, m)."""
    unit = regressors / (np.linalg.norm(regressors, axis=0) + 1e-300)
    free = project_out(orthonormal_basis(others), unit)
    return np.diag(np.linalg.inv(free.T @ free + 1e-9 * np.eye(free.shape[1])))
