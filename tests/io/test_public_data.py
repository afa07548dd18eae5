"""Real files, against independent readers and the figures that are known for them."""

import nibabel
import numpy as np
import pandas as pd
import pymatreader
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io.detection import read_file
from tests.io import builders as build


@pytest.mark.parametrize(("name", "rate", "conditions"), [("exp1", 4, 1), ("exp2", 3.7202, 5)])
def test_mouse_region_series_with_their_stimulus(public_data, name, rate, conditions):
    series, stimulus = (
        public_data / "mouse-visual" / f"{name}_{part}.mat" for part in ("fUS_time_series", "ep")
    )
    recording = fusdash.load([stimulus, series], rate=rate)
    assert_array_equal(recording.data, scipy.io.loadmat(series)["x"])
    on = scipy.io.loadmat(stimulus)["ep"].reshape(-1, conditions)
    assert_array_equal(np.transpose([recording.stimulus(c) for c in recording.events.conditions]), on)
    assert recording.notes == ()


def test_the_fmri_slice_gives_its_known_correlation(public_data):
    folder = public_data / "fmri-slice"
    recording = fusdash.load(folder / "run01_bold_1slice.nii.gz", rois=folder / "mask.nii.gz")
    r = fusdash.run("correlation", recording, lag_s=0).arrays["r"]
    assert (np.nanmax(r), (r > 0.4).sum(), np.isnan(r).sum()) == (pytest.approx(0.803, abs=1e-3), 88, 270)
    assert np.isfinite(r[tuple(np.array(recording.rois[0].points, int).T)]).all()


def test_a_stack_with_the_real_delft_parameters(public_data, tmp_path):
    folder = public_data / "mouse-stack"
    stack = build.save_mat(tmp_path / "pdi.mat", PDI=np.zeros((161, 111, 808), "u1"))
    recording = fusdash.load([stack, folder / "params.mat", folder / "stim.mat"])
    assert (recording.data.shape, recording.rate_hz) == ((808, 161, 111), pytest.approx(4.7619, abs=1e-4))
    assert recording.grid.pixel_mm == pytest.approx((0.0314, 0.0695))
    assert_array_equal(recording.stimulus(), scipy.io.loadmat(folder / "stim.mat")["stim"].ravel())


def test_real_tables(public_data):
    path = public_data / "fmri-slice" / "event_related_fmri.csv"
    recording = fusdash.load(path, rate=0.5)
    assert (recording.region_names, len(recording.events.conditions)) == (("bold",), 6)
    assert_array_equal(recording.stimulus("condition_4"), pd.read_csv(path)["events"] == 4)
    path = public_data / "formats" / "fmri_timeseries.csv"
    assert_allclose(fusdash.load(path, rate=0.5).data, pd.read_csv(path))


@pytest.mark.parametrize("name", ["v6.mat", "v7.mat", "v73.mat"])
def test_mat_versions_agree_with_pymatreader(public_data, name):
    path = public_data / "formats" / name
    contents = read_file(path)
    reference = pymatreader.read_mat(path, variable_names=["a_matrix", "a_string", "a_cell_array"])
    assert_array_equal(contents.arrays["a_matrix"].values(), reference["a_matrix"])
    assert_array_equal(contents.arrays["a_cell_array{7}"].values(), reference["a_cell_array"][6])
    assert contents.texts["a_string"] == reference["a_string"]


def test_real_jitter_is_resampled(public_data):
    path = public_data / "formats" / "seed_traces_raw.mat"
    recording, stored = fusdash.load(path, variable="fus"), pymatreader.read_mat(path)["seedTrace"]
    expected = np.interp(recording.times_s, stored["t_fus"] - stored["t_fus"][0], stored["fus"])
    assert_allclose(recording.data[:, 0], expected, atol=0.02)
    assert build.noted(recording, "every 0.392 to 0.508 s")


def test_real_volumes(public_data):
    path = public_data / "formats" / "functional.nii"
    assert_allclose(fusdash.load(path, plane=2).data, nibabel.load(path).get_fdata()[:, :, 1].T, rtol=1e-6)
    with pytest.raises(InputError, match=r"2000 s, which is implausible.*0\.5 Hz"):
        fusdash.load(public_data / "formats" / "example4d.nii.gz", plane=1)


def test_a_real_wrong_upload(public_data):
    with pytest.raises(InputError, match=r"no usable array.*MATLAB object"):
        fusdash.load(public_data / "formats" / "rotationMatrix.mat")
