import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fusdash.model import Space
from fusdash.model.frames import LazyFrames
from fusdash.model.space import Placement
from fusdash.numerics.spatial.masker import Masker
from fusdash.numerics.spatial.pose import Pose
from fusdash.numerics.spatial.resampling import mapped

OBLIQUE = Pose((1, -2, 3), (10, 20, 30), (0.5, 0.1, 0.2)).matrix
VOLUME = Space((3, 5, 7), OBLIQUE, "scanner", (0, 0.1, 0.3), "left", Placement("atlas", 2 * OBLIQUE))


def positions(affine, shape):
    return mapped(np.array(affine), np.indices((1, *shape)[-3:]))


def test_a_crop_or_flip_leaves_each_voxel_its_place_time_and_side():
    window = slice(2, 0, -1), slice(1, 4), slice(None, None, -1)
    cut = VOLUME.cropped(window)
    assert (cut.shape, cut.plane_offsets_s, cut.first_column) == ((2, 3, 7), (0.3, 0.1), "right")
    for new, old in ((cut.affine, OBLIQUE), (cut.placement.affine, 2 * OBLIQUE)):
        assert_allclose(positions(new, cut.shape), positions(old, VOLUME.shape)[:, *window], atol=1e-12)


def test_a_plane_keeps_its_place_and_time():
    plane = VOLUME.plane(2)
    assert (plane.shape, plane.plane_offsets_s, plane.first_column) == ((5, 7), (0.3,), "left")
    assert_allclose(positions(plane.affine, plane.shape), positions(OBLIQUE, VOLUME.shape)[:, 2:], atol=1e-12)


class ByTime(LazyFrames):
    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype

    def _read(self, start, stop):
        return self.values[start:stop]


class ByVoxel(ByTime):
    def read_voxels(self, indices):
        return self.values.reshape(len(self), -1)[:, indices]


@pytest.mark.parametrize("max_bytes", [200, 2**20])
@pytest.mark.parametrize("share", [0.5, 1])
def test_the_masker_gives_the_same_voxels_however_the_frames_are_kept(tmp_path, max_bytes, share):
    rng = np.random.default_rng(0)
    values, mask = rng.integers(0, 999, (11, 3, 5, 7), np.int16), rng.random((3, 5, 7)) < share
    np.save(tmp_path / "a.npy", values)
    masker, mapped_file = Masker(mask), np.load(tmp_path / "a.npy", mmap_mode="r")
    for frames in (values, np.asfortranarray(values), mapped_file, ByTime(values), ByVoxel(values)):
        blocks = [block for _, block in masker.voxel_blocks(frames, max_bytes, tmp_path)]
        assert_array_equal(np.hstack(blocks), values[:, mask])
        blocks = [block for _, block in masker.time_blocks(frames, max_bytes)]
        assert_array_equal(np.vstack(blocks), values[:, mask])
    assert_array_equal(masker.images(values[:, mask]), np.where(mask, values, np.nan))
    assert_array_equal(masker.planes, np.nonzero(mask)[0])
