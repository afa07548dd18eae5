"""The engine's steps, each against an independent reference."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.optimize import approx_fprime
from scipy.signal import lfilter

from fusdash.numerics.deconvolution.dwell import Dwell
from fusdash.numerics.deconvolution.graded import GradedPrior
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.noise import noise_alone
from fusdash.numerics.deconvolution.semi_markov import draw_segments
from fusdash.numerics.deconvolution.series import join_runs
from fusdash.numerics.hrf.gamma import PRIORS

REST = Dwell(np.array([0.2, 0.5, 0.3]), 2.0)


def paths_from(onset, weights):
    """Every way on from an onset, as (events, weight)."""
    count = len(weights)
    for length, weight in enumerate(weights[onset], start=1):
        end = onset + length
        if count - end < 3:
            yield [(onset, length)], weight * REST.survival[max(count - end, 1) - 1]
        for rest, chance in enumerate(REST.probabilities, start=1):
            for later, more in paths_from(end + rest, weights) if end + rest < count else ():
                yield [(onset, length), *later], weight * chance * more


def test_drawn_events_follow_the_posterior_of_all_paths():
    rng = np.random.default_rng(0)
    weights, expected, total = rng.exponential(size=(9, 2)), np.zeros((9, 2)), 0.0
    for first, chance in enumerate(REST.survival / REST.survival.sum()):
        for events, weight in paths_from(first, weights):
            total += chance * weight
            for onset, length in events:
                expected[onset, length - 1] += chance * weight
    _, onsets, lengths, _, log_total = draw_segments(weights, REST, np.zeros(3), 20_000, rng)
    counts = np.histogram2d(onsets, lengths - 1, (np.arange(10), np.arange(3)))[0]
    assert log_total == pytest.approx(np.log(total))
    np.testing.assert_allclose(counts / 20_000, expected / total, atol=0.012)


def test_evidence_far_beyond_floating_point_is_summed():
    weights = np.ones((3000, 2))
    weights[::4, 1] = np.exp(250)
    _, onsets, _, _, log_total = draw_segments(weights, REST, np.zeros(3), 1, np.random.default_rng(0))
    np.testing.assert_array_equal(onsets[:750], np.arange(0, 3000, 4))
    assert log_total == pytest.approx(750 * (250 + np.log(0.5)), abs=2)


def test_graded_draws_have_the_exact_gaussian_posterior():
    rng, count = np.random.default_rng(0), 12
    filters, data, weights = (
        rng.standard_normal((1, 4, 2)),
        rng.standard_normal((count, 2)),
        rng.random(count),
    )
    prior = GradedPrior(np.array([1.0, -0.8, 0.1]), 0.0)
    whitener, *mixing = (convolution_matrix(taps, count)[:count] for taps in (prior.whitener, *filters[0].T))
    covariance = np.linalg.inv(whitener.T @ whitener + sum(m.T * weights @ m for m in mixing))
    mean = covariance @ sum(m.T * weights @ column for m, column in zip(mixing, data.T, strict=True))
    drawn = prior.posterior_draws(filters, data, weights, 20_000, rng).drive[..., 0]
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.03)


@pytest.mark.parametrize(("rate_hz", "step"), list(product([0.4, 4.0], [1, 3])))
def test_hrf_taps_keep_their_area_and_have_true_derivatives(rate_hz, step):
    hrfs = HrfModel(PRIORS["rodent"], rate_hz, 8.0, np.array([0.1]), step)
    theta = np.array([[[1.5, 0.3, 1.0]]])
    numeric = approx_fprime(theta.ravel(), lambda x: hrfs.filters(x.reshape(theta.shape)).ravel())
    assert hrfs.filters(theta).sum() == pytest.approx(1.5)
    np.testing.assert_allclose(hrfs.jacobian(theta)[0, 0], numeric.T, atol=1e-5)


def test_the_noise_model_whitens_slow_shared_noise_and_leaves_white_noise_alone():
    white = np.random.default_rng(0).standard_normal((2000, 2))
    hrfs = HrfModel(PRIORS["rodent"], 2.0, 8.0, np.zeros(2))
    slow, plain = (
        join_runs([values], [np.zeros(2000, bool)], hrfs)[0]
        for values in (lfilter([1], [1, -0.8], white, axis=0) @ [[1, 1], [0, 0.5]], white)
    )
    noise = noise_alone(slow)
    innovations = (noise.whiten(slow.values) - noise.trend)[noise.weights > 0]
    np.testing.assert_allclose(
        np.corrcoef(np.hstack([innovations[1:], innovations[:-1]]).T), np.eye(4), atol=0.08
    )
    assert noise.coloured and not noise_alone(plain).coloured


def test_a_regular_design_costs_less_to_describe_than_an_irregular_one():
    regular, irregular = np.full(12, 8), np.random.default_rng(0).integers(3, 26, 12)
    fits = [(Dwell.fitted(lengths, 1, 2.0, 400), lengths) for lengths in (regular, irregular)]
    first, second = (
        np.log(dwell.probabilities[lengths - 1]).sum() + dwell.log_evidence for dwell, lengths in fits
    )
    assert first > second + 15
