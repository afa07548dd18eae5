from dataclasses import replace

import numpy as np
import pytest

import fusdash
from fusdash.methods.power_doppler import OUTDATED_IMAGES, as_power_doppler
from fusdash.model.parts import Hrfs
from fusdash.numerics.decomposition.stable import stable_clusters
from fusdash.numerics.doppler.physiology import explained_share, lies_at_edge, phase_regressors
from fusdash.numerics.doppler.tissue import TemporalSvd
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.compound import Acquisition, plain_scene
from fusdash.simulate.moving_tissue import Animal, moving_phantom
from tests.cpd.conftest import best_match, small_phantom


def phantom_of(animal, ensembles=90, rise=0.5):
    plan = Acquisition(
        ensembles=ensembles, frames=48, rate_hz=400.0, period_s=0.5, rise=rise, artifact_power=0
    )
    scene = plain_scene(np.random.default_rng(3), (24, 28))
    lazy = moving_phantom(3, scene, plan, animal, lazy=True)
    return replace(lazy, data=lazy.data[:]), lazy.data


@pytest.fixture(scope="module")
def awake():
    return phantom_of(Animal(burst_um=30))


@pytest.fixture(scope="module")
def decomposed(awake):
    return fusdash.run("cpd", awake[0], rank=6, restarts=20)


def activation_r(images, truth):
    return pearson(images[:][:, truth.maps["task"] > 0].mean(axis=1), truth.responses["task"])


@pytest.mark.parametrize("clutter", ["auto", "similarity"])
def test_bursts_are_replaced_and_the_images_show_the_blood(awake, clutter):
    recording, frames = awake
    result = fusdash.run("pdi", recording, clutter=clutter)
    blood = np.mean([np.abs(frames.parts(index)[1]) ** 2 for index in range(10)], axis=(0, 1))
    np.testing.assert_array_equal(result.arrays["replaced"], frames.burst_um > 0)
    assert pearson(np.log(result.arrays["pdi"].mean(axis=0)), np.log(blood)) > 0.85
    assert activation_r(result.arrays["pdi"], recording.truth) > 0.8
    motion = result.tables["ensembles"].groupby("replaced")["motion_hz"].median()
    assert motion[True] > 5 * motion[False]
    assert f"({result.summary['replaced_images']} of 90)" in result.headline
    assert result.warnings == []


def test_other_methods_count_the_replaced_images_and_replacement_can_be_turned_off(awake):
    recording, frames = awake
    assert fusdash.run("correlation", recording).summary["replaced_images"] == np.count_nonzero(
        frames.burst_um
    )
    kept = fusdash.transform("power-doppler", recording, replace_bursts=False)
    assert (kept.kind, kept.bad_frames) == ("pdi", ())
    assert "moved strongly" in fusdash.run("correlation", kept).warnings[0]


def test_too_many_replaced_images_are_warned_of():
    restless = phantom_of(Animal(burst_share=0.4, burst_um=30), ensembles=24)[0]
    assert "Many images were replaced" in fusdash.run("pdi", restless).warnings[0]


@pytest.mark.parametrize(("still", "rate_hz"), [(2, 100.0), (0, 800.0)])
def test_movement_in_nearly_all_ensembles_is_warned_of(still, rate_hz):
    """Slow movement is known by the few still ensembles, and fast movement by its speed."""
    recording, frames = phantom_of(Animal(burst_share=0), ensembles=12)
    frames.burst_um[still:] = 12
    result = fusdash.run("pdi", replace(recording, data=frames[:], rate_hz=rate_hz))
    assert "moves in most ensembles" in result.warnings[0]


def test_movement_without_a_knee_counts_as_tissue():
    violent = TemporalSvd(np.logspace(3, 2, 60), np.eye(60))
    assert (violent.tissue_rank(ceiling=np.inf), violent.tissue_rank(ceiling=10)) == (0, 60)


def test_images_stored_without_a_record_are_kept_and_said_to_be_outdated(awake):
    images = np.ones((90, 24, 28), np.float32)
    stack = as_power_doppler(replace(awake[0], power_doppler=images))
    assert stack.data is images
    assert stack.notes == (OUTDATED_IMAGES,)


def test_the_cpd_finds_the_task_with_its_hrf_and_opens_on_it(awake, decomposed):
    score, index = best_match(decomposed, awake[0].truth, "task")
    task = decomposed.components[index]
    assert score > 0.6
    assert pearson(decomposed.arrays["temporal"][index], awake[0].truth.responses["task"]) > 0.8
    assert (decomposed.lead, task.minor) == (task.name, False)
    assert decomposed.summary["components_above_noise"] <= 2
    assert decomposed.summary["replaced_images"] == np.count_nonzero(awake[1].burst_um)
    (hrf,) = (part for part in decomposed.parts if isinstance(part, Hrfs) and part.component == task.name)
    assert hrf.x[hrf.lines[0].y.argmax()] == pytest.approx(1.5, abs=0.6)


