from dataclasses import replace

import numpy as np
import pytest

import fusdash
from fusdash.methods.runner import run
from fusdash.model import InputError, Recording, Result, Truth
from fusdash.model.parts import Curves, Map, Spectrum, TimeCourse
from tests.cpd.conftest import FEW_RESTARTS, best_match, small_phantom


@pytest.mark.parametrize("rank", [4, 10])
def test_planted_sources_are_found_whole_and_in_most_restarts(phantom, cache_dir, rank):
    result = run("cpd", phantom, rank=rank, restarts=20, cache_dir=cache_dir)
    for source in ("task", "artifact"):
        score, index = best_match(result, phantom.truth, source)
        assert score > 0.9
        assert result.arrays["occurrence"][index] >= 0.8
    assert (result.summary["components_above_noise"], result.warnings) == (2, [])


def test_components_tell_the_task_from_the_artifact(phantom, decomposed):
    task, artifact = (best_match(decomposed, phantom.truth, source)[1] for source in ("task", "artifact"))
    hz, spectral = decomposed.arrays["frequency_hz"], decomposed.arrays["spectral"]
    assert (spectral >= 0).all()
    assert hz[spectral[artifact].argmax()] == pytest.approx(-0.36 * phantom.rate_hz, abs=3)
    assert abs(hz[spectral[task].argmax()]) == pytest.approx(0.19 * phantom.rate_hz, abs=5)
    metrics = decomposed.components[task].metrics
    assert metrics["r with stimulus"] > 0.8
    assert metrics["Best lag (s)"] == pytest.approx(2, abs=0.5)
    assert metrics["Asymmetry ratio"] < 2 < decomposed.components[artifact].metrics["Asymmetry ratio"]


def test_a_saved_result_holds_every_part_of_a_component(decomposed, tmp_path):
    opened = Result.open(decomposed.save(tmp_path / "result"))
    parts = [part for part in opened.parts if part.component == "component_1"]
    assert [type(part) for part in parts[:4]] == [Map, Spectrum, TimeCourse, Curves]
    assert parts[0].values.std() == pytest.approx(1, rel=1e-3)
    assert parts[0].members.shape[1:] == (20, 24)
    assert parts[1].lines[1].y.shape == (20, 40)
    assert parts[2].lines[1].y.shape == (20, 120)


def test_the_stimulus_plays_no_part(phantom, cache_dir, decomposed):
    blind = run(
        "cpd", replace(phantom, events=fusdash.Events(), truth=None), cache_dir=cache_dir, **FEW_RESTARTS
    )
    np.testing.assert_array_equal(blind.arrays["temporal"], decomposed.arrays["temporal"])


def test_speckle_alone_has_no_component_above_the_noise():
    result = run("cpd", small_phantom(1, rise=0.0, artifact_power=0.0, ensembles=60), **FEW_RESTARTS)
    assert result.headline.startswith("No component stands above the noise")


def test_the_published_preset_follows_the_thesis(phantom):
    result = run("cpd", phantom, preset="published", rank=6)
    assert result.summary["core_shape"] == [6, 6, 6]
    assert "largest 12 and smallest 0 of 40" in result.description
    assert best_match(result, phantom.truth, "artifact")[0] > 0.85


def test_gaps_still_pixels_blank_ensembles_and_a_tiny_scale_do_no_harm(phantom):
    data = phantom.data * np.float32(1e-10)
    data[:, 19, 0], data[:, 19, 1], data[1000, 5, 5] = np.nan, data[0, 19, 1], np.inf
    data[400:440], data[800:840] = np.nan, 0
    result = run("cpd", replace(phantom, data=data), normalise_singular_values=True, **FEW_RESTARTS)
    assert best_match(result, phantom.truth, "task")[0] > 0.85
    assert not result.arrays["spatial"][:, 19, :2].any()
    assert any("missing" in warning for warning in result.warnings)


def test_a_new_decomposition_starts_from_chosen_components(phantom, cache_dir, decomposed):
    task = best_match(decomposed, phantom.truth, "task")[1]
    values = {"rank": 1, "restarts": 5, "cache_dir": cache_dir, "previous": decomposed}
    start = {**values, "start_components": (decomposed.components[task].name,)}
    assert best_match(run("cpd", phantom, iterations=1, **values), phantom.truth, "task")[0] < 0.5
    # One component alone fits the stronger artifact better, and gets there in a few iterations.
    for changes, is_kept in (({"iterations": 1}, True), ({"rank": 2}, True), ({}, False)):
        started = run("cpd", phantom, **start | changes)
        assert (best_match(started, phantom.truth, "task")[0] > 0.9) == is_kept
        assert any("moved away" in warning for warning in started.warnings) != is_kept
    with pytest.raises(InputError, match="Raise the rank"):
        run("cpd", phantom, start_components="1,2", **values)
    with pytest.raises(InputError, match="earlier CPD"):
        run("cpd", phantom, start_components="1")


