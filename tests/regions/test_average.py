from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from fusdash import Events, InputError, Recording, Regressor, Result, Roi, run
from fusdash.model import Space

RATE_HZ = 2
TIMES_S = np.arange(640) / RATE_HZ
EVENTS = Events(np.arange(10, 300, 20), 4, ["a", "b", "a"] * 5)


def bumps(times_s, onsets_s=EVENTS.onsets_s):
    """Each peaks at 1, 3 s after its onset."""
    return np.exp(-(((times_s[:, None] - np.add(onsets_s, 3)) / 1.2) ** 2)).sum(axis=1)


def series(noise=0.0, extra=0.0, **fields):
    gains = [0.2, -0.1, 0.0]
    data = 50 * (1 + np.outer(bumps(TIMES_S), gains)) + np.reshape(extra, (-1, 1))
    data += max(noise, 1e-6) * np.random.default_rng(0).standard_normal(data.shape)
    return Recording(data=data, rate_hz=RATE_HZ, events=EVENTS, region_names=("up", "down", "flat"), **fields)


def peaks(result):
    return result.tables["responses"].query("source == 'a'")["peak"].to_numpy()


def test_planted_percent_changes_come_back_despite_drift():
    result = run("average", series(extra=0.02 * (TIMES_S - TIMES_S.mean())))
    assert peaks(result) == pytest.approx([20, -10, 0], abs=0.05)
    assert result.tables["responses"]["time_to_peak_s"][:2].tolist() == pytest.approx([3, 3], abs=0.01)
    assert result.summary["unit"] == "%"


def test_curves_and_tests_equal_a_plain_calculation():
    recording = series(noise=2)
    result = run("average", recording, baseline_s=3, response_from_s=1, response_to_s=5, detrend=False)
    frames = [round(onset * RATE_HZ) for onset in EVENTS.select("b").onsets_s]
    y = recording.data[:, 1]
    trials = np.array([100 * (y[i - 6 : i + 25] / y[i - 6 : i].mean() - 1) for i in frames])
    curve = result.tables["averages"].query("source == 'b' and region == 'down'")
    assert curve["value"].to_numpy() == pytest.approx(trials.mean(axis=0))
    assert curve["low"].to_numpy() == pytest.approx(stats.ttest_1samp(trials, 0).confidence_interval().low)
    row = result.tables["responses"].query("source == 'b' and region == 'down'").iloc[0]
    assert row.p == pytest.approx(stats.ttest_1samp(trials[:, 8:17].mean(axis=1), 0).pvalue)


def test_trials_are_excluded_by_number_and_by_bad_frames():
    spoiled = 40.0 * ((TIMES_S > 11) & (TIMES_S < 15) | (TIMES_S > 51) & (TIMES_S < 55))
    recording = series(extra=spoiled, bad_frames=tuple(range(102, 111)))
    assert peaks(run("average", recording, detrend=False))[0] > 25
    result = run("average", recording, exclude_trials=[1], detrend=False)
    assert peaks(result)[0] == pytest.approx(20, abs=0.05)
    assert result.summary["excluded_trials"] == [1, 3]
    with pytest.raises(InputError, match="no trial '16'"):
        run("average", recording, exclude_trials="16")


def test_a_confound_that_the_stimulus_evokes_is_removed_and_the_response_kept():
    running = bumps(TIMES_S) + 2 * gaussian_filter1d(np.random.default_rng(1).standard_normal(640), 3)
    recording = series(extra=5 * running, regressors=(Regressor("running", running, TIMES_S),))
    assert peaks(run("average", recording))[2] > 5
    assert peaks(run("average", recording, confounds="running")) == pytest.approx([20, -10, 0], abs=0.4)


def test_planes_imaged_in_turn_give_one_latency_in_maps_and_regions(tmp_path):
    offsets_s = (0.0, 0.2, 0.4)
    data = 10 + 0.01 * np.random.default_rng(0).standard_normal((640, 3, 4, 5))
    for plane, offset_s in enumerate(offsets_s):
        data[:, plane, :2] += bumps(TIMES_S + offset_s)[:, None, None]
    rois = [Roi(f"plane {i}", "rectangle", ((0, 0), (1, 4)), planes=(i,)) for i in range(3)]
    rois.append(Roi("all", "rectangle", ((0, 0), (1, 4)), planes=(0, 1, 2)))
    volume = Recording(
        data=data, rate_hz=RATE_HZ, events=EVENTS, rois=rois, space=Space(plane_offsets_s=offsets_s)
    )
    result = Result.open(run("average", volume).save(tmp_path))
    assert result.tables["responses"]["time_to_peak_s"].to_numpy() == pytest.approx(3, abs=0.05)
    mean_response = result.tables["responses"]["mean_response"][0]
    assert result.arrays["response"][:, :, :2] == pytest.approx(mean_response, rel=0.05)
    assert np.abs(result.arrays["response"][:, :, 2:]).max() < 0.2
    assert "significant in 3" in run("average", replace(volume, rois=())).headline


def test_data_about_zero_have_no_percent_change():
    centred = replace(series(), data=series().data - 50)
    result = run("average", centred)
    assert peaks(result)[0] == pytest.approx(10, abs=0.05) and result.summary["unit"] != "%"
    with pytest.raises(InputError, match="negative values"):
        run("average", centred, scale="percent")


def test_a_baseline_within_the_last_response_is_a_warning():
    assert not run("average", series()).warnings
    assert "baseline may still hold" in run("average", series(), baseline_s=15).warnings[0]


def test_single_trials_are_not_called_insignificant_and_do_not_weaken_other_tests():
    alone = run("average", replace(series(noise=1), events=Events([10, 30], 4, ["a", "b"])))
    assert "not tested" in alone.headline and alone.tables["responses"]["q"].isna().all()
    mixed = replace(series(noise=1), events=Events(EVENTS.onsets_s, 4, ["a"] * 14 + ["b"]))
    tested = run("average", mixed).tables["responses"].query("source == 'a'")
    assert tested["q"].to_numpy() == pytest.approx(stats.false_discovery_control(tested["p"]), abs=0)


def test_drift_is_not_guessed_from_a_few_frames_when_each_condition_has_one_trial():
    events = Events(np.arange(6, 310, 12), 4, [f"c{i}" for i in range(26)])
    noise = np.random.default_rng(0).standard_normal((630, 40))
    recording = Recording(data=100 + noise, rate_hz=RATE_HZ, events=events)
    with_it, without = (
        run("average", recording, detrend=on).tables["responses"]["mean_response"] for on in (True, False)
    )
    assert np.abs(with_it - without).max() < 0.02


def test_an_artifact_in_an_excluded_trial_does_not_reach_the_others_through_the_drift():
    recording = series(extra=2000.0 * ((TIMES_S > 11) & (TIMES_S < 15)))
    assert peaks(run("average", recording, exclude_trials=[1])) == pytest.approx([20, -10, 0], abs=0.05)


def test_the_length_of_the_curves_does_not_change_the_mean_response():
    whole, short = (
        run("average", series(), window_s=each, detrend=False).tables["responses"] for each in (None, 2)
    )
    assert short["mean_response"].to_numpy() == pytest.approx(whole["mean_response"].to_numpy())


def test_trials_at_either_end_are_left_out_for_that_reason():
    result = run("average", replace(series(), events=Events([0, 30, 50, 70, 319, 400], [4, 4, 4, 4, 1, 4])))
    assert result.notes == ["Trials left out (too near an end of the recording): 1, 5 and 6."]
    assert not result.warnings