def test_spontaneous_changes_stay_at_the_noise_level_even_with_weights_that_cancel(monkeypatch, tmp_path):
    def inflated(fits, **options):
        return stable_clusters(replace(fits, weights=3 * fits.weights), **options)

    recording = phantom_of(Animal(), ensembles=60, rise=0)[0]
    for clusters in (stable_clusters, inflated):
        monkeypatch.setattr("fusdash.methods.cpd.decomposition.stable_clusters", clusters)
        result = fusdash.run("cpd", recording, rank=6, restarts=10, cache_dir=tmp_path)
        assert result.summary["components_above_noise"] <= 1


def test_denoising_is_as_good_as_cleaning(awake, decomposed):
    recording = awake[0]
    stack = fusdash.transform("power-doppler", recording, clutter="highpass", replace_bursts=False)
    result = fusdash.run("cpd", stack, rank=4, restarts=5)
    (bursts,) = (component.name for component in result.components if "bursts" in component.title)
    assert activation_r(stack.data, recording.truth) < 0.5
    for source, previous, components in ((stack, result, [bursts]), (recording, decomposed, [])):
        denoised = fusdash.transform("denoise", source, previous=previous, components=components)
        cleaned = fusdash.transform("clean", source)
        assert (
            activation_r(denoised.data, recording.truth) > activation_r(cleaned.data, recording.truth) - 0.01
        )
        assert set(denoised.bad_frames) >= set(np.flatnonzero(awake[1].burst_um))
    chosen = fusdash.transform("denoise", stack, previous=result, components=[bursts], replace_bursts=False)
    assert set(chosen.bad_frames) >= set(np.flatnonzero(awake[1].burst_um))


def test_pulse_and_breathing_are_told_apart_by_the_tissues_velocity():
    rng = np.random.default_rng(0)
    phases, times_s = rng.uniform(0, 2 * np.pi, (2, 100, 1)), np.arange(127) / 500
    velocity = sum(
        np.cos(phase + 2 * np.pi * hz * times_s) for phase, hz in zip(phases, (1.3, 8), strict=True)
    )
    regressors = phase_regressors(velocity, 500)
    for source, phase in enumerate(phases):
        shares = [explained_share(np.sin(phase[:, 0] + 1), one) for one in regressors]
        assert shares[source] > 0.8
        assert shares[1 - source] == 0
    assert explained_share(rng.standard_normal(100), regressors[0]) == 0


def test_a_spectrum_beside_the_stop_band_lies_at_the_edge():
    hz = np.arange(-50, 50)
    gain = (np.abs(hz) > 8).astype(float)
    assert [lies_at_edge(np.exp(-(((hz - peak) / 4) ** 2)), gain) for peak in (11, 25)] == [True, False]


def test_the_frequency_of_a_weak_tone_is_not_pulled_by_filtered_noise():
    rng, hz = np.random.default_rng(0), np.array([-150.0, -90.0, 100.0, 140.0])
    data = np.exp(2j * np.pi * np.outer(np.arange(6400) / 400, hz)) + rng.standard_normal((6400, 8)).view(
        complex
    )
    recording = fusdash.Recording(data=data[:, np.newaxis], rate_hz=400.0, ensemble=64, transmit_hz=15.4e6)
    arrays = fusdash.run("pdi", recording, clutter="highpass").arrays
    np.testing.assert_allclose(arrays["doppler_frequency_hz"][0], hz, atol=6)
    np.testing.assert_allclose(arrays["axial_velocity_mm_s"], arrays["doppler_frequency_hz"] / 20, rtol=1e-5)
    assert "axial_velocity_mm_s" not in fusdash.run("pdi", small_phantom(ensembles=2)).arrays


def test_the_frequency_of_a_real_rotating_disk_is_linear_across_it(public_data):
    with np.load(public_data / "rotating-disk" / "iq_beamformed.npz") as file:
        recording = fusdash.Recording(data=file["iq"], rate_hz=float(file["fs"]), ensemble=32)
        x, z = np.meshgrid(file["x"], file["z"])
    disk = np.hypot(x, z - 22.5) < 8
    assert abs(pearson(fusdash.run("pdi", recording).arrays["doppler_frequency_hz"][disk], x[disk])) > 0.99
