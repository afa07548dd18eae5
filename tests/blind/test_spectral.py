from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from fusdash.methods.blind import standardise
from fusdash.methods.blind.gammas import PEAK, Gammas
from fusdash.methods.blind.scoring import correlation_matrix, match_sources
from fusdash.methods.blind.series import find_spikes
from fusdash.methods.blind.spectral.choice import fit_graded, fit_with_background
from fusdash.methods.blind.spectral.problem import Problem
from fusdash.numerics.hrf.gamma import PRIORS, gamma_hrf
from fusdash.simulate.regions import simulate_regions

GAMMAS = Gammas(PRIORS["rodent"], 2.0, 8.0)
NOISY = {"independent_share": 0.3, "snr_db": 5, "trial_spread": 0.25, "local_activity": 0.4}


def fitted(values, tasks=1):
    problem = Problem.of(standardise(values), GAMMAS, tasks, 1)
    return fit_graded(problem, 3, np.random.default_rng(0), lambda share: None)


def best_lag_r(fit, recording):
    courses = fit.summarise(np.random.default_rng(0)).solution.courses
    true = np.column_stack([recording.truth.sources[name] for name in recording.truth.hrfs])
    r = np.max([correlation_matrix(courses, np.roll(true, lag, 0)) for lag in range(-4, 5)], axis=0)
    return np.mean([match.r for match in match_sources(r)])


def test_an_artifact_does_not_take_a_source_whose_hrfs_are_alike():
    recording = simulate_regions(301, alike=True, background=0.4, **NOISY)
    assert best_lag_r(fitted(recording.data), recording) > 0.7


def test_a_slow_artifact_is_still_taken_for_one():
    recording, rng = simulate_regions(0, snr_db=10, independent_share=1), np.random.default_rng(0)
    artifact = standardise(lfilter([1], [1, -0.85], rng.standard_normal(recording.sample_count)))
    fit = fitted(standardise(recording.data) + np.outer(artifact, [1.5, 1.0, 1.3]))
    assert not fit.model.flat_artifacts
    assert best_lag_r(fit, recording) > 0.8


def test_background_activity_is_parted_from_the_source():
    recording = simulate_regions(2, background=1.0, **NOISY)
    plain = fitted(recording.data)
    wider = fit_with_background(plain, 6, np.random.default_rng(0), lambda share: None)
    assert best_lag_r(wider, recording) > max(0.75, best_lag_r(plain, recording) + 0.1)


def test_a_rhythmic_source_alone_needs_no_background():
    values = standardise(simulate_regions(43, slow=True, independent_share=0.3).data)
    problem, rng = Problem.of(values, Gammas(PRIORS["slow"], 2.0, 24.0), 1, 1), np.random.default_rng(0)
    plain = fit_graded(problem, 3, rng, lambda share: None)
    assert fit_with_background(plain, 3, rng, lambda share: None) is None


def test_skewness_parts_sources_whose_hrfs_are_equal():
    recording, rng = simulate_regions(0, sources=2), np.random.default_rng(0)
    sources = np.column_stack([recording.stimulus(name) for name in recording.events.conditions])
    responses = standardise(lfilter(GAMMAS.sampled(GAMMAS.centre), 1, sources, axis=0))
    values = responses @ [[1, 0.9, 0.5, 0.2], [0.2, 0.4, 0.9, 1]] + 0.5 * rng.standard_normal(
        (len(sources), 4)
    )
    fit = fitted(values, tasks=2)
    assert fit.model.patterns is not None
    assert best_lag_r(fit, recording) > 0.7


def test_correlations_beyond_the_model_raise_the_floor_and_independent_noise_does_not():
    def floor(**changes):
        values = standardise(simulate_regions(0, regions=16, alike=True, **changes).data)
        return Problem.of(values, GAMMAS, 1, 1).bands.floor[2]

    assert floor(background=1.0, networks=8) > 20 * floor(independent_share=1.0)


def test_whittle_gradient_and_information_match_finite_differences():
    values = standardise(simulate_regions(0, blocks=4, independent_share=0.5).data)
    problem = Problem.of(values, GAMMAS, 2, 1)
    model = problem.model(2)
    point = model.random_starts(problem.spectra, 1, np.random.default_rng(0))
    steps = 1e-5 * np.eye(point.size)
    ahead, behind = (model.objective(problem.spectra, point + sign * steps)[0] for sign in (1, -1))
    np.testing.assert_allclose(
        model.objective(problem.spectra, point)[1][0], (ahead - behind) / 2e-5, atol=1e-4
    )
    # Where the data equal the model, Fisher's information is the Hessian.
    columns = model._columns(model.terms(point))[0][0]
    exact = columns @ columns.conj().swapaxes(1, 2)
    ahead, behind = (model.objective(exact, point + sign * steps)[1] for sign in (1, -1))
    np.testing.assert_allclose(model.objective(exact, point)[2][0], (ahead - behind) / 2e-5, atol=1e-4)


def test_parameters_describe_the_gamma_density():
    theta = np.log([[2.0, 1.5, 3.0]])
    expected = 2 * gamma_hrf(GAMMAS.report_lags_s, 4.0, 2.0)
    np.testing.assert_allclose(GAMMAS.curves(theta)[:, 0], expected, atol=1e-3)


def test_long_frames_keep_an_hrfs_mean_delay_and_its_derivatives():
    gammas, theta = replace(GAMMAS, rate_hz=0.4), np.log([1.0, 0.9, 3.0])
    assert gammas.sampled(theta) @ gammas.lags_s == pytest.approx(1.2, abs=0.25)
    ahead, behind = (gammas.sampled(theta + sign * 1e-6 * np.eye(3)) for sign in (1, -1))
    np.testing.assert_allclose(gammas.derivatives(theta), (ahead - behind) / 2e-6, atol=1e-7)


def test_a_further_filter_adds_to_every_mean_and_variance():
    # Shapes 4 and 9, rate 2: means 2 and 4.5, variances 1 and 2.25.
    moved = GAMMAS.convolved(np.log([[1, 1.5, 3], [1, 4, 8]]), np.array([1.0]), np.array([0.5]))
    np.testing.assert_allclose(np.exp(moved[:, PEAK]), [3 - 1.5 / 3, 5.5 - 2.75 / 5.5])


def test_spikes_are_found_and_brief_responses_are_not():
    values = simulate_regions(0, block_s=1.0, snr_db=20).data.copy()
    assert not find_spikes(values, GAMMAS.latency_frames).any()
    values[100, 1] += 8 * values[:, 1].std()
    assert 100 in np.flatnonzero(find_spikes(values, GAMMAS.latency_frames))


def test_drift_does_not_hide_spikes():
    values = simulate_regions(0, snr_db=10).data.copy()
    values[100, 1] += 8 * values[:, 1].std()
    values += np.linspace(-30, 30, len(values))[:, None] * values.std(axis=0)
    assert np.flatnonzero(find_spikes(values, GAMMAS.latency_frames)).tolist() == [100]
