from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.blind_data import load_experiment, pain_runs
from benchmarks.blind_real import FMRI_LAG, fmri_baseline
from benchmarks.blind_scores import judge, trial, true_peaks_s
from fusdash.methods.runner import run
from fusdash.model import Events, InputError, Recording, Roi
from fusdash.model.space import Space
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.simulate.regions import simulate_regions


@pytest.fixture(scope="module")
def recording():
    return simulate_regions(100, blocks=10)


@pytest.fixture(scope="module")
def result(recording):
    return run("btd", recording, restarts=2)


def test_the_papers_simulation_is_recovered(recording, result):
    assert result.summary["mean_r"] > 0.97
    np.testing.assert_allclose(
        result.tables["hrf_metrics"].peak_latency_s,
        list(true_peaks_s(recording.truth, "stimulus").values()),
        atol=0.1,
    )
    assert all(judge(result, recording).differences_covered)
    assert np.corrcoef(result.tables["sources"].artifact_1, recording.truth.sources["artifact"])[0, 1] > 0.95
    assert (result.summary["suggested_task_sources"], result.warnings) == (1, [])


def test_source_and_hrfs_give_back_the_fit(recording, result):
    """The source says only when it is on, so the HRFs must carry the events' size."""
    curves, source = result.tables["hrfs"], result.tables["sources"].task_1
    for index, (_, hrf) in enumerate(curves.groupby("region")):
        taps = np.interp(np.arange(17) / 2, hrf.time_s, hrf.value) / 2
        fit = result.tables["fit"].query("region == @hrf.region.iloc[0]").value
        spread = np.convolve(source, taps)[: len(fit)].std() * recording.data[:, index].std()
        assert spread == pytest.approx(fit.std(), rel=0.08)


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
    result = run("btd", recording, restarts=4, prior=prior, task_sources=changes.get("sources", 1))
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


def test_the_number_of_sources_is_found_whatever_is_asked_for():
    recording = simulate_regions(101, blocks=10, sources=2, regions=4)
    found, asked = (run("btd", recording, restarts=2, task_sources=count) for count in (None, 1))
    assert found.summary["mean_r"] > 0.9 and len(found.summary["stability"]) == 2
    assert asked.summary["log_evidence_by_count"] == found.summary["log_evidence_by_count"]
    assert "suggest 2 sources" in asked.warnings[0]


def test_runs_share_their_hrfs_whatever_their_scale_and_bad_frames():
    whole = simulate_regions(102, blocks=12, independent_share=0.3)
    on, cut = whole.stimulus(), 220
    first, second = (
        Recording(data=scale * whole.data[at], rate_hz=2.0, events=Events.from_indicator(on[at], 2.0))
        for scale, at in ((1, slice(cut)), (1000, slice(cut, None)))
    )
    second.data[50:53] = second.data.max()
    result = run("btd", first, other_runs=[replace(second, bad_frames=(50, 51, 52))], restarts=2)
    assert result.tables["run_scores"].r.min() > 0.85
    assert result.tables["run_sources"].groupby("run").size().tolist() == [cut, len(on) - cut]
    with pytest.raises(InputError, match="one run at a time"):
        run("btd", first, other_runs=[second], preset="published")


def test_regions_on_planes_imaged_at_different_times_get_equal_latencies():
    rng, offsets_s = np.random.default_rng(0), (0.0, 0.4, 0.8)
    on = np.repeat(np.arange(200) % 16 > 11, 10)
    response = np.convolve(on, gamma_hrf(np.arange(80) / 10, 5.0, 2.5) / 10)[: len(on)]
    planes = np.column_stack([response[round(10 * offset_s) :: 10] for offset_s in offsets_s])
    volume = planes[..., None, None] + 0.05 * rng.standard_normal((200, 3, 2, 2))
    rois = tuple(Roi(f"plane {i}", "pixels", ((i, 0, 0), (i, 1, 1))) for i in range(3))
    recording = Recording(
        data=volume, rate_hz=1.0, rois=rois, space=Space(shape=(3, 2, 2), plane_offsets_s=offsets_s)
    )
    assert np.ptp(run("btd", recording, restarts=2).tables["hrf_metrics"].peak_latency_s) < 0.1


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
    assert result.summary["mean_r"] >= 0.75
    assert colliculus < geniculate < cortex
    assert result.summary["reliable"]


def test_the_five_stimulus_positions_are_found_and_counted(public_data):
    summary = run("btd", load_experiment("exp2", public_data), task_sources=None, restarts=10).summary
    assert 4 <= summary["suggested_task_sources"] <= 6
    assert summary["mean_r"] >= 0.6 and summary["false_correlation"] <= 0.2


def test_short_fmri_runs_beat_the_smoothed_mean(public_data):
    runs = pain_runs(public_data)[::4]
    ours = [trial("btd", each, lag=FMRI_LAG, prior="slow", restarts=6).r for each in runs]
    assert np.mean(ours) > np.mean([fmri_baseline(each) for each in runs]) + 0.05
