from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from benchmarks.blind_data import load_experiment
from benchmarks.blind_iva import event_trains, train_score
from benchmarks.blind_scores import judge
from fusdash.methods.runner import run
from fusdash.model import Events, InputError, Recording
from fusdash.simulate.iva_protocol import simulate_iva
from fusdash.simulate.regions import simulate_regions

KNOWN = {"event_count": 10, "event_duration_s": 3, "restarts": 4}


@pytest.fixture(scope="module")
def draw():
    return simulate_iva(2000)


@pytest.fixture(scope="module")
def result(draw):
    return run("iva", draw, **KNOWN)


def test_the_default_recovers_events_and_hrfs(draw, result):
    recovery = judge(result, draw)
    assert train_score(event_trains(result, draw), draw) > 0.95
    assert np.median(recovery.difference_errors_s) < 0.15
    assert np.mean(recovery.latencies_covered) > 0.8
    assert result.summary["suggested_sources"] == 2 and result.warnings == []


def test_what_iva_alone_separated_is_shown_and_credited_apart(result):
    assert list(result.tables["separated_sources"]) == ["time_s", "task_1", "task_2"]
    assert 0.3 < result.summary["baselines"]["iva_alone"]["mean_r"] < result.summary["mean_r"]
    assert "fusdash's own" in result.description and "IVA alone" in result.headline


def test_count_and_duration_need_not_be_known(draw):
    assert train_score(event_trains(run("iva", draw, restarts=4), draw), draw) > 0.95


def test_the_estimate_is_blind_and_free_of_scale(draw, result):
    tiny = run("iva", replace(draw, data=2.0**-33 * draw.data, events=Events(), truth=None), **KNOWN)
    for name in ("sources", "hrfs"):
        pd.testing.assert_frame_equal(tiny.tables[name], result.tables[name], check_exact=True)


def test_raw_and_fitted_transfer_functions_agree_for_gamma_hrfs(result):
    table = result.tables["transfer_functions"].query("0 < frequency_hz < 0.2")
    assert np.median(np.abs(table.raw_gain / table.fitted_gain - 1)) < 0.15
    assert np.median(np.abs(table.raw_phase_rad - table.fitted_phase_rad)) < 0.15


def test_the_published_preset_does_as_well_as_other_frequency_domain_iva():
    scores = []
    for recording in map(simulate_iva, range(2000, 2004)):
        result = run("iva", recording, preset="published", **KNOWN)
        scores.append(train_score(event_trains(result, recording), recording))
    assert np.mean(scores) > 0.61
    assert result.tables["hrfs"].time_s.max() == pytest.approx(15)


@pytest.mark.parametrize("method", ["simultaneous", "revised"])
def test_simultaneous_hrfs_carry_the_caveat(draw, method):
    result = run("iva", draw, hrf_method=method, **KNOWN)
    assert "unreliable" in result.warnings[0]
    assert np.isfinite(result.tables["hrf_metrics"].peak_latency_s).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"rate_hz": 10, "blocks": 4},
        {"rate_hz": 1, "falling": 1},
        {"block_s": 20, "blocks": 6},
        {"drift": 2, "spikes": 10},
        {"graded": True},
        {"slow": True},
    ],
    ids=str,
)
def test_one_source_holds_up_at_0_db(changes):
    recording = simulate_regions(2002, **({"blocks": 10} | changes))
    result = run("iva", recording, sources=1, restarts=2, prior="slow" if "slow" in changes else "rodent")
    recovery = judge(result, recording)
    assert result.summary["recovery"] == ("graded" if "graded" in changes else "events")
    assert (result.tables["hrf_metrics"].amplitude < 0).sum() == changes.get("falling", 0)
    assert recovery.r > 0.85 and not result.headline.startswith("There is no reliable source")
    assert np.median(recovery.difference_errors_s) < max(0.25, 1 / recording.rate_hz)


def test_a_source_too_many_is_named_and_spares_the_real_one():
    result = run("iva", simulate_regions(2003, blocks=10, independent_share=1, snr_db=6), restarts=2)
    assert result.summary["suggested_sources"] == 1
    assert result.summary["mean_r"] > 0.9
    assert "only 1 source" in result.warnings[0]


