"""Scanners' own files. Where the vendor's reader knows a format, it is the reference."""

import numpy as np
import pyiconeus
import pytest
from numpy.testing import assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io import inspect_files
from tests.io import builders as build

ENDS_S = 0.2 + 0.4 * np.arange(60)


def vendor_plane(scan, plane=0, pose=0, variant=0):
    return scan.voxels[:, plane, :, :, pose, variant].T


@pytest.mark.filterwarnings("ignore:Scan has only one probe pose")
def test_scan_1_takes_its_rate_from_the_times_and_not_from_dt(tmp_path):
    path = build.save_scan_1(tmp_path / "x.scan", build.stack()[:, :, None], "2Dscan", ENDS_S)
    recording, scan = fusdash.load(path), pyiconeus.open_path(path)
    assert_array_equal(recording.data, vendor_plane(scan))
    assert (recording.rate_hz, recording.notes) == (2.5, ())
    assert recording.grid.pixel_mm + recording.grid.origin_mm == pytest.approx((0.1, 0.11, 1.0, -0.22))


def test_scan_1_sorts_its_poses_in_space(tmp_path):
    poses = np.stack([build.stack(seed=seed) for seed in range(3)], axis=1)[:, :, None, :, None]
    ends = 0.2 + 0.4 * np.arange(180)
    path = build.save_scan_1(tmp_path / "x.scan", poses, "4Dscan", ends, elevations_m=(4e-4, 8e-4, 0))
    scan = pyiconeus.open_path(path)
    for plane in range(3):
        recording = fusdash.load(path, plane=plane + 1)
        assert_array_equal(recording.data, vendor_plane(scan, plane))
        assert recording.rate_hz == 1 / 1.2
    assert_array_equal(fusdash.load(path, plane=1).data, build.stack(seed=2))


@pytest.mark.parametrize("shape", [(30, 1, 2, 7, 1, 5), (1, 30, 1, 2, 7, 1, 5)])
def test_scan_1_joins_block_repeats_within_scan_repeats(tmp_path, shape):
    data = build.stack().reshape(shape)
    path = build.save_scan_1(tmp_path / "x.scan", data, "4Dscan", ENDS_S)
    assert_array_equal(fusdash.load(path).data, build.stack())


def test_an_angiogram_is_named_as_one(tmp_path):
    path = build.save_scan_1(tmp_path / "x.scan", np.ones((2, 1, 7, 1, 5)), "3Dscan", [1, 2], (0, 4e-4))
    with pytest.raises(InputError, match="angiogram"):
        fusdash.load(path)


def test_scan_2_gives_images_depth_and_stimulation(tmp_path):
    voxels = np.stack([build.stack(), build.stack(seed=1)])[:, None, :, :, None]
    path = build.save_scan_2(tmp_path / "x.scan", voxels, ENDS_S, toggles=[4.1, 8.1, 16])
    recording, scan = fusdash.load(path), pyiconeus.open_path(path)
    assert_array_equal(recording.data, vendor_plane(scan))
    assert_array_equal(fusdash.load(path, variable="velocity_band").data, vendor_plane(scan, variant=1))
    assert recording.rate_hz == 2.5
    x, _, z, _ = 1000 * scan.get_voxel_to_probe() @ np.ones(4)
    assert recording.grid.origin_mm == pytest.approx((-z, x))
    assert recording.events.onsets_s == pytest.approx(scan.stimulationToggleTimes[::2])
    assert recording.events.durations_s == pytest.approx((4, 7.8))
    assert build.noted(recording, "taken to start off")


def test_scan_2_has_pose_outside_time_and_a_clock_for_each(tmp_path):
    voxels = np.stack([build.stack(), build.stack(seed=1)])[None, :, :, :, None]
    ends = 0.2 + 0.4 * np.arange(120)
    path = build.save_scan_2(tmp_path / "x.scan", voxels, ends, toggles=[10, 20], elevations_m=(4e-4, 0))
    recording = fusdash.load(path, plane=1)
    assert_array_equal(recording.data, vendor_plane(pyiconeus.open_path(path), pose=1))
    assert recording.rate_hz == 1.25
    assert recording.events.onsets_s == pytest.approx((9.6,))


