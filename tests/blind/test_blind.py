from dataclasses import replace

import numpy as np
import pytest

from benchmarks.blind_simulated import warns_without_source
from fusdash.methods.base import Context
from fusdash.methods.blind.anchor import anchor_to_stimulus
from fusdash.methods.blind.cautions import nothing_shared
from fusdash.methods.blind.estimate import BlindEstimate, TaskSource
from fusdash.methods.blind.findings import blind_findings
from fusdash.methods.blind.fitting import read_runs
from fusdash.methods.region_series import region_series
from fusdash.model import Events, Recording, Regressor, Roi
from fusdash.model.parts import Hrfs, Map
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.scoring import match_sources, score_events
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.deconvolution.sharing import sharing_test
from fusdash.numerics.hrf.gamma import PRIORS, gamma_hrf
from fusdash.simulate.regions import simulate_regions

PRIOR = PRIORS["rodent"]
LAGS_S = np.arange(0, 8, 0.05)


def hrfs_peaking_at(*peaks_s):
    return gamma_hrf(LAGS_S[:, None], 5.0, 4 / np.array(peaks_s))


def estimate_of(recording, course, draws=None):
    events = Events.from_indicator(course > 0.5, recording.rate_hz)
    task = TaskSource(course=course, events=events, hrfs=hrfs_peaking_at(1.0, 1.5, 2.0), hrf_draws=draws)
    fit = standardise(region_series(recording).values)
    return BlindEstimate(tasks=(task,), lags_s=LAGS_S, fit=fit, delay_rule="By decree.")


def findings_of(estimate, recording):
    hrfs = HrfModel(PRIOR, recording.rate_hz, 8.0, np.zeros(3))
    return blind_findings(estimate, read_runs(recording, Context(), True), hrfs)


def test_a_common_delay_widens_latencies_but_not_their_differences():
    recording = simulate_regions(0)
    draws = np.array([hrfs_peaking_at(1 + d, 1.5 + d, 2 + d) for d in np.linspace(-0.4, 0.4, 41)])
    tables = findings_of(estimate_of(recording, recording.stimulus(), draws), recording).tables
    np.testing.assert_allclose(tables["hrf_metrics"].peak_latency_low_s, [0.62, 1.12, 1.62], atol=0.01)
    for column in ("low_s", "difference_s", "high_s"):
        np.testing.assert_allclose(tables["latency_differences"][column], [0.5, 1.0, 0.5], atol=0.01)
    assert tables["hrfs"].eval("low <= value <= high").all()
    np.testing.assert_allclose(tables["fit"].value, recording.data.T.ravel(), atol=1e-9)


def test_a_late_source_is_scored_as_late_and_the_anchor_mends_it():
    recording = simulate_regions(0)
    late = estimate_of(recording, recording.stimulus(lag_s=1.0))
    score = findings_of(late, recording).tables["scores"].iloc[0]
    assert (score.hit_rate, score.onset_error_s) == (1.0, 1.0)
    tables = findings_of(anchor_to_stimulus(late, recording, PRIOR), recording).tables
    assert tables["scores"].r[0] > 0.999
    np.testing.assert_allclose(tables["hrf_metrics"].peak_latency_s, [2.0, 2.5, 3.0], atol=0.02)


def test_a_falling_hrf_does_not_stop_the_anchor():
    recording = simulate_regions(0)
    early = estimate_of(recording, np.roll(recording.stimulus(), -1))
    task = replace(early.tasks[0], hrfs=early.tasks[0].hrfs * [1, -1, 1])
    anchored = anchor_to_stimulus(replace(early, tasks=(task,)), recording, PRIOR)
    np.testing.assert_allclose(anchored.tasks[0].course, recording.stimulus(), atol=0.01)
    assert anchored.warnings == ()


def test_a_stimulus_that_never_comes_on_and_a_silent_region_are_named():
    recording = simulate_regions(0)
    estimate = estimate_of(recording, recording.stimulus())
    silent = replace(estimate, fit=estimate.fit * [1, 0, 1])
    first, second = findings_of(silent, replace(recording, events=Events([1e4], 4.0))).warnings
    assert "nothing of 'region_2'" in first
    assert "never switches" in second


def test_a_source_without_events_is_named():
    recording = simulate_regions(0)
    warnings = findings_of(estimate_of(recording, np.zeros(recording.sample_count)), recording).warnings
    assert any("Source 1 has no events" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("lag_s", "words"), [(8.0, "does not follow the stimulus"), (1.5, "timing is what differs")]
)
def test_a_source_that_misses_the_stimulus_or_trails_a_baseline_is_not_reliable(lag_s, words):
    recording = simulate_regions(0)
    findings = findings_of(estimate_of(recording, recording.stimulus(lag_s=lag_s)), recording)
    assert words in findings.warnings[0]
    assert not findings.summary["reliable"] and findings.headline.startswith("Doubtful")
    assert {"Hit rate", "False events"} <= set(findings.components[0].metrics)


