"""Block-term decomposition of the regions' lagged correlations (Erol et al. 2022).

    T[:, :, lag] = sum over sources r of H_r C_r(lag) H_r'

T is the tensor of correlations between windows of all regions. H_r (regions x window, window + taps - 1)
convolves with source r's gamma HRFs, or scales an artifact, and C_r(lag) holds that source's autocorrelation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.optimize import linear_sum_assignment, minimize
from scipy.signal import fftconvolve

from fusdash.numerics.deconvolution.hrfs import AREA, PEAK, HrfModel
from fusdash.numerics.deconvolution.selection import below_otsu_threshold, cluster, tightest_cluster
from fusdash.numerics.deconvolution.series import Series
from fusdash.numerics.deconvolution.tensor_cost import TensorCost
from fusdash.numerics.hrf.gamma import PRIORS

_START_SHAPES, _START_RATES = (2.0, 6.75), (1.25, 4.5)
# For rodent HRFs; both grow with a slower prior.
_LATEST_PEAK_S, _CLUSTER_DIAMETER_S = 4.5, 0.5
_LOG_BOUND = 6.0


@dataclass(frozen=True, eq=False)
class TensorFits:
    """The restarts, with their sources in one order."""

    costs: np.ndarray  # (restart,)
    thetas: np.ndarray  # (restart, task, region, 3)
    clusters: np.ndarray  # (restart,), numbered from 1; 0 where a restart was dropped before clustering
    kept: np.ndarray  # (restart,) bool
    filters: np.ndarray  # (source, region, tap): the mean of the kept restarts, the artifacts last


def decompose_tensor(
    values: np.ndarray,
    hrfs: HrfModel,
    *,
    tasks: int,
    artifacts: int,
    window: int,
    restarts: int,
    iterations: int,
    rng: np.random.Generator,
    progress: Callable[[int], None] = lambda restart: None,
) -> TensorFits:
    """Fit standardised `values` (time, region) from random starts, and keep their tightest cluster."""
    cost, fits = TensorCost(values, hrfs.tap_count, window, hrfs.tap_count - 1), []
    for index in range(restarts):
        progress(index)
        fits.append(_fit(cost, hrfs, *_random_start(rng, hrfs, tasks, artifacts), iterations))
    costs, thetas, weights = (np.array(part) for part in zip(*fits, strict=True))
    thetas, weights = _in_common_order(thetas, weights, int(costs.argmin()))
    latencies_s, eligible = np.exp(thetas[..., PEAK]), below_otsu_threshold(costs)
    plausible = latencies_s.max(axis=(1, 2)) <= _LATEST_PEAK_S * _slowness(hrfs)
    if (eligible & plausible).any():
        eligible &= plausible
    clusters = cluster(latencies_s, eligible, _CLUSTER_DIAMETER_S * _slowness(hrfs))
    kept = tightest_cluster(latencies_s, clusters, costs)
    return TensorFits(costs, thetas, clusters, kept, _filters(hrfs, thetas[kept], weights[kept]).mean(axis=0))


def tensor_start(series: Series, count: int, *, artifacts: int, seed: int) -> np.ndarray:
    """`count` sources (time, source) from a few restarts, for the engine to begin with."""
    hrfs, values = series.hrfs, series.values
    window = max(2, min(least_window(hrfs, count + artifacts), 2 * hrfs.tap_count, len(values) // 2))
    fits = decompose_tensor(
        values,
        hrfs,
        tasks=count,
        artifacts=artifacts,
        window=window,
        restarts=2,
        iterations=30,
        rng=np.random.default_rng(seed),
    )
    return np.column_stack([truncated_inverse(taps, values, window, 0.5) for taps in fits.filters[:count]])


def least_window(hrfs: HrfModel, sources: int) -> int:
    """The paper's L', at which the mixing matrix has as many rows as columns."""
    return math.ceil(sources * (hrfs.tap_count - 1) / max(1, len(hrfs.offsets_s) - sources))


def truncated_inverse(filters: np.ndarray, values: np.ndarray, window: int, cut: float) -> np.ndarray:
    """The source (time,) behind `filters` (region, tap), by equation 12 of the paper.

    That gives every sample once for each lag. Their mean is one convolution, so no Hankel matrix is formed.
    """
    mixing = np.vstack([convolution_matrix(taps, window).T for taps in filters])
    inverse = np.linalg.pinv(mixing, rtol=cut).reshape(-1, len(filters), window)
    lead = len(inverse) - 1
    kernel = np.zeros((lead + window, len(filters)))
    for lag, row in enumerate(inverse):
        kernel[lead - lag : lead - lag + window] += row.T / len(inverse)
    return fftconvolve(values, kernel, axes=0)[lead : lead + len(values)].sum(axis=1)


def _slowness(hrfs: HrfModel) -> float:
    return float(np.mean(hrfs.prior.peak_range_s) / np.mean(PRIORS["rodent"].peak_range_s))


def _random_start(
    rng: np.random.Generator, hrfs: HrfModel, tasks: int, artifacts: int
) -> tuple[np.ndarray, np.ndarray]:
    """HRF parameters with the area as its logarithm, which keeps it positive; and artifact weights."""
    size = (tasks, len(hrfs.offsets_s))
    shapes, rates = rng.uniform(*_START_SHAPES, size), rng.uniform(*_START_RATES, size) / _slowness(hrfs)
    logs = np.log(np.stack([rng.uniform(0.5, 1.5, size), (shapes - 1) / rates, shapes - 1], axis=-1))
    return logs, rng.uniform(0, 1, (artifacts, size[1]))


def _filters(hrfs: HrfModel, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(..., source, region, tap). An artifact's is a scaled impulse."""
    impulse = np.arange(hrfs.tap_count) == 0
    return np.concatenate([hrfs.filters(theta), weights[..., None] * impulse], axis=-3)


