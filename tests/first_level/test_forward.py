from dataclasses import replace
from functools import partial, partialmethod

import numpy as np
import pytest

import fusdash
from fusdash import Events, InputError, Recording, Result
from fusdash.methods.forward import deconvolution
from fusdash.model.frames import scratch_array
from fusdash.model.parts import Map
from fusdash.numerics.decomposition.embedding import fuzzy_c_means, laplacian_eigenmap
from fusdash.numerics.hrf.forward import noise_level
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.numerics.spatial.masker import Masker
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.balloon import Balloon, balloon_recording
from fusdash.simulate.durations import coloured_noise
from fusdash.simulate.pixels import gamma_pixels


def assert_classified(result, recording):
    planted, active = recording.truth.maps["stimulus"] > 0, result.arrays["active"]
    assert active[planted].mean() >= 0.98 and active[~planted].mean() <= 0.02


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_active_pixels_are_found_under_all_artifacts(share):
    recording = gamma_pixels(5, shape=(20, 30), active_share=share)
    result = fusdash.run("forward", recording)
    assert_classified(result, recording)
    assert result.summary["overruled_pixels"] <= 0.02 * 600
    np.testing.assert_allclose(result.arrays["membership"].sum(axis=0), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "rho", "white_share"),
    [({}, 0.8, 0.5), ({"preset": "published"}, 0.8, 0.5), ({"model": "map"}, 0.99, 0.0)],
)
def test_coloured_noise_has_no_active_class(options, rho, white_share):
    recording = gamma_pixels(0, shape=(15, 20), active_share=0)
    noise = coloured_noise(np.random.default_rng(0), recording.data.shape, rho, white_share)
    assert fusdash.run("forward", replace(recording, data=noise), **options).arrays["active"].mean() <= 0.01


@pytest.mark.parametrize("shrinkage", ["wiener", "tikhonov"])
@pytest.mark.parametrize("regularise", [True, False])
def test_one_conditions_hrfs_are_recovered(stack, shrinkage, regularise):
    result = fusdash.run("forward", stack, condition="left eye", shrinkage=shrinkage, regularise=regularise)
    planted = 10 * gamma_hrf(result.arrays["lag_s"], 5, 4 / 1.5)
    assert np.abs(result.arrays["hrf"][:, :2].mean(axis=(1, 2)) - planted).max() < 0.2 * planted.max()
    assert np.nanmedian(result.arrays["peak_latency_s"]) == pytest.approx(1.5, abs=0.2)
    assert result.arrays["active"][:2].all() and not result.arrays["active"][2:].any()


def test_a_response_cut_off_by_the_end_does_not_wrap_round():
    rng, events = np.random.default_rng(0), Events(np.arange(1, 14) * 15.0, 4.0)
    hrf = gamma_hrf(np.arange(17) / 2, 4, 2)
    response = np.convolve(events.boxcar(396, 2), hrf)[:396] / 2
    data = response[:, None, None] - response.mean() + 0.01 * rng.standard_normal((396, 4, 4))
    result = fusdash.run("forward", Recording(data=data, rate_hz=2, events=events), prior="rodent")
    np.testing.assert_allclose(result.arrays["hrf"].mean(axis=(1, 2)), hrf, atol=0.02)


def test_motion_is_a_class_of_its_own(stack, tmp_path):
    stack.data[::47, 10] += 15
    stack.data[:, 11] += 5 * stack.stimulus()[:, None]
    result = Result.open(fusdash.run("forward", stack, motion_class=True).save(tmp_path))
    classes = next(part for part in result.parts if isinstance(part, Map))
    assert classes.classes == ("passive", "active", "motion")
    assert (classes.values[10:] == 2).all() and (classes.values[:4] == 1).mean() > 0.9
    assert (classes.values[4:10] == 0).all()
    assert result.arrays[classes.pixel_hrfs].shape[1:] == (12, 10)


def test_without_a_stimulus_the_planted_input_is_recovered():
    recording = gamma_pixels(0, shape=(10, 20))
    blind = replace(recording, events=Events(), truth=None)
    result = fusdash.run("forward", blind)
    assert_classified(result, recording)
    inputs = result.arrays["input"][:, result.arrays["active"]]
    assert inputs.min() >= 0
    assert max(pearson(inputs.mean(axis=1), recording.stimulus(lag_s=lag)) for lag in (0, 0.5, 1)) > 0.85
    np.testing.assert_array_equal(
        fusdash.run("forward", recording, model="map").arrays["hrf"], result.arrays["hrf"]
    )
    with pytest.raises(InputError, match="needs a stimulus"):
        fusdash.run("forward", blind, model="forward")


def test_blind_deconvolution_gives_the_same_from_disk(tmp_path, monkeypatch):
    recording = gamma_pixels(5, shape=(5, 8), active_share=0.3)
    recording.data[:, 0, 3] = 1
    in_memory = fusdash.run("forward", recording, model="map")
    monkeypatch.setattr(deconvolution, "scratch_array", partial(scratch_array, max_bytes=0))
    monkeypatch.setattr(Masker, "voxel_blocks", partialmethod(Masker.voxel_blocks, max_bytes=2**15))
    on_disk = fusdash.run("forward", recording, model="map")
    assert isinstance(on_disk.arrays["input"], np.memmap) and np.isnan(on_disk.arrays["input"][:, 0, 3]).all()
    saved = Result.open(on_disk.save(tmp_path)).arrays
    for name in ("input", "hrf", "q", "active"):
        np.testing.assert_allclose(saved[name], in_memory.arrays[name], rtol=1e-3, atol=1e-4)


def test_noise_level_ignores_a_smooth_signal():
    series = 20 * np.sin(np.arange(4000) / 30) + 2 * np.random.default_rng(0).standard_normal(4000)
    assert noise_level(series[:, None])[0] == pytest.approx(2, rel=0.08)


def test_eigenmap_parts_two_rings_that_no_line_could():
    rng = np.random.default_rng(0)
    angles, outer = rng.uniform(0, 2 * np.pi, 600), np.arange(600) % 3 > 0
    points = (1 + outer)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    labels = fuzzy_c_means(laplacian_eigenmap(points, 2, 12, "euclidean", rng)[:, :1], 2, rng).argmax(axis=0)
    np.testing.assert_array_equal(labels == labels[1], outer)


def test_balloon_settles_at_its_closed_form():
    model = Balloon()
    flow = 1 + model.efficacy * model.autoregulation_s
    volume, e0 = flow**model.stiffness, model.resting_extraction
    content = volume * (1 - (1 - e0) ** (1 / flow)) / e0
    steady = 7 * e0 * (1 - content) + 2 * (1 - content / volume) + (2 * e0 - 0.2) * (1 - volume)
    bold = model.bold(np.repeat([0.0, 1.0], [20, 800]))
    assert np.abs(bold[:20]).max() < 1e-12
    assert bold[-1] == pytest.approx(model.resting_volume * steady, rel=1e-6)


def test_balloon_pixels_are_found_with_and_without_the_stimulus():
    recording = balloon_recording(shape=(10, 20))
    for model in ("forward", "map"):
        assert_classified(fusdash.run("forward", recording, model=model), recording)


def test_agrees_with_the_glm_on_real_fmri(fmri_slice):
    active = fusdash.run("forward", fmri_slice).arrays["active"]
    significant = fusdash.run("glm", fmri_slice, hrf="estimated").arrays["significant"]
    assert active.sum() > 80 and significant[active].mean() > 0.85
