import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import InputError
from tests.io import builders as build

OPTIONS = {"rate": 2, "axes": "time,depth,lateral"}


def test_a_file_that_the_script_still_has_open_is_read(tmp_path):
    frames = build.stack(130)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["movie"], file[b"caf\xe9"] = frames, 1
        assert_array_equal(fusdash.load(tmp_path / "x.h5", **OPTIONS).data, frames)


def test_a_missing_filter_is_named_and_spoils_no_other_array(tmp_path):
    path = build.save_hdf5(tmp_path / "x.h5", movie=build.stack())
    with h5py.File(path, "a") as file:
        settings = {"chunks": (9, 3, 3), "compression": 511, "allow_unknown_filter": True}
        file.create_dataset("packed", (9, 3, 3), "f4", **settings).id.write_direct_chunk((0, 0, 0), b"x")
    assert_array_equal(fusdash.load(path, **OPTIONS).data, build.stack())
    with pytest.raises(InputError, match=r"filter .*511.*gzip"):
        fusdash.load(path, variable="packed", **OPTIONS)


def test_frames_that_were_never_written_are_noted(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("movie", (60, 7, 5), "f4", chunks=(10, 7, 5))[:40] = build.stack(40)
    assert build.noted(fusdash.load(tmp_path / "x.h5", **OPTIONS), "never written")


def test_netcdf_attributes_give_scale_gaps_and_the_unit_of_time(tmp_path):
    frames, packed = build.stack(), np.rint(100 * (build.stack() - 50)).astype("i2")
    frames[3, 2, 1], packed[3, 2, 1] = np.nan, -9999
    path = build.save_hdf5(tmp_path / "x.nc", movie=packed, time=np.arange(60) / 120)
    with h5py.File(path, "a") as file:
        file["movie"].attrs.update(scale_factor=0.01, add_offset=50.0, _FillValue=-9999)
        file["time"].attrs["units"] = np.bytes_("min")
        file["time"].make_scale("time")
        file["movie"].dims[0].attach_scale(file["time"])
    recording = fusdash.load(path)
    assert_allclose(recording.data, frames, atol=0.006)
    assert recording.rate_hz == 2


def test_a_chosen_link_says_what_it_is(tmp_path):
    path = build.save_hdf5(tmp_path / "x.h5", movie=build.stack())
    with h5py.File(path, "a") as file:
        file["raw"] = h5py.ExternalLink("other.h5", "/movie")
    assert "never followed" in build.needs(path, variable="raw")["variable"].message
