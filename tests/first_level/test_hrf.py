from dataclasses import replace

import numpy as np
import pytest

import fusdash
from fusdash import Events, InputError, Recording, Result
from fusdash.numerics.hrf.gamma import measure_hrf
from fusdash.simulate.durations import simulate_durations

BLOCKS = {"durations_s": (4.0,), "repetitions": 20, "rest_s": (10, 15)}
RAPID_FMRI = {"durations_s": (0.0,), "repetitions": 120, "rest_s": (2, 10), "rate_hz": 0.5, "slow": True}


def planted(recording):
    truth = recording.truth
    return [measure_hrf(np.arange(len(h)) * truth.hrf_step_s, h) for h in truth.hrfs["stimulus"].values()]


@pytest.mark.parametrize("model", ["gamma", "fir", "forward"])
@pytest.mark.parametrize("design", [BLOCKS | {"rate_hz": 10.0}, RAPID_FMRI], ids=["blocks", "overlapping"])
def test_planted_hrfs_are_recovered(model, design):
    recording = simulate_durations(3, regions=2, snr_db=15, drift=1, **design)
    metrics = fusdash.run("hrf", recording, model=model).tables["hrf_metrics"]
    for row, truth in zip(metrics.itertuples(), planted(recording), strict=True):
        assert row.peak_latency_s == pytest.approx(truth.peak_latency_s, abs=0.1, rel=0.08)
        assert row.fwhm_s == pytest.approx(truth.fwhm_s, rel=0.15)
        assert row.amplitude == pytest.approx(truth.amplitude, rel=0.15)
        assert row.response == "clear"


@pytest.mark.parametrize("model", ["gamma", "fir"])
def test_intervals_cover_the_truth_and_are_not_vacuous(model):
    covered, widths = [], []
    for seed in range(5):
        recording = simulate_durations(
            seed, regions=3, snr_db=0, noise_memory_s=2, trial_spread=0.3, rate_hz=2.0, **BLOCKS
        )
        metrics = fusdash.run("hrf", recording, model=model).tables["hrf_metrics"]
        for row, truth in zip(metrics.itertuples(), planted(recording), strict=True):
            covered.append(row.peak_latency_low_s <= truth.peak_latency_s <= row.peak_latency_high_s)
            covered.append(row.amplitude_low <= truth.amplitude <= row.amplitude_high)
            widths.append((row.peak_latency_high_s - row.peak_latency_low_s) / truth.peak_latency_s)
    assert np.mean(covered) >= 0.9 and np.median(widths) < 1


def test_a_plain_fir_finds_no_clear_response_in_noise():
    recording = simulate_durations(0, regions=4, snr_db=-80, rate_hz=2.0, **BLOCKS)
    assert "No region" in fusdash.run("hrf", recording, model="fir", regularise=False).headline


def test_a_strong_condition_lends_no_clarity_to_an_idle_one():
    recording = simulate_durations(
        0, regions=4, durations_s=(0.0,), repetitions=40, rest_s=(3, 12), rate_hz=2.0
    )
    onsets = np.array(recording.events.onsets_s)
    idle = onsets[::2] + np.random.default_rng(0).uniform(2, 9, 20)
    events = Events([*onsets, *idle], 0.0, ["drives"] * 40 + ["idle"] * 20)
    metrics = fusdash.run("hrf", replace(recording, events=events), model="fir").tables["hrf_metrics"]
    assert list(metrics["response"]) == ["clear"] * 4 + ["unclear"] * 4


def test_a_periodic_rise_is_not_taken_for_a_late_fall():
    times = np.arange(360) / 2
    wave = np.cos(2 * np.pi * (times - 9) / 15) + 0.1 * np.random.default_rng(0).standard_normal(360)
    recording = Recording(data=wave[:, None], rate_hz=2, events=Events(np.arange(-10, 180, 15), 5))
    result = fusdash.run("hrf", recording)
    assert result.summary["hrf_length_s"] < 15 and result.tables["hrf_metrics"]["amplitude"][0] > 0


def test_repeated_events_are_warned_of_and_one_that_ends_at_the_start_is_dropped(stack):
    onsets = stack.events.select("left eye").onsets_s
    events = Events([-4, *onsets, onsets[0]], 4.0, ["before"] + ["left eye"] * 11)
    result = fusdash.run("hrf", replace(stack, events=events), regions=["top"])
    assert [component.name for component in result.components] == ["left eye"]
    assert any("duplicates" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="5 s or more"):
        fusdash.run("hrf", stack, hrf_length_s=1)


def test_conditions_are_the_sources_and_files_have_the_fixed_layout(stack, tmp_path):
    result = Result.open(fusdash.run("hrf", stack).save(tmp_path))
    metrics = result.tables["hrf_metrics"].set_index(["source", "region"])
    assert list(metrics["response"]) == ["clear", "unclear", "unclear", "clear"]
    assert metrics.loc[("left eye", "top"), "peak_latency_s"] == pytest.approx(1.5, abs=0.05)
    assert (tmp_path / "hrfs.csv").read_text().startswith("source,region,time_s,value")
    assert (tmp_path / "fit.csv").read_text().startswith("model,region,time_s,value")
    top = result.tables["fit"].query("region == 'top'")
    np.testing.assert_allclose(top["data"], stack.data[:, :2].mean(axis=(1, 2)))
    assert (top["value"] - top["data"]).std() < 0.3


def test_fano_factor_follows_the_spread_of_trials():
    steady, varying = (
        fusdash.run("hrf", simulate_durations(0, snr_db=30, trial_spread=spread, **BLOCKS)).tables
        for spread in (0.0, 0.4)
    )
    assert steady["hrf_metrics"]["fano_factor"][0] < 0.01 < 0.15 < varying["hrf_metrics"]["fano_factor"][0]


def test_single_trials_get_no_intervals_until_pooled():
    recording = simulate_durations(0, durations_s=(20.0,), repetitions=8, rate_hz=0.4, slow=True)
    recording = replace(recording, events=Events(recording.events.onsets_s, 20.0, list("abcdefgh")))
    apart = fusdash.run("hrf", recording)
    assert apart.tables["hrf_metrics"]["amplitude_low"].isna().all()
    assert "Pool the conditions" in apart.warnings[0]
    pooled = fusdash.run("hrf", recording, pool_conditions=True).tables["hrf_metrics"]
    assert pooled["amplitude_low"][0] > 0
    with pytest.raises(InputError, match="unknowns"):
        fusdash.run("hrf", recording, model="fir", regularise=False, hrf_length_s=60)


@pytest.mark.parametrize("model", ["gamma", "forward"])
def test_scale_and_sign_only_change_the_amplitude(model):
    recording = simulate_durations(0, **BLOCKS)
    usual, turned = (
        fusdash.run("hrf", replace(recording, data=factor * recording.data), model=model).tables[
            "hrf_metrics"
        ]
        for factor in (1, -1e-10)
    )
    np.testing.assert_allclose(turned["peak_latency_s"], usual["peak_latency_s"], rtol=1e-3)
    np.testing.assert_allclose(turned["amplitude"], -1e-10 * usual["amplitude"], rtol=1e-3)


def test_mouse_visual_pathway_responds_in_order(public_data):
    folder = public_data / "mouse-visual"
    recording = fusdash.load(folder / "exp1_fUS_time_series.mat", rate=4, events=folder / "exp1_ep.mat")
    metrics = fusdash.run("hrf", recording).tables["hrf_metrics"]
    np.testing.assert_allclose(metrics["peak_latency_s"], [0.6, 1.1, 1.6], atol=0.15)
    assert metrics["fano_factor"].is_monotonic_increasing