def test_an_unstable_source_is_drawn_faint_and_the_other_leads():
    recording = replace(simulate_regions(0), events=Events())
    estimate = estimate_of(recording, recording.truth.sources["stimulus"])
    tasks = tuple(replace(estimate.tasks[0], stability=stability) for stability in (0.3, 0.95))
    findings = findings_of(replace(estimate, tasks=tasks), recording)
    faint = [[line.faint for line in part.lines] for part in findings.parts if isinstance(part, Hrfs)]
    assert faint == [[True] * 3, [False] * 3]
    assert (findings.lead, findings.summary["unstable_sources"]) == ("task_2", ["task_1"])


@pytest.mark.parametrize(
    ("block_s", "gains", "warns"),
    [(12, (1, -1, 0.2), True), (12, (1, -0.3, 1), False), (3, (1, -1, 0.2), False)],
)
def test_a_source_that_fits_as_well_upside_down_says_so(block_s, gains, warns):
    recording = simulate_regions(0, block_s=block_s)
    estimate = estimate_of(recording, recording.stimulus())
    task = replace(estimate.tasks[0], hrfs=estimate.tasks[0].hrfs * gains)
    warnings = findings_of(replace(estimate, tasks=(task,)), recording).warnings
    assert any("upside down" in warning for warning in warnings) == warns


def test_a_source_that_follows_a_continuous_signal_is_scored_and_excused():
    recording = simulate_regions(0)
    running = np.repeat(np.random.default_rng(0).random(recording.sample_count) > 0.7, 6)[
        : recording.sample_count
    ]
    signal = Regressor("running", 1.0 * running, recording.times_s)
    recording = replace(recording, regressors=(signal,))
    findings = findings_of(estimate_of(recording, np.roll(signal.values, 2)), recording)
    score = findings.tables["regressor_scores"].iloc[0]
    assert (score.regressor, score.lag_s, score.best_r) == ("running", 1.0, pytest.approx(1, abs=0.01))
    assert not any("does not follow" in warning for warning in findings.warnings)


def test_an_unrelated_source_is_not_anchored():
    recording = simulate_regions(0)
    estimate = estimate_of(recording, np.random.default_rng(0).random(recording.sample_count))
    anchored = anchor_to_stimulus(estimate, recording, PRIOR)
    assert anchored.delay_rule == estimate.delay_rule
    assert "stays blind" in anchored.warnings[0]


def test_a_lone_source_may_match_all_conditions_pooled():
    recording = simulate_regions(0)
    recording = replace(recording, events=Events(recording.events.onsets_s, 4.0, ["a", "b"] * 10))
    score = findings_of(estimate_of(recording, recording.stimulus()), recording).tables["scores"].iloc[0]
    assert (score.condition, score.r) == ("all conditions", pytest.approx(1.0))


def test_with_fewer_sources_than_conditions_one_may_match_them_pooled():
    recording = simulate_regions(0)
    recording = replace(recording, events=Events(recording.events.onsets_s, 4.0, list("abcd") * 5))
    pooled, one = (estimate_of(recording, recording.stimulus(name)) for name in (None, "c"))
    findings = findings_of(replace(pooled, tasks=pooled.tasks + one.tasks), recording)
    assert findings.tables["scores"].condition.tolist() == ["all conditions", "c"]
    assert findings.summary["false_correlation"] == 0
    assert "pooled, Source 1 has r = 1.00" in findings.notes[0]


def test_an_image_stack_gets_a_map_of_its_rois():
    regions = simulate_regions(0)
    rois = tuple(Roi(name, "pixels", ((0, i),)) for i, name in enumerate("abc"))
    stack = Recording(data=np.stack([regions.data] * 2, axis=1), rate_hz=2.0, rois=rois)
    parts = findings_of(estimate_of(stack, regions.stimulus()), stack).parts
    (shown,) = (part for part in parts if isinstance(part, Map))
    np.testing.assert_array_equal(shown.values, [[0, 1, 2], [np.nan] * 3])
    assert shown.classes == ("a", "b", "c")


def test_matching_is_one_to_one_and_sums_positive_false_correlations():
    first, second = match_sources(np.array([[0.6, 0.5, -0.3], [0.7, 0.1, 0.2]]))
    assert (first.condition, second.condition) == (1, 0)
    assert (first.false_correlation, second.false_correlation) == pytest.approx((0.6, 0.3))


def test_one_recovered_event_hits_one_true_event():
    score = score_events(Events([10.5, 11.0, 50.0], 4.0), Events([10.0, 30.0], 4.0), 2.0)
    assert (score.hit_rate, score.false_events, score.onset_error_s) == (0.5, 2, 0.5)


def test_noise_and_unrelated_regions_warn_and_simulations_do_not():
    assert np.mean([warns_without_source(seed) for seed in range(20)], axis=0).min() >= 0.9
    for seed in range(20):
        values = simulate_regions(seed, independent_share=seed % 2 * 0.3).data
        assert not nothing_shared(sharing_test(values, 2.0, PRIOR))


def test_the_simulation_has_the_stated_signal_to_noise_ratio():
    clean, noisy = (simulate_regions(0, snr_db=snr_db).data for snr_db in (300, -10))
    np.testing.assert_allclose((noisy - clean).var(axis=0) / clean.var(axis=0), 10)