@pytest.mark.parametrize("old_layout", [False, True])
def test_raw_agrees_with_the_vendor(tmp_path, old_layout):
    iq = build.compound().transpose(0, 2, 1).reshape(3, 8, 1, 5, 1, 7)
    path = build.save_raw(tmp_path / "x.raw", iq, old_layout)
    recording = fusdash.load(path)
    vendor = pyiconeus.open_path(path, path.with_suffix(".hraw"), 1, 3).data  # (depth, lateral, frame, block)
    assert_array_equal(recording.data, vendor.transpose(3, 2, 0, 1).reshape(24, 7, 5))
    assert (recording.rate_hz, recording.ensemble, recording.grid.pixel_mm) == (1000, 8, (0.09856, 0.11))


def test_raw_sums_its_angles_and_needs_both_files(tmp_path):
    angles = np.stack([build.compound(), 2 * build.compound()], axis=1).swapaxes(2, 3)
    path = build.save_raw(tmp_path / "x.raw", angles.reshape(3, 8, 2, 5, 1, 7))
    assert_array_equal(fusdash.load(path).data, 3 * build.compound())
    assert ".hraw" in build.needs(path)["shape"].message
    assert ".raw" in build.needs(path.with_suffix(".hraw"))["files"].message


@pytest.mark.parametrize("version", [0, 1])
def test_echoframe_compound_frames_with_padding_crop_and_spare_room(tmp_path, version):
    buffers = build.compound().swapaxes(1, 2).reshape(3, 8, 5, 7)
    path = build.save_echoframe(tmp_path / "renamed.dat", buffers, version, spare_bytes=5000)
    assert "ScanParameters.mat" in build.needs(path)["files"].message
    build.save_scan_parameters(tmp_path, crop=True)
    recording = fusdash.load(path)
    assert_array_equal(recording.data, build.compound())
    assert (recording.rate_hz, recording.ensemble) == (1000, 8)
    assert recording.grid.pixel_mm + recording.grid.origin_mm == pytest.approx((0.1, 0.3, 2.1, -0.4))
    build.save_scan_parameters(tmp_path, crop=False)
    with pytest.raises(InputError, match="do not fit the image size"):
        fusdash.load(path)


@pytest.mark.parametrize("version", [0, 1])
def test_an_echoframe_folder_gives_its_power_doppler_images(tmp_path, version):
    images = build.stack(30, 9, 8)
    build.save_echoframe(tmp_path / "pdi_acq.dat", images.swapaxes(1, 2)[:, None], version)
    build.save_echoframe(tmp_path / "bf_acq.dat", build.compound(16, 8, 9).reshape(2, 8, 8, 9), version)
    build.save_echoframe(tmp_path / "rf_acq.dat", np.ones((2, 9), "i2"), 0)
    build.save_scan_parameters(tmp_path)
    build.save_text(tmp_path / "notes.md", "Mouse 7")
    recording = fusdash.load(tmp_path)
    assert_array_equal(recording.data, images)
    assert recording.rate_hz == 125
    assert fusdash.load(tmp_path, variable="iq").kind == "compound"
    assert {file.name: file.role for file in inspect_files(tmp_path).files} == {
        "ScanParameters.mat": "parameters",
        "bf_acq.dat": "unused",
        "notes.md": "unused",
        "pdi_acq.dat": "data",
        "rf_acq.dat": "unused",
    }


def test_autc_blocks_are_ordered_by_number_across_files(tmp_path):
    blocks = dict(enumerate(build.compound(32).reshape(4, 8, 7, 5), 1))
    first = build.save_autc(tmp_path / "bf_part1.dat", {4: blocks[4], 1: blocks[1]})
    assert "2 to 3" in build.needs(first)["files"].message
    second = build.save_autc(tmp_path / "bf_part2.dat", {2: blocks[2], 3: blocks[3]})
    assert set(build.needs([first, second])) == {"rate"}
    recording = fusdash.load(second, rate=500, pixel_mm=0.1)
    assert_array_equal(recording.data, build.compound(32))
    assert (recording.ensemble, recording.grid.pixel_mm) == (8, (0.1, 0.1))
    second.write_bytes(second.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        fusdash.load(first, rate=500)
