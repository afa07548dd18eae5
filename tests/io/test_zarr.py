import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from tests.io import builders as build


def test_zarr_is_read_as_a_folder_its_files_or_a_zip(tmp_path):
    path = build.save_zarr(
        tmp_path / "x.zarr", build.stack()[:, None], ("time", "z", "y", "x"), (16, 1, 7, 5)
    )
    ends = 0.6 * np.arange(1, 61)
    build.add_zarr_coordinate(
        path, "time", ends, volume_acquisition_reference="end", volume_acquisition_duration=0.6
    )
    build.add_zarr_coordinate(path, "y", 2 + 0.1 * np.arange(7))
    build.add_zarr_coordinate(path, "x", -1 + 0.2 * np.arange(5))
    flat = shutil.make_archive(tmp_path / "flat", "zip", path)
    nested = shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "x.zarr")
    for paths in (path, [file for file in path.rglob("*") if file.is_file()], flat, nested):
        recording = fusdash.load(paths)
        assert_array_equal(recording.data, build.stack())
        assert (recording.rate_hz, recording.notes) == (1 / 0.6, ())
        assert recording.grid.pixel_mm + recording.grid.origin_mm == pytest.approx((0.1, 0.2, 2, -1))
    (path / "movie/c/1/0/0/0").unlink()
    assert build.noted(fusdash.load(path), "1 chunks of 'movie' are not stored")


def test_zarr_compound_frames_keep_the_pauses_between_blocks(tmp_path):
    matrix = [[0.4, 0, 0, 0], [0, 0.1, 0, 2], [0, 0, 0.2, -1], [0, 0, 0, 1]]
    path = build.save_zarr(
        tmp_path / "x.zarr", build.compound()[:, None], ("time", "k", "j", "i"), voxel_to_world=matrix
    )
    build.add_zarr_coordinate(path, "time", (0.25 * np.arange(3)[:, None] + np.arange(8) / 500).ravel())
    recording = fusdash.load(path)
    assert_array_equal(recording.data, build.compound())
    assert (recording.rate_hz, recording.ensemble, recording.sample_rate_hz) == (500, 8, 4)
    assert recording.grid.pixel_mm + recording.grid.origin_mm == (0.1, 0.2, 2, -1)
    assert not recording.notes


def test_zarr_frame_numbers_are_not_taken_for_seconds(tmp_path):
    path = build.save_zarr(tmp_path / "x.zarr", build.compound()[:, None], ("time", "k", "j", "i"))
    build.add_zarr_coordinate(path, "time", np.arange(24), units="s")
    assert set(build.needs(path)) == {"rate", "ensemble"}


def test_an_xarray_store_with_packed_values_minutes_and_z_as_depth(tmp_path):
    packed = np.rint(100 * build.stack()[:, :, None]).astype("i2")
    path = build.save_zarr(tmp_path / "x.zarr", packed, ("time", "z", "y", "x"), scale_factor=0.01)
    build.add_zarr_coordinate(path, "time", np.arange(60) / 120, units="minutes since 2024-01-01")
    recording = fusdash.load(path)
    assert_allclose(recording.data, build.stack(), atol=0.006)
    assert recording.rate_hz == 2
