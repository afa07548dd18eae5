"""BTD as Erol et al. (2022) describe it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.ndimage import median_filter
from scipy.optimize import linear_sum_assignment, minimize
from scipy.signal import fftconvolve

from fusdash.methods.base import Context
from fusdash.methods.blind import ArtifactSource, BlindEstimate, TaskSource, standardise
from fusdash.methods.blind.gammas import GAIN, PEAK, Gammas
from fusdash.methods.btd.events import peak_events
from fusdash.methods.btd.outcome import Outcome
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.btd.selection import Restarts, cluster, low_cost, tightest_cluster
from fusdash.methods.btd.tensor_cost import TensorCost
from fusdash.numerics.hrf.gamma import PRIORS

_START_SHAPES, _START_RATES = (2.0, 6.75), (1.25, 4.5)
# For rodent HRFs; both grow with a slower prior.
_LATEST_PEAK_S, _CLUSTER_DIAMETER_S = 4.5, 0.5
_LOG_BOUND = 6.0


def decompose_tensor(
    values: np.ndarray, gammas: Gammas, parameters: BtdParameters, context: Context
) -> Outcome:
    """From standardised regions (time, region)."""
    window, warnings = _window(values, gammas, parameters)
    taps = len(gammas.lags_s)
    cost = TensorCost(values, taps, window, taps - 1)
    rng, fits = np.random.default_rng(context.seed), []
    for index in range(parameters.restarts):
        context.progress(f"Restart {index + 1} of {parameters.restarts}", 0.95 * index / parameters.restarts)
        start = _random_start(rng, gammas, parameters, values.shape[1])
        fits.append(_fit(cost, gammas, *start, parameters.iterations))
    costs, thetas, weights = (np.array(part) for part in zip(*fits, strict=True))
    thetas, weights = _in_common_order(thetas, weights, int(costs.argmin()))
    restarts = _select(costs, np.exp(thetas[..., PEAK]), gammas)
    filters = _filters(gammas, thetas[restarts.kept], weights[restarts.kept]).mean(axis=0)
    courses = np.array([truncated_inverse(own, values, window, parameters.singular_cut) for own in filters])
    tasks = parameters.task_sources
    if (width := round(parameters.median_filter_s * gammas.rate_hz)) > 1:
        courses[:tasks] = median_filter(courses[:tasks], (1, width | 1))
    curves = gammas.curves(thetas[restarts.kept]).mean(axis=0)
    estimate = _estimate(values, gammas, filters, standardise(courses.T).T, curves)
    description = (
        f"The tensor of lagged correlations ({window} samples for each region, {taps - 1} lags) was "
        f"decomposed by least squares, in {parameters.iterations} quasi-Newton steps. Restarts were screened "
        "by Otsu's threshold on cost and clustered by peak latency, and the HRFs of the tightest cluster "
        f"were averaged. Sources came from a pseudo-inverse cut at {parameters.singular_cut:g} of the "
        "largest singular value."
    )
    return Outcome(
        replace(estimate, warnings=tuple(warnings)), restarts, description, {"source_shape": "graded"}
    )


def truncated_inverse(filters: np.ndarray, values: np.ndarray, window: int, cut: float) -> np.ndarray:
    """The source (time,) behind `filters` (region, tap), by equation 12 of the paper.

    That gives every sample once for each lag. Their mean is one convolution, so no Hankel matrix is formed.
    """
    mixing = np.vstack([convolution_matrix(own, window).T for own in filters])
    inverse = np.linalg.pinv(mixing, rtol=cut).reshape(-1, len(filters), window)
    lead = len(inverse) - 1
    kernel = np.zeros((lead + window, len(filters)))
    for lag, row in enumerate(inverse):
        kernel[lead - lag : lead - lag + window] += row.T / len(inverse)
    return fftconvolve(values, kernel, axes=0)[lead : lead + len(values)].sum(axis=1)


def _window(values: np.ndarray, gammas: Gammas, parameters: BtdParameters) -> tuple[int, list[str]]:
    """The paper's L', at which the mixing matrix has as many rows as columns."""
    (count, regions), length = values.shape, len(gammas.lags_s) - 1
    sources = parameters.task_sources + parameters.artifact_sources
    wanted = math.ceil(sources * length / max(1, regions - sources))
    if parameters.window_s is not None:
        wanted = round(parameters.window_s * gammas.rate_hz)
    window = max(2, min(wanted, count // 2))
    warning = f"The window was cut from {wanted} to {window} samples, half of this short recording."
    return window, [warning] if window < wanted else []


def _slowness(gammas: Gammas) -> float:
    return float(np.mean(gammas.prior.peak_range_s) / np.mean(PRIORS["rodent"].peak_range_s))


def _random_start(
    rng: np.random.Generator, gammas: Gammas, parameters: BtdParameters, regions: int
) -> tuple[np.ndarray, np.ndarray]:
    size = (parameters.task_sources, regions)
    shapes, rates = rng.uniform(*_START_SHAPES, size), rng.uniform(*_START_RATES, size) / _slowness(gammas)
    theta = np.log(np.stack([rng.uniform(0.5, 1.5, size), (shapes - 1) / rates, shapes - 1], axis=-1))
    return theta, rng.uniform(0, 1, (parameters.artifact_sources, regions))


def _filters(gammas: Gammas, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(..., source, region, tap). An artifact's is a scaled impulse."""
    return np.concatenate([gammas.sampled(theta), weights[..., None] * (gammas.lags_s == 0)], axis=-3)


