import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from scipy import signal
from sklearn.covariance import EmpiricalCovariance

from fusdash import Events, InputError, Recording, Regressor, Roi, run
from fusdash.model import Space
from fusdash.simulate.resting import LAG_S, resting_networks


def slow(count, regions, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, regions))
    return signal.lfilter([1], [1, -0.9], noise, axis=0)


def connect(data, **parameters):
    return run("connectivity", Recording(data=data, rate_hz=2), **parameters)


@pytest.mark.parametrize("kind", ["correlation", "partial"])
def test_values_equal_nilearn_on_real_series(kind, public_data):
    data = pd.read_csv(public_data / "networks/brain_networks.csv", header=[0, 1, 2], index_col=0).to_numpy()
    name = kind.replace("partial", "partial correlation")
    plain = ConnectivityMeasure(EmpiricalCovariance(), name).fit_transform([data])[0]
    assert connect(data, kind=kind).arrays["matrix"] == pytest.approx(plain, abs=1e-8)
    shrunk = ConnectivityMeasure(kind=name).fit_transform(
        [signal.detrend(data, 0, "constant") / data.std(axis=0)]
    )[0]
    assert connect(data, kind=kind, shrinkage="ledoit-wolf").arrays["matrix"] == pytest.approx(
        shrunk, abs=1e-8
    )


@pytest.mark.parametrize("parameters", [{}, {"low_pass_hz": 0.05}, {"kind": "partial"}])
def test_independent_slow_series_are_significant_one_time_in_twenty(parameters):
    p = np.concatenate(
        [connect(slow(2000, 20, seed), **parameters).tables["pairs"]["p"] for seed in range(10)]
    )
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_the_demo_shows_its_networks_and_lag_once_the_pupil_is_removed():
    recording = resting_networks()
    before, after = (run("connectivity", recording, confounds=names) for names in ("", "pupil"))
    r, lag_s = (after.tables["pairs"].set_index("region")[column] for column in ("r", "lag_s"))
    assert before.tables["pairs"].set_index("region")["r"]["SC left – V1 right"] > 0.25
    assert abs(r["SC left – V1 right"]) < 0.15 and r["SC left – SC right"] > 0.65
    assert lag_s["LGN left – V1 left"] == pytest.approx(LAG_S, abs=0.3)
    assert np.isnan(lag_s["SC left – V1 right"])
    seed_map, planted = after.arrays["seed_r"][0], recording.truth.maps["SC"]
    assert np.corrcoef(seed_map.ravel(), planted.ravel())[0, 1] > 0.8


def test_lags_between_frames_have_their_sign():
    fine = signal.lfilter(signal.windows.hann(40), 1, np.random.default_rng(0).standard_normal(8000))
    lags_s = connect(np.column_stack([fine[100:7900:4], fine[95:7895:4]])).arrays["lag_s"]
    assert lags_s[0, 1] == pytest.approx(5 / 8, abs=0.03) == -lags_s[1, 0]


def test_window_and_bad_frames_are_left_out():
    data = slow(400, 3)
    data[100:110] += 100
    data[300:] *= [1, -50, 50]
    recording = Recording(data=data, rate_hz=2, bad_frames=tuple(range(100, 110)))
    expected = np.corrcoef(np.delete(data[:300], np.s_[100:110], axis=0).T)
    assert run("connectivity", recording, end_s=150).arrays["matrix"] == pytest.approx(expected)


def test_filtering_does_not_bring_a_confound_back():
    times_s = np.arange(2000) / 2
    confound = np.sin(0.2 * times_s) + 3 * np.sin(4 * times_s)
    recording = Recording(
        data=0.1 * slow(2000, 2) + confound[:, None],
        rate_hz=2,
        regressors=[Regressor("c", confound, times_s)],
    )
    assert abs(run("connectivity", recording, confounds="c", low_pass_hz=0.1).arrays["matrix"][0, 1]) < 0.2


def test_partial_correlation_says_when_it_cannot_be_had():
    data = slow(200, 12)
    assert "too few for partial" in connect(data, kind="partial").warnings[0]
    with pytest.raises(InputError, match="sums of others"):
        connect(np.column_stack([data, data.sum(axis=1)]), kind="partial")


def test_a_censored_flash_does_not_spread_when_planes_are_brought_to_one_time():
    data = 100 + np.random.default_rng(0).standard_normal((400, 2, 1, 2))
    data[200] += 5000
    rois = [Roi(f"{column}", "pixels", ((1, 0, column),)) for column in range(2)]
    volume = Recording(
        data=data, rate_hz=2, rois=rois, space=Space(plane_offsets_s=(0, 0.25)), bad_frames=(200,)
    )
    assert abs(run("connectivity", volume).arrays["matrix"][0, 1]) < 0.15


def test_the_lag_of_a_negative_peak_shows_its_sign_and_a_stimulus_is_noted():
    data = slow(1004, 1)
    recording = Recording(data=np.hstack([data[4:], -data[:-4]]), rate_hz=2, events=Events([10], 5))
    result = run("connectivity", recording)
    pair = result.tables["pairs"].iloc[0]
    assert (pair.lag_s, pair.r_at_lag) == pytest.approx((2, -1), abs=0.02)
    assert "A stimulus was given" in result.notes[-1]


def test_an_empty_frame_is_one_warning_however_many_regions_there_are():
    data = slow(2000, 30)
    data[7] = np.nan
    assert ["26 others lack 1 sample" in text for text in connect(data).warnings] == [True]
