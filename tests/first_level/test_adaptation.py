from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import fusdash
from fusdash import Events, InputError, Recording
from fusdash.simulate.durations import simulate_durations
from tests.first_level.test_hrf import planted

LONG = {"durations_s": (10.0,), "repetitions": 16, "rest_s": (14, 20), "rate_hz": 2.0, "regions": 2}


def latencies(recording):
    return [each.peak_latency_s for each in planted(recording)]


@pytest.mark.parametrize(("transients_s", "terms"), [((5, 0), ["onset"]), ((5, 4), ["offset", "onset"])])
def test_transients_are_found_and_the_latency_is_restored(transients_s, terms):
    recording = simulate_durations(1, transients_s=transients_s, snr_db=10, trial_spread=0.2, **LONG)
    result = fusdash.run("hrf", recording)
    metrics = result.tables["hrf_metrics"]
    assert list(result.summary["terms"].values()) == [terms] * 2 and "adapts" in result.headline
    np.testing.assert_allclose(metrics["peak_latency_s"], latencies(recording), atol=0.15)
    np.testing.assert_allclose(metrics["onset_share"], 5 / (10 + sum(transients_s)), atol=0.05)
    boxcar = fusdash.run("hrf", recording, adaptation="none", undershoot="none").tables["hrf_metrics"]
    assert (boxcar["peak_latency_s"] < metrics["peak_latency_s"] - 0.3).all()
    assert (boxcar["held_out_r_squared"] < metrics["held_out_r_squared"] - 0.05).all()


@pytest.mark.parametrize("snr_db", [0, 40])
def test_without_adaptation_none_is_chosen(snr_db):
    recording = simulate_durations(
        2, snr_db=snr_db, noise_memory_s=2, trial_spread=0.3, **LONG | {"regions": 4}
    )
    assert not any(fusdash.run("hrf", recording).summary["terms"].values())


def test_an_undershoot_is_not_taken_for_adaptation():
    recording = simulate_durations(0, late_lobe=-0.5, snr_db=15, **LONG)
    result = fusdash.run("hrf", recording)
    assert list(result.summary["terms"].values()) == [["undershoot"]] * 2
    np.testing.assert_allclose(
        result.tables["hrf_metrics"]["peak_latency_s"], latencies(recording), atol=0.15
    )
    np.testing.assert_allclose(result.tables["hrf_metrics"]["undershoot_ratio"], 0.5, atol=0.15)


def test_adapting_conditions_keep_their_different_latencies():
    first, second = (
        simulate_durations(seed, transients_s=(5, 0), snr_db=15, **LONG | {"regions": 1}) for seed in (1, 4)
    )
    onsets = [*first.events.onsets_s, *second.events.shifted(first.duration_s).onsets_s]
    events = Events(onsets, 10.0, ["a"] * 16 + ["b"] * 16)
    result = fusdash.run(
        "hrf", Recording(data=np.vstack([first.data, second.data]), rate_hz=2, events=events)
    )
    expected = latencies(first) + latencies(second)
    assert abs(expected[0] - expected[1]) > 0.4
    np.testing.assert_allclose(result.tables["hrf_metrics"]["peak_latency_s"], expected, atol=0.12)


def test_terms_can_be_required_but_only_of_a_gamma():
    recording = simulate_durations(0, **LONG | {"regions": 1})
    result = fusdash.run("hrf", recording, adaptation="onset")
    assert result.summary["terms"] == {"region_1": ["onset"]} and "adapts" not in result.headline
    with pytest.raises(InputError, match="gamma model"):
        fusdash.run("hrf", recording, adaptation="onset", model="fir")


def test_an_instant_response_has_no_latency_and_is_warned_of():
    recording = simulate_durations(0, **LONG)
    motion = recording.stimulus()[:, None] + 0.05 * np.random.default_rng(0).standard_normal(
        (recording.sample_count, 1)
    )
    result = fusdash.run("hrf", Recording(data=motion, rate_hz=2, events=recording.events))
    assert "no latency" in result.headline and "motion" in result.warnings[0]
    assert result.parts[1].frame["Peak latency (s)"].item() == "not determined"


def test_low_passed_noise_is_rarely_clear_and_is_drawn_faint():
    rng = np.random.default_rng(0)
    noise = sosfiltfilt(butter(4, 0.22, fs=2, output="sos"), rng.standard_normal((800, 60)), axis=0)[50:-50]
    events = Events(np.cumsum(rng.uniform(12, 50, 10)), 6.0)
    result = fusdash.run("hrf", Recording(data=noise, rate_hz=2, events=events))
    clear = result.tables["hrf_metrics"]["response"] == "clear"
    assert clear.sum() <= 2 and [not line.faint for line in result.parts[0].lines] == list(clear)


def test_one_burst_is_no_clear_response():
    recording = simulate_durations(0, snr_db=-80, **LONG)
    burst = recording.events.take([5]).shifted(1.5).boxcar(recording.sample_count, 2)
    data = recording.data / recording.data.std() + 8 * burst[:, None]
    assert "No region" in fusdash.run("hrf", replace(recording, data=data)).headline


def test_the_five_position_recording_adapts(public_data):
    folder = public_data / "mouse-visual"
    recording = fusdash.load(folder / "exp2_fUS_time_series.mat", rate=3.7202, events=folder / "exp2_ep.mat")
    metrics = fusdash.run("hrf", recording).tables["hrf_metrics"]
    assert metrics["held_out_r_squared"].mean() > 0.42
    assert metrics.query("latency_determined")["peak_latency_s"].between(1, 3.3).all()
