from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import fusdash
from fusdash import Events
from fusdash.methods.volterra.verdict_view import verdict_part
from fusdash.numerics.hrf.volterra import fit_sparse
from fusdash.simulate.durations import simulate_durations

QUICK = {"penalty": 1e-3}


@pytest.fixture(scope="module")
def saturating():
    return simulate_durations(2, saturation=3, snr_db=15, drift=1)


def test_order_two_predicts_a_saturating_system(saturating):
    result = fusdash.run("volterra", saturating)
    assert "is nonlinear" in result.headline and "saturates" in result.headline
    correlations = result.tables["correlations"].query("order == 2 and repetition == 'average'")
    assert list(correlations["duration_s"]) == [1, 4, 10, 20] and correlations["r"].min() > 0.95
    errors = result.tables["errors"]
    assert list(errors["held_out_trials"]) == [3] * 4 and errors["held_out_improvement"].mean() > 2
    assert result.arrays["h1"].min() > -1e-3 * result.arrays["h1"].max() and result.arrays["h2"].sum() < 0


def test_kernels_rebuild_the_fit(saturating):
    onsets = np.round(np.array(saturating.events.onsets_s) * 4) / 4
    recording = replace(saturating, events=Events(onsets, saturating.events.durations_s))
    result = fusdash.run("volterra", recording, **QUICK)
    h1, h2 = result.arrays["h1"][0], result.arrays["h2"][0]
    past = toeplitz(recording.stimulus(), np.zeros(len(h1))) / recording.rate_hz
    rebuilt = past @ h1 + ((past @ h2) * past).sum(axis=1)
    fitted = result.tables["fit"].query("model == 'order2'")["response"]
    assert np.std(fitted - rebuilt) < 0.03 * fitted.std()
    np.testing.assert_allclose(h2, h2.T, atol=1e-12)


@pytest.mark.parametrize(
    "system",
    [
        {"snr_db": 60, "late_lobe": -0.5},
        {"snr_db": 0, "noise_memory_s": 5, "drift": 2, "trial_spread": 0.3},
        {"rate_hz": 0.4, "slow": True, "late_lobe": -0.3, "snr_db": 30},
        {"durations_s": (0.0,), "repetitions": 150, "rest_s": (1, 8), "rate_hz": 2.0},
    ],
)
def test_linear_systems_are_not_called_nonlinear(system):
    result = fusdash.run("volterra", simulate_durations(1, regions=2, **system), **QUICK)
    assert set(result.tables["linearity"]["verdict"]) <= {"linear", "nearly linear"}


def test_published_energy_matching_stays_out_of_the_verdict():
    result = fusdash.run("volterra", simulate_durations(0, snr_db=30), preset="published")
    assert result.tables["errors"]["held_out_improvement"].max() > 2
    assert not result.summary["nonlinear"]


def test_published_training_for_each_duration(stack, saturating):
    result = fusdash.run("volterra", saturating, preset="published", training="each")
    assert result.arrays["h1_by_duration"].shape[:2] == (1, 4)
    assert (result.tables["errors"]["training_improvement"] > 1).all()
    assert "poorly determined" in result.warnings[0]
    on_rois = fusdash.run("volterra", stack, preset="published", condition="left eye")
    assert on_rois.summary["regions"]["top"]["held_out_r_order2"] > 0.95


@pytest.mark.parametrize(
    ("system", "verdict"),
    [
        ({"durations_s": (4.0,), "repetitions": 20, "saturation": 3, "snr_db": 30}, "uninformative design"),
        ({"repetitions": 1}, "too few trials"),
        ({"snr_db": -80}, "no response"),
    ],
)
def test_what_cannot_be_told_is_said(system, verdict):
    result = fusdash.run("volterra", simulate_durations(0, **system), **QUICK)
    assert list(result.tables["linearity"]["verdict"]) == [verdict]


def test_solver_obeys_penalty_and_constraint():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((200, 3))
    series = design @ [2.0, -1.0, 0.0] + 5 + 0.1 * rng.standard_normal(200)
    plain = np.linalg.lstsq(np.column_stack([design, np.ones(200)]), series)[0]
    np.testing.assert_allclose(np.append(*fit_sparse(design, series, 0.0, None)), plain, atol=1e-4)
    assert abs(fit_sparse(design, series, 0.3, None)[0][2]) < 1e-6
    assert abs(fit_sparse(design, series, 0.0, np.eye(2))[0][1]) < 1e-6


def test_a_small_p_is_never_shown_as_no_evidence():
    linearity = pd.DataFrame(
        {
            "region": ["a", "b", "c"],
            "verdict": ["linear", "linear", "nonlinear"],
            "p": [0.4, 0.0002, 0.0002],
            "error_drop": [-0.01, -0.01, 0.2],
        }
    ).assign(nonlinear_share=0.02, held_out_r_order1=0.8, held_out_r_order2=0.8)
    shown = verdict_part(linearity).frame["Verdict"]
    assert [text.split(":")[0] for text in shown] == [
        "no evidence of nonlinearity",
        "unconfirmed",
        "nonlinear",
    ]


def test_a_skipped_filter_is_not_in_the_methods_paragraph():
    result = fusdash.run("volterra", simulate_durations(0, rate_hz=0.4, repetitions=2), preset="published")
    assert any("skipped" in warning for warning in result.warnings)
    assert "Butterworth" not in result.description
