import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fusdash


def save(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    else:
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), path)
    return path


@pytest.mark.parametrize("suffix", [".npy", ".nii"])
@pytest.mark.parametrize("space", ["depth,lateral", "lateral,depth"])
def test_square_labels_mark_the_same_pixels_as_in_the_recordings_file(tmp_path, suffix, space):
    labels = np.zeros((6, 6), np.int16)
    labels[1, 3:5] = 1
    frames = np.random.default_rng(0).random((6, 6, 1, 40)) + 10 * labels[..., None, None]
    recording = fusdash.load(
        save(tmp_path / f"scan{suffix}", frames),
        rate=2,
        axes=f"{space},plane,time",
        rois=save(tmp_path / f"labels{suffix}", labels),
    )
    bright = np.argwhere(np.asarray(recording.data[:])[0] > 5)
    assert_array_equal(recording.rois[0].points, bright)
