from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.runner import run
from fusdash.model import InputError, Recording
from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import Ensemble
from fusdash.numerics.doppler.power import autocorrelation
from fusdash.numerics.doppler.tissue import count_tissue
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene
from tests.cpd.conftest import small_phantom


@pytest.fixture(scope="module")
def short():
    return small_phantom(ensembles=4, frames=100, rate_hz=400.0)


@pytest.mark.parametrize(("preset", "kept"), [(None, slice(6, 100)), ("published", slice(30, 99))])
def test_every_pixel_matches_a_double_precision_svd(short, preset, kept):
    images = run("pdi", short, preset=preset).arrays["pdi"]
    for image, ensemble in zip(images, short.data.reshape(4, 100, -1), strict=True):
        times, values, maps = np.linalg.svd(ensemble.astype(complex), full_matrices=False)
        blood = times[:, kept] * values[kept] @ maps[kept]
        np.testing.assert_allclose(image.ravel(), np.mean(np.abs(blood) ** 2, axis=0), rtol=5e-5)


@pytest.mark.parametrize(
    ("level_db", "expected"),
    [
        (np.r_[60, 50, 40, np.linspace(0, -15, 97)], 3),
        (np.r_[np.linspace(50, 2.5, 20), np.linspace(0, -25, 180)], 20),
        (np.linspace(0, -20, 100), 0),
        (np.r_[np.linspace(0, -10, 30), np.full(70, -300)], 0),
    ],
    ids=["a gap", "a knee", "no tissue", "fewer pixels than frames"],
)
def test_the_threshold_follows_the_data(level_db, expected):
    assert count_tissue(10 ** (level_db / 20)) == expected


def test_the_high_pass_stops_slow_tones_and_passes_fast_ones():
    tones = np.exp(2j * np.pi * np.outer(np.arange(100) / 400, [0, 10, -15, 100, -150]))
    recording = Recording(data=tones[:, np.newaxis], rate_hz=400.0, ensemble=100)
    power = run("pdi", recording, clutter="highpass", cutoff_hz=40).arrays["pdi"].ravel()
    assert (power[:3] < 1e-7).all()
    assert (power[3:] > 0.9).all()


def test_a_missing_sample_spoils_only_its_pixel_and_leftover_frames_are_reported(short):
    data = short.data[:390].copy()
    data[150, 3, 4] = np.nan
    result = run("pdi", replace(short, data=data))
    assert np.argwhere(np.isnan(result.arrays["pdi"])).tolist() == [[1, 3, 4]]
    assert any("last 90 frames" in warning for warning in result.warnings)


def test_power_scales_with_the_square_of_the_data(short):
    tiny = as_power_doppler(replace(short, data=short.data * np.float32(2**-33))).data
    np.testing.assert_allclose(tiny, as_power_doppler(short).data * 2.0**-66, rtol=1e-4)


def test_threads_change_nothing(short):
    images = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            images.append(as_power_doppler(short).data)
    np.testing.assert_array_equal(*images)


@pytest.mark.parametrize(
    "values",
    [
        {"clutter": "fixed", "tissue_fraction": 0.7, "noise_fraction": 0.3},
        {"clutter": "highpass", "cutoff_hz": 200},
    ],
)
def test_a_filter_that_leaves_nothing_is_refused(short, values):
    with pytest.raises(InputError, match="leaves nothing"):
        run("pdi", short, **values)


@pytest.mark.parametrize(("scale", "remedy"), [(1e-25, "by 1e25"), (1e20, "by 1e-20")])
def test_power_beyond_single_precision_is_refused(short, scale, remedy):
    with pytest.raises(InputError, match=remedy):
        run("pdi", replace(short, data=short.data * np.float32(scale)))


def test_a_filter_that_may_leave_tissue_says_so(short):
    rng, number = np.random.default_rng(0), np.arange(1, 101)
    patterns = rng.standard_normal((100, 2 * 480)).view(complex)
    soft_knee = (np.fft.ifft(np.diag(3e4 * number**-1.5), axis=0) @ patterns).reshape(100, 20, 24)
    without_tissue = patterns.reshape(100, 20, 24)
    assert run("pdi", short).warnings == []
    for changes, values, words in [
        ({"data": soft_knee + without_tissue}, {}, "may have passed"),
        ({}, {"clutter": "highpass", "cutoff_hz": 4}, "may have passed"),
        ({"data": without_tissue}, {}, "dropped no tissue"),
        ({"data": short.data[:, :2, :2], "rois": ()}, {}, "fewer pixels"),
        ({"ensemble": 16}, {}, "16 frames are few"),
        ({"data": np.concatenate([short.data, 0 * short.data[:100]])}, {}, "frames are blank"),
    ]:
        (warning,) = run("pdi", replace(short, truth=None, **changes), **values).warnings
        assert words in warning


def test_blank_frames_are_refused(short):
    with pytest.raises(InputError, match="zero or missing"):
        run("pdi", replace(short, data=np.zeros_like(short.data)))


def test_a_pixel_whose_power_is_nearly_all_dropped_keeps_its_digits():
    parts = np.random.default_rng(0).standard_normal((2, 40, 600))
    ensemble = (parts[0] + 1j * parts[1]).astype(np.complex64)
    times = np.linalg.svd(ensemble.astype(complex), full_matrices=False)[0]
    ensemble[:, 0] = times[:, 3] + 1e-3 * ensemble[:, 0]
    times = np.linalg.svd(ensemble.astype(complex), full_matrices=False)[0]
    exact = np.sum(np.abs(times[:, 12:].conj().T @ ensemble) ** 2, axis=0) / 40
    np.testing.assert_allclose(
        autocorrelation(ClutterFilter(12), Ensemble.of(0, ensemble)).power, exact, rtol=1e-4
    )


def test_tissue_found_from_part_of_a_large_image_gives_nearly_the_same_power():
    scene, plan = plain_scene(np.random.default_rng(0), (90, 100)), Acquisition(ensembles=1, frames=50)
    large = compound_phantom(0, scene, plan)
    exact = run("pdi", large, clutter="fixed", tissue_fraction=6 / 50, noise_fraction=0).arrays["pdi"]
    assert 0 < np.abs(run("pdi", large).arrays["pdi"] / exact - 1).mean() < 0.01