def _fit(
    cost: TensorCost, gammas: Gammas, theta: np.ndarray, weights: np.ndarray, iterations: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """One restart: its cost, HRF parameters and artifact weights. Each source's scale is set to 1."""
    tasks, sources = len(theta), len(theta) + len(weights)
    split = [theta.size, theta.size + weights.size]

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own_theta, own_weights, cores = np.split(point, split)
        bounded = own_theta.reshape(theta.shape).clip(-_LOG_BOUND, _LOG_BOUND)
        return bounded, own_weights.reshape(weights.shape), cores.reshape(sources, -1)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        own_theta, own_weights, cores = unpack(point)
        value, by_filters, by_cores = cost(_filters(gammas, own_theta, own_weights), cores)
        by_theta = gammas.derivatives(own_theta) @ by_filters[:tasks, ..., None]
        return value, np.concatenate([by_theta.ravel(), by_filters[tasks:, :, 0].ravel(), by_cores.ravel()])

    cores = cost.rough_cores(_filters(gammas, theta, weights))
    start = np.concatenate([theta.ravel(), weights.ravel(), cores.ravel()])
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    theta, weights, _ = unpack(best.x)
    theta[..., GAIN] -= theta[..., GAIN].max(axis=1, keepdims=True)
    return best.fun, theta, weights / np.linalg.norm(weights, axis=1, keepdims=True)


def _in_common_order(thetas: np.ndarray, weights: np.ndarray, best: int) -> tuple[np.ndarray, np.ndarray]:
    """Each restart's sources in the order, and with the signs, of restart `best`."""
    gains = np.exp(thetas[..., GAIN])
    gains /= np.linalg.norm(gains, axis=-1, keepdims=True)
    ordered_thetas, ordered_weights = [], []
    for theta, gain, weight in zip(thetas, gains, weights, strict=True):
        ordered_thetas.append(theta[linear_sum_assignment(gains[best] @ gain.T, maximize=True)[1]])
        overlap = weights[best] @ weight.T
        pairs = linear_sum_assignment(np.abs(overlap), maximize=True)
        ordered_weights.append(weight[pairs[1]] * np.where(overlap[pairs] < 0, -1, 1)[:, None])
    return np.array(ordered_thetas), np.array(ordered_weights)


def _select(costs: np.ndarray, latencies_s: np.ndarray, gammas: Gammas) -> Restarts:
    eligible = low_cost(costs)
    plausible = latencies_s.max(axis=(1, 2)) <= _LATEST_PEAK_S * _slowness(gammas)
    if (eligible & plausible).any():
        eligible &= plausible
    clusters = cluster(latencies_s, eligible, _CLUSTER_DIAMETER_S * _slowness(gammas))
    rule = (
        "Restarts above Otsu's threshold on cost, or with an implausibly late peak, were dropped. The rest "
        "were clustered by peak latency, and the cluster with the least diameter for its size was averaged."
    )
    kept = tightest_cluster(latencies_s, clusters, costs)
    return Restarts(costs, "Relative squared error", latencies_s, clusters, kept, rule)


def _estimate(
    values: np.ndarray, gammas: Gammas, filters: np.ndarray, courses: np.ndarray, curves: np.ndarray
) -> BlindEstimate:
    """The decomposition leaves each source's scale open, so the task sources are scaled to fit the data."""
    count, tasks = len(values), len(curves)
    responses = fftconvolve(courses[:tasks, None], filters[:tasks], axes=2)[..., :count].swapaxes(1, 2)
    scales = np.abs(np.linalg.lstsq(responses.reshape(tasks, -1).T, values.ravel())[0])
    fit = np.tensordot(scales, responses, 1)
    return BlindEstimate(
        tasks=tuple(
            TaskSource(
                course=course,
                events=peak_events(course, gammas.rate_hz, gammas.typical_peak_s),
                hrfs=scale * own,
            )
            for course, scale, own in zip(courses[:tasks], scales, curves, strict=True)
        ),
        artifacts=tuple(
            ArtifactSource(course=course, weights=course @ (values - fit) / count)
            for course in courses[tasks:]
        ),
        lags_s=gammas.report_lags_s,
        fit=fit,
        delay_rule="The delay common to all regions rests on the random starts and the choice among them: "
        "the cost barely depends on it.",
    )
