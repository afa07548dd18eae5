from dataclasses import replace

import numpy as np
import pytest

import fusdash
from fusdash.model import Space
from fusdash.model.frames import LazyFrames
from fusdash.simulate.durations import coloured_noise
from fusdash.simulate.pixels import posed_volume

CASES = [(2.4, 1.5), (2.4, 5.0), (0.5, 1.5)]


@pytest.mark.parametrize(("frame_s", "peak_s"), CASES)
@pytest.mark.parametrize("model", ["gamma", "fir", "forward"])
def test_region_latencies_are_equal_across_planes(frame_s, peak_s, model):
    latencies = fusdash.run("hrf", posed_volume(frame_s, peak_s), model=model).tables["hrf_metrics"][
        "peak_latency_s"
    ]
    assert np.ptp(latencies) < frame_s / 10
    assert latencies.mean() == pytest.approx(peak_s, abs=frame_s / 10 if model == "gamma" else frame_s / 2)


@pytest.mark.parametrize(("frame_s", "peak_s"), CASES)
def test_voxel_latencies_are_equal_across_planes(frame_s, peak_s):
    arrays = fusdash.run("forward", posed_volume(frame_s, peak_s)).arrays
    assert arrays["active"][:, :2].all() and arrays["active"][:, 2:].mean() < 0.05
    assert np.ptp(np.median(arrays["peak_latency_s"][:, :2], axis=(1, 2))) < frame_s / 10


@pytest.mark.parametrize("hrf", ["gamma", "estimated"])
def test_glm_fits_every_plane_at_its_own_time(hrf):
    recording = posed_volume(2.4, 1.5)
    result = fusdash.run("glm", recording, hrf=hrf, fwhm_s=1.8)
    np.testing.assert_allclose(result.tables["effects"]["effect"], 10, rtol=0.1)
    assert np.ptp(result.tables["effects"]["effect"]) < 0.3 and not result.warnings
    peak = result.tables["clusters"].iloc[0]
    assert peak["peak_depth_mm"] == pytest.approx(1 + 0.1 * peak["peak_row"])
    assert (
        result.arrays["z"][tuple(peak[["peak_plane", "peak_row", "peak_column"]].astype(int))]
        == peak["peak_z"]
    )
    ignored = fusdash.run("glm", replace(recording, space=Space()), hrf="gamma", fwhm_s=1.8)
    assert ignored.tables["effects"]["effect"].min() < 8


def test_volterra_kernels_are_equal_across_planes():
    kernels = fusdash.run("volterra", posed_volume(2.4, 5.0), penalty=1e-3).arrays["h1_order1"]
    assert np.ptp(kernels, axis=0).max() < 0.05 * kernels.max()


def test_single_precision_agrees_with_double_and_finds_nothing_in_pure_drift():
    recording = posed_volume(0.5, 1.5)
    recording.data[:, :, 2:] += coloured_noise(
        np.random.default_rng(0), recording.data[:, :, 2:].shape, 0.9, 0
    )
    recording.data[:, 0, 5, 0] = 100 + recording.times_s
    double, single = (
        fusdash.run("glm", replace(recording, data=recording.data.astype(kind))).arrays["z"] for kind in "df"
    )
    assert abs(single[0, 5, 0]) < 1
    single[0, 5, 0] = double[0, 5, 0]
    # Where two spectra are almost equally likely, the choice may differ.
    assert np.median(np.abs(single - double)) < 0.02 and np.abs(single - double).max() < 0.2


class Lazy(LazyFrames):
    def __init__(self, data):
        self.data, self.shape, self.dtype = data, data.shape, data.dtype

    def _read(self, start, stop):
        return self.data[start:stop]


@pytest.mark.parametrize("method", ["glm", "forward"])
def test_lazy_frames_give_the_same_result(stack, method):
    lazy = replace(stack, data=Lazy(stack.data))
    np.testing.assert_array_equal(*(fusdash.run(method, each).arrays["q"] for each in (stack, lazy)))


def test_a_coarse_real_volume_is_told_that_its_hrf_misses_the_response(public_data):
    run_1 = public_data / "fmri-slice/run01_bold"
    recording = fusdash.load(f"{run_1}_25mm.nii.gz", events=f"{run_1}_events.tsv")
    assert "earlier or later than this HRF" in fusdash.run("glm", recording).warnings[0]
