from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.bursts import KINDS, bursty_stack, scores
from fusdash.methods.base import Context
from fusdash.methods.clean import cropping
from fusdash.methods.region_series import roi_trace
from fusdash.methods.runner import run, run_transform
from fusdash.model import Events, Grid, InputError, Recording, Roi, Space, Truth
from fusdash.numerics.preprocessing.quality import assess
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.anatomy import mouse_slice

TIMES_S = np.arange(400) / 4


def clean(recording, **steps):
    return run_transform(
        "clean", recording, {"interpolate_outliers": False, "detrend": "none", **steps}, Context()
    )


def noisy_stack(noise=1.0, shape=(400, 12, 14)):
    return (100 + noise * np.random.default_rng(0).standard_normal(shape)).astype(np.float32)


def test_events_rois_grid_and_truth_follow_a_crop():
    data = noisy_stack()
    weighted = Roi("weighted", "pixels", ((0, 0), (5, 6), (6, 6)), weights=(1.0, 2.0, 3.0))
    original = Recording(
        data=data,
        rate_hz=4,
        events=Events([2, 8, 30, 58, 70], 4, list("abcde")),
        rois=(Roi("box", "rectangle", ((4, 5), (7, 8))), weighted, Roi("gone", "pixels", ((0, 0),))),
        space=Space.from_grid(Grid((0.1, 0.2), (1.0, -1.0))),
        truth=Truth(sources={"s": TIMES_S}, maps={"s": data[0]}),
    )
    cut = clean(original, start_s=10, end_s=60, depth_from=1.3, depth_to=1.9, lateral_from=-0.2)
    assert np.array_equal(cut.data, data[40:240, 3:10, 4:])
    assert cut.events == Events([0, 20, 48], [2, 4, 2], list("bcd"))
    assert cut.grid.origin_mm == pytest.approx((1.3, -0.2))
    assert roi_trace(cut.data, cut.rois[0]) == pytest.approx(roi_trace(data, original.rois[0])[40:240])
    assert cut.rois[1].weights == (2.0, 3.0)
    assert "'gone'" in cut.notes[0]
    assert cut.truth.sources["s"][0] == 10
    assert np.array_equal(cut.truth.maps["s"], data[0, 3:10, 4:])


def test_every_step_is_recorded_in_results_and_the_original_is_untouched(monkeypatch):
    brain = mouse_slice((48, 64), np.random.default_rng(0)).power + 0.002
    data = noisy_stack(shape=(40, 48, 64)) * brain.astype(np.float32)
    data.flags.writeable = False
    recording = Recording(data=data, rate_hz=4, events=Events([2], 3))
    steps = {"end_s": 9, "correct_motion": True, "interpolate_outliers": True, "mask_brain": True}
    steps |= {"smooth_pixels": 2, "detrend": "cubic", "high_pass_hz": 0.05, "low_pass_hz": 1, "smooth_s": 1}
    steps |= {"regress_global": True, "scale": "percent"}
    cleaned = clean(recording, **steps)
    assert len(run("correlation", cleaned).origin.steps) == len(steps)
    assert np.isnan(cleaned.data[:, 0, 0]).all() and np.isfinite(cleaned.data[:, 24, 32]).all()
    monkeypatch.setattr(cropping, "_MOST_BYTES_IN_MEMORY", 0)
    assert np.array_equal(clean(recording, **steps).data, cleaned.data, equal_nan=True)


def test_motion_correction_undoes_shifts_and_rotations():
    rng = np.random.default_rng(1)
    still = ndimage.gaussian_filter(mouse_slice((64, 80), rng).power, 0.8) + 0.002
    frames = np.tile(still, (24, 1, 1))
    for i, (shift, degrees) in {3: ((4.5, -3), 0), 9: ((0.4, 0.7), 2), 15: ((-1.2, 0), -1.5)}.items():
        turned = ndimage.rotate(np.log(still), degrees, reshape=False, mode="nearest")
        frames[i] = np.exp(ndimage.shift(turned, shift, mode="nearest"))
    noise = rng.lognormal(0, 0.05, frames.shape)
    corrected = clean(Recording(data=1e-10 * frames * noise, rate_hz=2), correct_motion=True).data * 1e10
    before, after = (
        np.log(stack / still)[[3, 9, 15], 8:-8, 8:-8].std(axis=(1, 2)) for stack in (frames, corrected)
    )
    assert before.min() > 0.2
    assert after.max() < 0.08


def test_outliers_are_found_and_bridged_but_a_local_response_is_not():
    data = noisy_stack()
    data[200:204, :4, :4] += 30
    data[[0, 50, 51]] += 8
    data[300] = np.nan
    assert assess(data, 4).outliers().tolist() == [0, 50, 51, 300]
    cleaned = clean(Recording(data=data, rate_hz=4), interpolate_outliers=True).data
    assert cleaned[50] == pytest.approx((2 * data[49] + data[52]) / 3)
    assert np.array_equal(cleaned[0], data[1]) and np.array_equal(cleaned[200], data[200])


