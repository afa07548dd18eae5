import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.optimize import approx_fprime

from fusdash.numerics.deconvolution.peaks import peak_events
from fusdash.numerics.deconvolution.selection import below_otsu_threshold, cluster, tightest_cluster
from fusdash.numerics.deconvolution.tensor import truncated_inverse
from fusdash.numerics.deconvolution.tensor_cost import TensorCost


def mixing_matrix(filters, window):
    return np.vstack([convolution_matrix(own, window).T for own in filters])


def test_reduced_cost_equals_that_of_the_explicit_tensor():
    rng, (taps, window, slices) = np.random.default_rng(0), (3, 4, 3)
    values = rng.standard_normal((40, 2))
    cost = TensorCost(values, taps, window, slices)
    filters, cores = rng.standard_normal((2, 2, taps)), rng.standard_normal((2, cost.core_length))
    padded = np.pad(values, ((10, 10), (0, 0)))
    hankel = np.array([np.roll(region, lag) for region in padded.T for lag in range(window)])
    tensor = np.array([hankel @ np.roll(hankel, -lag, axis=1).T for lag in range(slices)]) / len(values)
    steps = np.subtract.outer(*[np.arange(window + taps - 1)] * 2)
    model = sum(
        mixing_matrix(own, window)
        @ np.array([core[np.abs(steps + lag)] for lag in range(slices)])
        @ mixing_matrix(own, window).T
        for own, core in zip(filters, cores, strict=True)
    )
    assert cost(filters, cores)[0] == pytest.approx(np.sum((tensor - model) ** 2) / np.sum(tensor**2))


def test_tensor_gradients_match_finite_differences():
    rng = np.random.default_rng(1)
    cost = TensorCost(rng.standard_normal((40, 2)), 3, 4, 3)
    filters, cores = rng.standard_normal((2, 2, 3)), rng.standard_normal((2, cost.core_length))
    _, by_filters, by_cores = cost(filters, cores)
    numeric = approx_fprime(filters.ravel(), lambda x: cost(x.reshape(filters.shape), cores)[0])
    np.testing.assert_allclose(by_filters.ravel(), numeric, rtol=1e-4, atol=1e-3)
    numeric = approx_fprime(cores.ravel(), lambda x: cost(filters, x.reshape(cores.shape))[0])
    np.testing.assert_allclose(by_cores.ravel(), numeric, rtol=1e-4, atol=1e-3)


def test_the_pseudo_inverse_undoes_a_noise_free_mixture():
    rng = np.random.default_rng(0)
    source, filters = rng.standard_normal(200), rng.standard_normal((3, 5))
    values = np.column_stack([np.convolve(source, own)[:200] for own in filters])
    np.testing.assert_allclose(truncated_inverse(filters, values, 6, 1e-9)[:-10], source[:-10], atol=1e-8)


def test_selection_prefers_a_tight_cluster_to_the_lowest_cost():
    costs = np.array([1.0, 1.2, 1.2, 1.3, 1.1, 1.1, 9.0, 9.1])
    latencies_s = np.array([4.0, 1.0, 1.02, 1.04, 2.0, 2.3, 3.0, 3.0]).reshape(-1, 1, 1)
    assert below_otsu_threshold(costs).tolist() == [True] * 6 + [False] * 2
    clusters = cluster(latencies_s, below_otsu_threshold(costs), 0.5)
    assert np.flatnonzero(tightest_cluster(latencies_s, clusters, costs)).tolist() == [1, 2, 3]


def test_events_are_found_around_weak_and_strong_peaks():
    course = np.zeros(400)
    for onset, height in ((40, 1.0), (140, 0.5), (240, 1.3), (340, 0.6)):
        course[onset : onset + 16] = height
    events = peak_events(course, 4.0, 1.1)
    np.testing.assert_allclose(events.onsets_s, [10, 35, 60, 85], atol=0.25)
    np.testing.assert_allclose(events.durations_s, 4, atol=0.25)