def test_the_sweep_suggests_the_planted_rank(phantom, cache_dir):
    result = run(
        "cpd-rank", phantom, lowest_rank=1, highest_rank=4, rank_step=1, restarts=10, cache_dir=cache_dir
    )
    assert result.summary["suggested_rank"] == 2
    assert (np.diff(result.tables["ranks"]["fit"]) > 0).all()
    with pytest.raises(InputError, match="below the lowest"):
        run("cpd-rank", phantom, lowest_rank=5, highest_rank=4)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_a_stack_is_decomposed_by_depth_lateral_and_time(stack, scale):
    result = run("cpd", replace(stack, data=stack.data * scale), **FEW_RESTARTS)
    assert best_match(result, stack.truth, "artifact")[0] > 0.95
    score, task = best_match(result, stack.truth, "task")
    assert score > 0.95
    assert result.components[task].metrics["Best lag (s)"] == 1.5
    assert result.components[task].metrics["Peak frequency (Hz)"] == pytest.approx(1 / 15, abs=0.01)
    assert "Spectrum of the time course" in [part.title for part in result.parts]


def test_two_areas_at_one_depth_get_a_component_each():
    rng = np.random.default_rng(2)
    responses = {side: rng.standard_normal(150) for side in ("left", "right")}
    responses["right"] += 0.3 * responses["left"]
    maps = {side: np.zeros((16, 20)) for side in responses}
    maps["left"][5:10, 2:8] = maps["right"][5:10, 12:18] = 1
    data = rng.standard_normal((150, 16, 20)) + sum(responses[s][:, None, None] * maps[s] for s in maps)
    result = run("cpd", Recording(data=data, rate_hz=2.0), **FEW_RESTARTS)
    for side in maps:
        score, index = best_match(result, Truth(responses=responses, maps=maps), side)
        assert score > 0.95
        assert result.arrays["occurrence"][index] >= 0.8
    (note,) = result.notes
    assert note.startswith("Components 1 and 2 share a depth or lateral profile")


def test_a_source_that_takes_many_components_is_told():
    rng = np.random.default_rng(0)
    oblique = rng.standard_normal((60, 1, 1)) * np.kron(np.eye(4), np.ones((6, 6)))
    result = run(
        "cpd", Recording(data=oblique + 0.3 * rng.standard_normal(oblique.shape), rate_hz=2.0), **FEW_RESTARTS
    )
    assert any("repeat the time course of component 1" in warning for warning in result.warnings)


def test_global_signal_regression_removes_a_shared_swing(stack):
    swing = np.sin(np.arange(200) / 2.0)
    swinging = replace(stack, data=stack.data * (1 + 0.3 * swing[:, None, None]))
    likeness = []
    for regress in (False, True):
        courses = run("cpd", swinging, global_signal_regression=regress, **FEW_RESTARTS).arrays["temporal"]
        likeness.append(np.abs(np.corrcoef(swing, courses)[0, 1:]).max())
    assert likeness[0] > 0.95
    assert likeness[1] < 0.3


def test_the_brain_mask_leaves_out_a_dim_border(stack):
    data = np.random.default_rng(0).random((200, 34, 38)) * 1e-3
    data[:, 8:26, 8:30] = stack.data
    spatial = run("cpd", replace(stack, data=data, truth=None), brain_mask=True, **FEW_RESTARTS).arrays[
        "spatial"
    ]
    assert not spatial[:, :5].any()
    assert spatial[0, 10:24, 10:28].all()


@pytest.mark.parametrize("shape", [(8, 1, 1), (8, 1, 5), (9, 3, 2)])
@pytest.mark.parametrize("kind", [np.int16, np.complex64])
def test_tiny_recordings_give_finite_results(shape, kind):
    ensemble = 4 if kind is np.complex64 else None
    data = np.random.default_rng(0).integers(1, 99, (shape[0] * (ensemble or 1), *shape[1:])).astype(kind)
    result = run(
        "cpd", Recording(data=data, rate_hz=1.0, ensemble=ensemble), rank=12, restarts=2, clutter="highpass"
    )
    assert all(np.isfinite(result.arrays[name]).all() for name in ("spatial", "spectral", "temporal"))
    assert any("noise alone" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.full((20, 4, 4), 0.1), "No pixel changes"),
        (np.ones((5, 4, 4)), "at least 8"),
        (np.arange(320.0).reshape(20, 4, 4), "follows the global signal"),
    ],
)
def test_hopeless_input_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        run("cpd", Recording(data=data, rate_hz=1.0), global_signal_regression=True)


def test_a_real_fmri_slice_gives_a_task_component(public_data):
    recording = fusdash.load(
        public_data / "fmri-slice" / "run01_bold_1slice.nii.gz",
        events=public_data / "fmri-slice" / "run01_bold_events.tsv",
    )
    result = run("cpd", recording, restarts=20)
    assert max(component.metrics["r with stimulus"] for component in result.components) > 0.7
