import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import fusdash
from fusdash import InputError
from tests.io import builders as build


def test_tiff_gives_imagej_calibration_and_joins_appended_pages(tmp_path):
    metadata = {"axes": "TYX", "finterval": 0.25, "unit": "um"}
    path = build.save_tiff(
        tmp_path / "a.tif", build.stack(), imagej=True, resolution=(0.01, 0.02), metadata=metadata
    )
    recording = fusdash.load(path)
    assert (recording.rate_hz, recording.grid.pixel_mm) == (4, pytest.approx((0.05, 0.1)))
    with tifffile.TiffWriter(tmp_path / "b.tif") as writer:
        for frame in build.stack():
            writer.write(frame)
    assert_array_equal(fusdash.load(tmp_path / "b.tif", rate=4).data, build.stack())


@pytest.mark.parametrize("letters", ["TZYX", "ZTYX"])
def test_ome_planes_are_not_frames(tmp_path, letters):
    volume = np.stack([-build.stack(9), build.stack(9)], letters.index("Z"))
    metadata = {"axes": letters, "TimeIncrement": 0.25, "PhysicalSizeX": 110, "PhysicalSizeY": 100}
    recording = fusdash.load(build.save_tiff(tmp_path / "x.ome.tif", volume, metadata=metadata), plane=2)
    assert_array_equal(recording.data, build.stack(9))
    assert (recording.rate_hz, recording.grid.pixel_mm) == (4, pytest.approx((0.1, 0.11)))


def test_appended_blocks_are_joined_and_other_series_named(tmp_path):
    for block in np.split(build.stack(), [25, 50]):
        path = build.save_tiff(tmp_path / "x.tif", block, append=True)
    assert_array_equal(fusdash.load(path, rate=2).data, build.stack())
    build.save_tiff(path, np.ones((9, 9)), append=True)
    assert build.noted(fusdash.load(path, rate=2), "Only the first was read")


def test_imagej_signed_values_lose_their_offset(tmp_path):
    values, calibration = np.rint(build.stack()) - 50, {"cf": 0, "c0": -32768.0, "c1": 1.0}
    path = build.save_tiff(
        tmp_path / "x.tif", (values + 32768).astype("u2"), imagej=True, metadata=calibration
    )
    assert_array_equal(fusdash.load(path, rate=2).data, values)


def test_an_imagej_stack_behind_one_page_may_be_truncated(tmp_path):
    path = build.save_tiff(tmp_path / "x.tif", build.stack(), imagej=True, truncate=True)
    assert_array_equal(fusdash.load(path, rate=2).data, build.stack())
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(InputError, match="truncated"):
        fusdash.load(path, rate=2)


@pytest.mark.skipif(tifffile.COMPRESSION.LZW in tifffile.TIFF.DECOMPRESSORS, reason="LZW can be read here.")
def test_a_missing_codec_is_not_called_damage(tmp_path):
    Image.fromarray(np.eye(9, dtype="u1")).save(tmp_path / "x.tif", compression="tiff_lzw")
    with pytest.raises(InputError, match="install imagecodecs"):
        fusdash.load(tmp_path / "x.tif")
