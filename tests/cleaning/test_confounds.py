from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from fusdash import InputError, Recording, Regressor, Roi, run, transform
from fusdash.methods.confounds import ConfoundParameters, nuisance
from fusdash.methods.regressors import coverage_warnings, regressor_series
from fusdash.model import Grid, Space
from fusdash.numerics.stats.correlation import pearson

TIMES_S = np.arange(400) / 2


def stack(*regressors):
    data = 100 + np.random.default_rng(0).standard_normal((400, 20, 20))
    return Recording(data=data, rate_hz=2, regressors=regressors)


def test_a_fast_signal_on_an_uneven_clock_neither_aliases_nor_lags():
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 21000)) - 3
    values = 7 + np.sin(2 * np.pi * 0.2 * times_s) + np.sin(2 * np.pi * 1.9 * times_s)
    series = regressor_series(stack(Regressor("speed", values, times_s)), ["speed"])[10:-10, 0]
    assert series == pytest.approx(7 + np.sin(2 * np.pi * 0.2 * TIMES_S[10:-10]), abs=0.01)


def test_a_signal_that_misses_the_recording_is_reported():
    short, late = Regressor("short", TIMES_S[:200], TIMES_S[:200]), Regressor("late", TIMES_S, TIMES_S + 900)
    assert "50%" in coverage_warnings(stack(short), ["short"])[0]
    with pytest.raises(InputError, match="outside the recording"):
        regressor_series(stack(late), ["late"])
    with pytest.raises(InputError, match="Choose among these: short"):
        regressor_series(stack(short), ["long"])


@pytest.mark.parametrize("roi", [None, "rim"])
def test_compcor_finds_the_planted_noise(roi):
    noise = ndimage.gaussian_filter1d(np.random.default_rng(1).standard_normal(400), 2)
    recording = replace(stack(), rois=(Roi("rim", "rectangle", ((0, 0), (1, 19))),))
    recording.data[:, :2] += 10 * noise[:, None, None]
    recording.data[:, 10] += 2 * noise[:, None]
    found = nuisance(recording, ConfoundParameters(compcor=1, compcor_roi=roi))
    assert abs(pearson(found.values, noise)) > 0.98
    cleaned = transform("clean", recording, compcor=1, compcor_roi=roi)
    assert abs(pearson(cleaned.data[:, 10].mean(axis=1), noise)) < 0.15


def test_a_region_as_confound_is_removed_and_not_analysed():
    data = np.random.default_rng(0).standard_normal((400, 3))
    data[:, :2] += 3 * data[:, 2:]
    result = run(
        "connectivity", Recording(data=data, rate_hz=2, region_names=("a", "b", "wm")), confounds="wm"
    )
    assert result.summary["regions"] == ["a", "b"] and abs(result.arrays["matrix"][0, 1]) < 0.15


def test_a_dense_volume_is_aligned_in_three_dimensions_and_its_motion_becomes_a_confound():
    rng = np.random.default_rng(0)
    still = ndimage.gaussian_filter(rng.standard_normal((16, 28, 32)), 1.5) * 12
    frames = np.tile(still, (10, 1, 1, 1))
    frames[3] = ndimage.shift(still, (1.4, -0.6, 2), mode="mirror")
    frames[6] = ndimage.rotate(still, 3, axes=(0, 2), reshape=False, mode="mirror")
    space = Space.from_grid(Grid((0.1, 0.1)), plane_mm=0.1)
    recording = Recording(data=np.exp(frames + rng.normal(0, 0.02, frames.shape)), rate_hz=1, space=space)
    cleaned = transform("clean", recording, correct_motion=True, interpolate_outliers=False, detrend="none")
    before, after = (
        (np.log(each.data) - still)[[3, 6], 3:-3, 3:-3, 3:-3].std(axis=(1, 2, 3))
        for each in (recording, cleaned)
    )
    assert (after < 0.3 * before).all()
    motion = {each.name: each.values for each in cleaned.regressors}
    assert motion["motion_plane"][3] == pytest.approx(1.4, abs=0.1)
    assert abs(motion["motion_rotation_about_depth"][6]) == pytest.approx(3, abs=0.3)
    for each in (recording, cleaned):
        assert nuisance(each, ConfoundParameters(confounds=("motion",))).names == tuple(motion)


def test_cleaning_does_not_put_a_confounds_spike_into_frames_that_it_interpolated():
    speed = ndimage.gaussian_filter1d(np.random.default_rng(1).standard_normal(400), 4)
    speed[200] = 10
    recording = stack(Regressor("speed", speed, TIMES_S))
    recording.data[:] += 3 * speed[:, None, None]
    cleaned = transform("clean", recording, confounds="speed")
    assert cleaned.bad_frames == (200,)
    assert np.ptp(cleaned.data.mean(axis=(1, 2))) < 0.5


def test_motion_that_cannot_be_measured_is_refused_for_that_reason():
    with pytest.raises(InputError, match="too few vessels"):
        nuisance(replace(stack(), data=stack().data[:60]), ConfoundParameters(confounds=("motion",)))
