import struct

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fusdash
from fusdash import InputError
from tests.io import builders as build


@pytest.mark.parametrize("place", [1, 2])
def test_nifti_has_its_plane_axis_second_or_third(tmp_path, place):
    zooms = np.insert([0.11, 0.1, 0.5], place, 0.4)
    recording = fusdash.load(
        build.save_nifti(tmp_path / "x.nii", np.expand_dims(build.stack().T, place), tuple(zooms))
    )
    assert_array_equal(recording.data, build.stack())
    assert (recording.rate_hz, recording.grid.pixel_mm) == (2, (0.1, 0.11))


def test_big_endian_nifti_2_with_scaled_integers(tmp_path):
    image = nibabel.Nifti2Image(build.stack().T[:, :, None], np.eye(4), nibabel.Nifti2Header(endianness=">"))
    image.set_data_dtype("i2")
    nibabel.save(image, tmp_path / "x.nii.gz")
    expected = nibabel.load(tmp_path / "x.nii.gz").get_fdata()[:, :, 0].T
    assert_array_equal(fusdash.load(tmp_path / "x.nii.gz", rate=2).data, expected.astype("f4"))


@pytest.mark.parametrize(
    ("offset", "values"), [(76, [0]), (80, [-0.11]), (112, [1, np.nan])], ids=["qfac", "pixdim", "intercept"]
)
def test_harmless_faults_of_other_writers_are_passed_over(tmp_path, offset, values):
    path = build.save_bids(tmp_path / "x.nii", build.stack())
    raw = bytearray(path.read_bytes())
    struct.pack_into("<2h", raw, 252, 1, 0)  # a qform and no sform
    struct.pack_into(f"<{len(values)}f", raw, offset, *values)
    path.write_bytes(raw)
    recording = fusdash.load(path)
    assert_array_equal(recording.data, build.stack())
    assert recording.grid.pixel_mm == (0.1, 0.11)


def test_a_two_file_image_is_named(tmp_path):
    nibabel.save(nibabel.Nifti1Pair(build.stack(), np.eye(4)), tmp_path / "x.img")
    with pytest.raises(InputError, match="two-file"):
        fusdash.load(tmp_path / "x.hdr")