def test_noise_is_called_unreliable():
    noise = Recording(data=np.random.default_rng(0).standard_normal((200, 3)), rate_hz=4)
    assert "no reliable source" in run("iva", noise, restarts=1).warnings[0]


def test_chosen_conditions_are_cut_from_a_longer_recording():
    rng = np.random.default_rng(4)
    events = Events(np.cumsum(rng.integers(14, 20, 32)), 3, list(rng.permutation(list("abcd") * 8)))
    kernel = np.arange(24) ** 2 * np.exp(-np.arange(24))
    courses = [np.convolve(events.select(name).boxcar(1140, 2), kernel)[:1140] for name in "abcd"]
    data = np.transpose(courses) @ [[1, 0.5, 0.1], [1, 1, 1], [0.1, 0.5, 1], [0.2, 1, 0.2]]
    recording = Recording(data=data + 0.2 * rng.standard_normal(data.shape), rate_hz=2, events=events)
    result = run("iva", recording, conditions=("a", "c"), restarts=2)
    scores = result.tables["scores"]
    assert sorted(scores.condition) == ["a", "c"]
    assert scores.hit_rate.min() == 1 and scores.false_events.sum() == 0
    assert scores.onset_error_s.abs().max() <= 0.5
    assert len(result.tables["sources"]) == 1140 and "used the stimulus" in result.description


def test_anchoring_moves_the_source_and_its_hrfs_apart():
    recording = simulate_regions(2004, blocks=8)
    early = replace(recording, events=recording.events.shifted(-1))
    blind, anchored = (run("iva", early, sources=1, restarts=1, anchor=anchor) for anchor in (False, True))
    assert anchored.summary["mean_r"] > 0.95 > blind.summary["mean_r"]
    later = anchored.tables["hrf_metrics"].peak_latency_s - blind.tables["hrf_metrics"].peak_latency_s
    assert later.to_numpy() == pytest.approx(1, abs=0.01)
    assert "not blind" in anchored.summary["delay_rule"]


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        *product(["slow frames", "identical regions", "one step"], [{}, {"preset": "published"}]),
        ("one step", {"hrf_method": "revised"}),
    ],
    ids=str,
)
def test_awkward_data_give_finite_sources(case, settings):
    walk = np.random.default_rng(5).standard_normal((121, 3)).cumsum(axis=0)
    data, rate_hz = {
        "slow frames": (walk, 0.4),
        "identical regions": (walk[:, [0, 0]], 4),
        "one step": (np.tile(np.arange(121)[:, None] > 60, 3) * 1.0, 2),
    }[case]
    result = run("iva", Recording(data=data, rate_hz=rate_hz), restarts=1, **settings)
    assert any("copy" in warning for warning in result.warnings) == (case != "slow frames")
    assert all(
        np.isfinite(result.tables[name].select_dtypes("number")).all(axis=None) for name in ("sources", "fit")
    )
    assert any("too slow" in warning for warning in result.warnings) == (case == "slow frames")


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        (400, {"sources": 4}, "fewer sources"),
        (30, {}, "longer recording"),
        (400, {"event_count": 50, "event_duration_s": 3}, "do not fit"),
        (400, {"conditions": "nothing"}, "no condition"),
    ],
)
def test_impossible_requests_are_explained(draw, frames, settings, message):
    with pytest.raises(InputError, match=message):
        run("iva", replace(draw, data=draw.data[:frames]), **settings)


def test_real_mouse_data_follow_the_stimulus(public_data):
    result = run("iva", load_experiment("exp1", public_data), sources=1)
    assert result.summary["mean_r"] > 0.62
    assert result.tables["hrf_metrics"].peak_latency_s.is_monotonic_increasing


def test_the_hrfs_have_the_size_that_the_reported_sources_need(result):
    table = result.tables["transfer_functions"].query("0 < frequency_hz < 0.2")
    assert (table.raw_gain / table.fitted_gain).median() == pytest.approx(1, abs=0.05)
