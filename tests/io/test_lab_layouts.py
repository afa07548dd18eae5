"""Labs' MAT and HDF5 layouts. The stacks are short noise, so that only the layout tells the axes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fusdash
from tests.io import builders as build

FRAMES = np.random.default_rng(0).normal(size=(8, 9, 6)).astype("f4")
MATLAB = FRAMES.transpose(1, 2, 0)
ON = np.array([0, 0, 1, 1, 0, 0, 1, 0])
TIMES = np.arange(8) / 2
both_versions = pytest.mark.parametrize("save", [build.save_mat, build.save_mat73])


@both_versions
def test_urban_planes_on_their_own_axis_or_side_by_side(tmp_path, save):
    volume, voxel = np.stack([-MATLAB, MATLAB], axis=2), [100, 110, 300]
    apart = save(tmp_path / "a.mat", I=volume, md={"imageSize": [9, 6, 2], "voxelSize": voxel})
    tiled = save(
        tmp_path / "b.mat", I=np.hstack([-MATLAB, MATLAB]), md={"size": [9, 6, 2], "voxelSize": voxel}
    )
    for path in (apart, tiled):
        assert set(build.needs(path)) == {"rate"}
        recording = fusdash.load(path, plane=2, rate=2)
        assert_array_equal(recording.data, FRAMES)
        assert recording.grid.pixel_mm == (0.1, 0.11)


def test_urban_trial_files_are_joined_in_natural_order(tmp_path):
    paths = [build.save_mat(tmp_path / f"t{n}.mat", I=n * MATLAB, md={"size": [9, 6, 1]}) for n in (10, 2)]
    assert_array_equal(fusdash.load(paths, rate=2).data, np.concatenate([2 * FRAMES, 10 * FRAMES]))


@both_versions
def test_whole_brain_protocol(tmp_path, save):
    scan = {
        "Data": np.stack([MATLAB, -MATLAB], axis=2),
        "VoxelSize": [100, 110, 300],
        "Direction": "DV.LR.AP.TM",
    }
    recording = fusdash.load(save(tmp_path / "x.mat", scanfus=scan), plane=1, rate=10)
    assert_array_equal(recording.data, FRAMES)
    assert recording.grid.pixel_mm == (0.1, 0.11)
    mirrored = save(tmp_path / "y.mat", scanfus=scan | {"Direction": "DV.RL.AP.TM"})
    assert build.noted(fusdash.load(mirrored, rate=10), "run DV, RL, AP") and not build.noted(
        recording, "run"
    )


@both_versions
def test_caltech_cranial_window(tmp_path, save):
    path = save(
        tmp_path / "x.mat",
        dop=MATLAB,
        timestamps=TIMES,
        task=ON,
        angiogram=MATLAB[..., 0],
        UF={"Lambda": 0.2},
    )
    recording = fusdash.load(path)
    assert_array_equal(recording.data, FRAMES)
    assert_array_equal(recording.stimulus(), ON)
    assert (recording.rate_hz, recording.grid.pixel_mm) == (2, (0.2, 0.3))
    assert build.noted(recording, "0.3 mm")


def test_caltech_trial_states_share_the_frames_clock(tmp_path):
    behavior = np.array([(7001.0, 7001.5), (7002.5, 7003.0)], [("cue", object), ("reward", object)])
    path = build.save_mat(
        tmp_path / "x.mat", dop=MATLAB, timestamps=7000 + TIMES, behavior=behavior, UF={"Depth": [3, 9]}
    )
    recording = fusdash.load(path)
    assert recording.events.select("cue").onsets_s == (1, 2.5)
    assert recording.grid.origin_mm == (3, 0)


@both_versions
def test_caltech_fourth_axis_is_trials(tmp_path, save):
    path = save(tmp_path / "x.mat", iDop=np.stack([MATLAB, -MATLAB], axis=3), coreParams={"framerate": 2})
    recording = fusdash.load(path)
    assert_array_equal(recording.data, np.concatenate([FRAMES, -FRAMES]))
    assert recording.rate_hz == 2


def test_a_file_with_two_known_arrays_names_the_other(tmp_path):
    trials, rates = np.stack([MATLAB, -MATLAB], axis=3), {"UF": {"fps": 100}, "coreParams": {"framerate": 2}}
    path = build.save_mat(tmp_path / "x.mat", iDop=trials, dop=MATLAB, **rates)
    assert build.noted(fusdash.load(path, rate=2), "comes before iDop")
    assert fusdash.load(path, variable="iDop").rate_hz == 2


def test_nunez_elizalde_times_are_one_short_and_axes_in_another_file(tmp_path):
    data = build.save_hdf5(tmp_path / "x.hdf", data=FRAMES, times=0.3 * np.arange(7))
    axes = build.save_mat(
        tmp_path / "fUSiYStack.mat", Doppler={"xAxis": 0.1 * np.arange(6), "zAxis": 0.05 * np.arange(9)}
    )
    recording = fusdash.load([data, axes])
    assert_array_equal(recording.data, FRAMES[:7])
    assert (recording.rate_hz, recording.grid.pixel_mm) == (1 / 0.3, pytest.approx((0.05, 0.1)))
    assert build.noted(recording, "last frame was left out")


@pytest.mark.parametrize(("times", "rate"), [(TIMES, 2), ([], 2.5)])
def test_cortexlab_with_or_without_times(tmp_path, times, rate):
    doppler = {"frames": MATLAB, "softTimes": times, "dtBF": 0.002, "nBFPerFrame": 200}
    doppler |= {"xAxis": 0.1 * np.arange(6), "zAxis": 0.05 * np.arange(9)}
    recording = fusdash.load(build.save_mat(tmp_path / "x_fus.mat", doppler=doppler))
    assert_array_equal(recording.data, FRAMES)
    assert (recording.rate_hz, recording.grid.pixel_mm) == (rate, pytest.approx((0.05, 0.1)))


def test_delft_files_are_found_beside_the_stack(tmp_path):
    build.save_mat(
        tmp_path / "params.mat",
        params={"Fs": 4.7619, "x_axis": np.arange(6) / 10, "z_axis": 2 + np.arange(9) / 20},
    )
    build.save_mat(tmp_path / "stim.mat", stim=ON[:, None].astype("u1"))
    recording = fusdash.load(build.save_mat(tmp_path / "pdi.mat", PDI=MATLAB))
    assert_array_equal(recording.data, FRAMES)
    assert_array_equal(recording.stimulus(), ON)
    assert (recording.rate_hz, recording.grid.origin_mm, recording.notes) == (4.7619, (2, 0), ())


def test_a_bare_block_takes_its_shape_from_bfconfig(tmp_path):
    build.save_mat(
        tmp_path / "m1_PlaneWave_FUSI_data.mat", BFConfig={"Nz": 9, "Nx": 6, "ScaleZ": 5e-5, "ScaleX": 1e-4}
    )
    (tmp_path / "fUS_block_PDI_float.bin").write_bytes(MATLAB.tobytes(order="F"))
    recording = fusdash.load(tmp_path / "fUS_block_PDI_float.bin", rate=5)
    assert_array_equal(recording.data, FRAMES)
    assert recording.grid.pixel_mm == pytest.approx((0.05, 0.1))
