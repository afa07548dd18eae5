"""Trials: cutting them out, and leaving them out to learn how sure a fit is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def epochs(series: np.ndarray, rate_hz: float, onsets_s: ArrayLike, lags_s: np.ndarray) -> np.ndarray:
    """`series` (time, ...) around the frame nearest each onset: (trial, lag, ...), NaN past either end."""
    frames = (np.rint(np.multiply(onsets_s, rate_hz))[:, None] + np.rint(lags_s * rate_hz)).astype(int)
    cut = series[np.clip(frames, 0, len(series) - 1)].astype(float)
    cut[(frames < 0) | (frames >= len(series))] = np.nan
    return cut


def finite_mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The mean of the finite values; NaN, without a warning, where there is none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def fano_factor(peaks: np.ndarray) -> float:
    """The variance of the trials' peak amplitudes over their mean (Erol et al. 2022)."""
    return float(peaks.var(ddof=1) / peaks.mean()) if len(peaks) > 1 and peaks.mean() > 0 else np.nan


def trial_blocks(onsets_s: Sequence[float], times_s: np.ndarray, shortest_s: float) -> list[slice]:
    """Cut the recording at onsets. Trials within `shortest_s` stay together, as they share their noise."""
    cuts, last = [0], onsets_s[0]
    for onset in onsets_s[1:]:
        frame = int(np.searchsorted(times_s, onset))
        if onset - last >= shortest_s and cuts[-1] < frame < len(times_s) - 1:
            cuts.append(frame)
            last = onset
    return [slice(start, stop) for start, stop in zip(cuts, [*cuts[1:], len(times_s)], strict=True)]


def leave_out_shifts(
    design: np.ndarray, residual: np.ndarray, blocks: Sequence[slice], penalty: ArrayLike = 0.0
) -> np.ndarray:
    """How least-squares coefficients move when each block is left out: (block, regressor).

    `design` is (time, regressor), `residual` (time,) is that of the fit to all blocks, and `penalty` is the
    ridge on each coefficient. For a nonlinear fit, pass its Jacobian.
    """
    gram = design.T @ design + np.diag(np.broadcast_to(penalty, design.shape[1]))
    scale = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-12 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    shifts = []
    for block in blocks:
        left, leverage, right = np.linalg.svd(design[block] @ root, full_matrices=False)
        # What only this block can tell has a leverage of 1, and stays as it is.
        gain = leverage / np.maximum(1 - leverage**2, 1e-6) * (leverage**2 < 1 - 1e-6)
        shifts.append(-root @ (right.T @ (gain * (left.T @ residual[block]))))
    return np.array(shifts)


def held_out_errors(design: np.ndarray, residual: np.ndarray, blocks: Sequence[slice]) -> np.ndarray:
    """The error (time,) in predicting each block from all the others, by least squares on `design`."""
    errors = residual.copy()
    for block, shift in zip(blocks, leave_out_shifts(design, residual, blocks), strict=True):
        errors[block] -= design[block] @ shift
    return errors


def jackknife_draws(shifts: np.ndarray, trials: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Errors (count, regressor) from Student's t with the jackknife's covariance, for so many trials."""
    normal = rng.standard_normal((count, len(shifts))) @ (shifts - shifts.mean(axis=0))
    return normal * np.sqrt((trials - 1) ** 2 / trials / rng.chisquare(trials - 1, (count, 1)))


def duration_groups(durations_s: ArrayLike, rate_hz: float, most: int = 12) -> dict[float, np.ndarray]:
    """The trials' indices by typical duration, shortest first. Rounding to frames does not split a group."""
    durations = np.asarray(durations_s, dtype=float)
    starts: list[float] = []
    for duration in np.unique(durations):
        rounding = 1.01 / rate_hz if duration * rate_hz > 4 else 0.0
        if not starts or duration > starts[-1] + max(0.05 * duration, rounding):
            starts.append(duration)
    if len(starts) > most:
        starts = list(np.unique(np.quantile(durations, np.arange(4) / 4, method="lower")))
    group = np.searchsorted(starts, durations, side="right")
    members = [np.flatnonzero(group == label) for label in np.unique(group)]
    return {float(f"{np.median(durations[each]):.3g}"): each for each in members}