def _fit(
    cost: TensorCost, hrfs: HrfModel, logs: np.ndarray, weights: np.ndarray, iterations: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """One restart: its cost, HRF parameters and artifact weights. Each source's scale is set to 1."""
    tasks, split = len(logs), [logs.size, logs.size + weights.size]

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        flat_logs, flat_weights, cores = np.split(point, split)
        theta = flat_logs.reshape(logs.shape).clip(-_LOG_BOUND, _LOG_BOUND)
        theta[..., AREA] = np.exp(theta[..., AREA])
        return theta, flat_weights.reshape(weights.shape), cores.reshape(tasks + len(weights), -1)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta, artifacts, cores = unpack(point)
        value, by_filters, by_cores = cost(_filters(hrfs, theta, artifacts), cores)
        by_logs = (hrfs.jacobian(theta) @ by_filters[:tasks, ..., None])[..., 0]
        by_logs[..., AREA] *= theta[..., AREA]
        return value, np.concatenate([by_logs.ravel(), by_filters[tasks:, :, 0].ravel(), by_cores.ravel()])

    start = np.append(logs, weights)
    start = np.append(start, cost.rough_cores(_filters(hrfs, *unpack(start)[:2])))
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    theta, artifacts, _ = unpack(best.x)
    theta[..., AREA] /= theta[..., AREA].max(axis=1, keepdims=True)
    return best.fun, theta, artifacts / np.linalg.norm(artifacts, axis=1, keepdims=True)


def _in_common_order(thetas: np.ndarray, weights: np.ndarray, best: int) -> tuple[np.ndarray, np.ndarray]:
    """Each restart's sources in the order, and with the signs, of restart `best`."""
    gains = thetas[..., AREA] / np.linalg.norm(thetas[..., AREA], axis=-1, keepdims=True)
    ordered_thetas, ordered_weights = [], []
    for theta, gain, weight in zip(thetas, gains, weights, strict=True):
        ordered_thetas.append(theta[linear_sum_assignment(gains[best] @ gain.T, maximize=True)[1]])
        overlap = weights[best] @ weight.T
        pairs = linear_sum_assignment(np.abs(overlap), maximize=True)
        ordered_weights.append(weight[pairs[1]] * np.where(overlap[pairs] < 0, -1, 1)[:, None])
    return np.array(ordered_thetas), np.array(ordered_weights)
