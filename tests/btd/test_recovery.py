from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.blind_real import load_experiment
from benchmarks.blind_scores import judge
from fusdash.methods.blind import standardise
from fusdash.methods.blind.gammas import Gammas
from fusdash.methods.blind.scoring import correlation_matrix, match_sources
from fusdash.methods.blind.spectral.problem import Problem
from fusdash.methods.btd.turns import taking_turns
from fusdash.methods.runner import run
from fusdash.model import Events, InputError, Recording
from fusdash.numerics.hrf.gamma import PRIORS, measure_hrf
from fusdash.simulate.regions import simulate_regions


def true_peaks_s(recording):
    hrfs = recording.truth.hrfs["stimulus"].values()
    return np.array([measure_hrf(np.arange(len(hrf)) * 0.05, hrf).peak_latency_s for hrf in hrfs])


@pytest.fixture(scope="module")
def recording():
    return simulate_regions(100, blocks=10)


@pytest.fixture(scope="module")
def result(recording):
    return run("btd", recording, restarts=2)


def test_the_papers_simulation_is_recovered(recording, result):
    assert result.summary["mean_r"] > 0.97
    np.testing.assert_allclose(result.tables["hrf_metrics"].peak_latency_s, true_peaks_s(recording), atol=0.1)
    assert all(judge(result, recording).differences_covered)
    assert np.corrcoef(result.tables["sources"].artifact_1, recording.truth.sources["artifact"])[0, 1] > 0.95
    assert (result.summary["suggested_task_sources"], result.warnings) == (1, [])


def test_the_saved_folder_holds_the_fixed_files(result, tmp_path):
    folder = result.save(tmp_path / "result")
    assert list(pd.read_csv(folder / "sources.csv")) == ["time_s", "task_1", "artifact_1"]
    assert pd.read_csv(folder / "events.tsv", sep="\t").trial_type.tolist() == ["task_1"] * 10
    assert list(pd.read_csv(folder / "hrfs.csv"))[:4] == ["source", "region", "time_s", "value"]
    assert list(pd.read_csv(folder / "fit.csv")) == ["model", "region", "time_s", "value"]
    assert len(pd.read_csv(folder / "restarts.csv")) == 2


def test_the_stimulus_is_never_seen(recording, result):
    blind = run("btd", replace(recording, events=Events(), truth=None), restarts=2)
    for name in ("sources", "hrfs", "hrf_metrics", "fit"):
        pd.testing.assert_frame_equal(blind.tables[name], result.tables[name], check_exact=True)


@pytest.mark.parametrize(
    ("changes", "least_r"),
    [
        ({"independent_share": 0.3, "falling": 1}, 0.85),
        ({"rate_hz": 1.0, "regions": 2}, 0.9),
        ({"rate_hz": 10.0, "blocks": 4}, 0.9),
        ({"drift": 2.0, "spikes": 8}, 0.9),
        ({"snr_db": -10}, 0.95),
        ({"slow": True}, 0.85),
        ({"graded": True}, 0.85),
        ({"sources": 2, "regions": 4}, 0.9),
    ],
    ids=str,
)
def test_harder_cases(changes, least_r):
    recording, prior = (
        simulate_regions(101, **({"blocks": 10} | changes)),
        "slow" if "slow" in changes else "rodent",
    )
    result = run("btd", recording, restarts=1, prior=prior, task_sources=changes.get("sources", 1))
    recovery = judge(result, recording)
    assert recovery.r > least_r
    assert np.median(recovery.difference_errors_s) < max(0.25, 1 / recording.rate_hz)
    assert result.summary["source_shape"] == ("graded" if "graded" in changes else "on_off")
    assert (result.tables["hrf_metrics"].amplitude < 0).sum() == changes.get("falling", 0)


def test_anchoring_takes_the_common_delay_from_the_stimulus(recording, result):
    early = replace(recording, events=recording.events.shifted(-1.0))
    anchored = run("btd", early, restarts=2, anchor=True)
    moved = anchored.tables["hrf_metrics"].peak_latency_s - result.tables["hrf_metrics"].peak_latency_s
    np.testing.assert_allclose(moved, 1.0, atol=0.06)
    assert anchored.summary["mean_r"] > 0.97
    assert "not blind" in anchored.summary["delay_rule"]


def test_the_published_preset_finds_the_source(recording):
    result = run("btd", recording, preset="published", restarts=8)
    assert result.summary["mean_r"] > 0.6
    restarts = result.tables["restarts"]
    assert restarts[restarts.kept].cluster.nunique() == 1


@pytest.mark.parametrize("preset", [None, "published"])
def test_short_tiny_noise_warns(preset):
    noise = Recording(data=1e-10 * np.random.default_rng(0).standard_normal((121, 2)), rate_hz=0.4)
    result = run("btd", noise, restarts=1, preset=preset)
    assert "no reliable source" in result.warnings[0]
    assert any("slow prior" in warning for warning in result.warnings)
    assert np.isfinite(result.tables["sources"]).all(axis=None)


@pytest.mark.parametrize(
    ("shape", "parameters", "message"),
    [
        ((30, 3), {}, "longer recording"),
        ((300, 3), {"anchor": True}, "needs a stimulus"),
        ((300, 3), {"prior": "slow", "hrf_length_s": 4}, "HRF length"),
        ((300, 80), {"task_sources": 4}, "fewer regions"),
    ],
)
def test_unfit_input_is_refused(shape, parameters, message):
    with pytest.raises(InputError, match=message):
        run("btd", Recording(data=np.random.default_rng(0).random(shape), rate_hz=2.0), **parameters)


@pytest.mark.parametrize("method", ["btd", "iva"])
def test_a_pure_trend_is_refused(method):
    with pytest.raises(InputError, match="trend"):
        run(method, Recording(data=np.arange(200.0)[:, None] * [1, 2], rate_hz=2.0))


def test_the_single_stimulus_mouse_recording(public_data):
    result = run("btd", load_experiment("exp1", public_data), seed=7, restarts=12)
    colliculus, geniculate, cortex = result.tables["hrf_metrics"].peak_latency_s
    assert result.summary["mean_r"] >= 0.62
    assert colliculus < geniculate < cortex
    assert result.summary["reliable"]


def test_states_part_the_five_stimulus_positions(public_data):
    recording = load_experiment("exp2", public_data)
    gammas, values = Gammas(PRIORS["rodent"], recording.rate_hz, 8.0), standardise(recording.data)
    problem = Problem.of(values, gammas, 5, 1)
    solution, supported = taking_turns(problem, 8, np.random.default_rng(7), lambda share: None)
    stimuli = np.column_stack([recording.stimulus(name) for name in recording.events.conditions])
    matches = match_sources(correlation_matrix(solution.courses, stimuli))
    assert supported
    assert np.mean([match.r for match in matches]) >= 0.6
    assert np.mean([match.false_correlation for match in matches]) <= 0.2
