import numpy as np
import pytest
from scipy import stats

from fusdash import Events
from fusdash.numerics.hrf.design import centred_on_frames, lag_design, lies_on_frames
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.numerics.stats.trials import duration_groups, fano_factor, leave_out_shifts, trial_blocks


def test_blocks_and_impulses_between_frames_match_the_closed_form():
    times, lags = np.arange(80) / 2, np.linspace(0, 12, 241)
    found = lag_design(Events([3.3, 5.1, 20.77], [4.0, 4.0, 0.0]), times, lags) @ gamma_hrf(lags, 4, 2)
    gamma = stats.gamma(4, scale=0.5)
    blocks = sum(gamma.cdf(times - onset) - gamma.cdf(times - onset - 4) for onset in (3.3, 5.1))
    np.testing.assert_allclose(found, blocks + gamma.pdf(times - 20.77), atol=1e-3)


def test_frame_timing_is_the_discrete_convolution():
    events, rate = Events([2.0, 11.25], 4.0), 4.0
    hrf = np.random.default_rng(0).standard_normal(20)
    design = lag_design(centred_on_frames(events, rate), np.arange(100) / rate, np.arange(20) / rate)
    np.testing.assert_allclose(
        design @ hrf, np.convolve(events.boxcar(100, rate), hrf)[:100] / rate, atol=1e-12
    )
    assert lies_on_frames(events, rate)
    assert not lies_on_frames(events.shifted(0.1), rate)


def test_leaving_a_block_out_equals_refitting_without_it():
    rng = np.random.default_rng(0)
    design, series = rng.standard_normal((60, 4)), rng.standard_normal(60)
    weights = np.linalg.lstsq(design, series)[0]
    blocks = trial_blocks([5.0, 20.0, 22.0, 40.0], np.arange(60.0), 8.0)
    assert blocks == [slice(0, 20), slice(20, 40), slice(40, 60)]
    for block, shift in zip(blocks, leave_out_shifts(design, series - design @ weights, blocks), strict=True):
        refit = np.linalg.lstsq(np.delete(design, block, axis=0), np.delete(series, block))[0]
        np.testing.assert_allclose(weights + shift, refit)


def test_durations_that_differ_by_rounding_share_a_group():
    groups = duration_groups([0.25, 0.5, 4.0, 4.25, 4.0, 10.0], 4.0)
    assert {duration: len(members) for duration, members in groups.items()} == {0.25: 1, 0.5: 1, 4: 3, 10: 1}


def test_fano_factor():
    assert fano_factor(np.array([1.0, 2.0, 3.0])) == pytest.approx(0.5)
    assert np.isnan(fano_factor(np.array([2.0])))