def test_temporal_snr_and_global_signal():
    data = noisy_stack(noise=5)
    data[:, 0, 0], data[:, 0, 1], data[7, 5, 5] = 100, np.nan, np.inf
    quality = assess(data, 4)
    assert np.nanmedian(quality.temporal_snr) == pytest.approx(20, rel=0.02)
    assert np.isnan(quality.temporal_snr[0, :2]).all()
    assert np.abs(quality.global_signal - 100).max() < 2
    assert assess(data - 100, 4).temporal_snr is None


def test_filters_keep_the_band_its_phase_and_the_mean():
    wanted = np.sin(2 * np.pi * 0.2 * TIMES_S)
    series = (
        50 + wanted + np.sin(2 * np.pi * 1.5 * TIMES_S) + 0.1 * TIMES_S + np.cos(2 * np.pi * 0.01 * TIMES_S)
    )
    data = np.column_stack([series, np.full(400, 0.1)])
    data[100, 0] = np.nan
    cleaned = clean(
        Recording(data=data, rate_hz=4), detrend="linear", high_pass_hz=0.05, low_pass_hz=0.5
    ).data
    assert cleaned[130:330, 0] == pytest.approx(series.mean() + wanted[130:330], abs=0.05)
    assert np.isnan(cleaned[100, 0]) and np.ptp(cleaned[:, 1]) == 0


def test_a_filter_above_nyquist_is_skipped_with_a_note():
    cleaned = clean(Recording(data=noisy_stack(), rate_hz=0.4), low_pass_hz=0.2, detrend="linear")
    assert "skipped" in cleaned.notes[0] and len(cleaned.steps) == 1


def test_global_regression_removes_what_all_pixels_share():
    shared = 5 * np.sin(TIMES_S)
    recording = Recording(data=noisy_stack() + shared[:, None, None], rate_hz=4)
    assert abs(pearson(clean(recording, regress_global=True).data[:, 3, 3], shared)) < 0.02


def test_scales():
    recording = Recording(data=noisy_stack(noise=2) * np.float32(1e-10), rate_hz=4)
    percent, z = (clean(recording, scale=scale).data for scale in ("percent", "z-score"))
    assert percent.std() == pytest.approx(2, rel=0.02)
    assert z.std(axis=0) == pytest.approx(1) and np.abs(z.mean(axis=0)).max() < 1e-5
    with pytest.raises(InputError, match="negative values"):
        clean(replace(recording, data=z), scale="percent")


def test_smoothing_has_the_stated_width():
    data = np.zeros((41, 21, 21))
    data[20, 10, 10] = 1
    smooth = clean(Recording(data=data, rate_hz=4), smooth_pixels=4, smooth_s=2).data
    assert np.array([smooth[20, 10, 12], smooth[24, 10, 10]]) / smooth.max() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({}, "at least one"),
        ({"start_s": 500}, "leaves 0 frames"),
        ({"mask_brain": True}, "no images"),
        ({"depth_from": 0}, "no images"),
        ({"high_pass_hz": 1, "low_pass_hz": 0.5}, "leave nothing"),
    ],
)
def test_impossible_requests_are_explained(steps, message):
    with pytest.raises(InputError, match=message):
        clean(Recording(data=noisy_stack(shape=(100, 3)), rate_hz=4), **steps)


def test_a_frame_without_the_vessels_is_not_moved():
    rng = np.random.default_rng(0)
    frames = (mouse_slice((48, 64), rng).power + 0.002) * rng.lognormal(0, 0.05, (10, 48, 64))
    frames[4] = rng.permutation(frames[4].ravel()).reshape(48, 64)
    cleaned = clean(Recording(data=frames, rate_hz=2), correct_motion=True)
    assert np.array_equal(cleaned.data[4], frames[4]) and "1 of 10" in cleaned.notes[0]


@pytest.mark.parametrize(("kind", "size"), [*((kind, 3.0) for kind in KINDS), ("gain", 0.4)])
def test_long_bursts_are_bridged_about_as_well_as_if_they_were_known(kind, size):
    plain, ours, known = scores(100, kind=kind, size=size)
    assert plain < 0.5 * known and ours > 0.9 * known


def test_a_response_of_the_whole_image_is_no_burst():
    recording = bursty_stack(100, share=0, whole_image=0.2)[0]
    assert not clean(recording, interpolate_outliers=True).bad_frames


def test_an_roi_that_names_the_only_plane_follows_a_crop():
    recording = Recording(data=noisy_stack(), rate_hz=4, rois=(Roi("a", "pixels", ((0, 1, 2), (0, 5, 6))),))
    assert clean(recording, depth_from=3).rois[0].points == ((0, 2, 6),)
