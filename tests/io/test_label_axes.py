"""Labels whose shape fits the recording in more than one way."""

import itertools

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io import read_rois
from tests.io import builders as build

SAVE = {"npy": build.save_npy, "nii": build.save_nifti}


@pytest.mark.parametrize("suffix", SAVE)
@pytest.mark.parametrize("shape", [(6, 6, 1), (6, 5, 5), (6, 5, 6), (5, 5, 5)])
def test_labels_mark_the_same_pixels_as_in_the_recordings_file(tmp_path, suffix, shape):
    labels = np.zeros(shape, "i2")  # (depth, lateral, plane)
    labels[1, 3:5, 0] = 1
    for order in itertools.permutations(range(3)):
        stored = labels.transpose(order)
        recording = fusdash.load(
            SAVE[suffix](tmp_path / f"scan.{suffix}", stored[..., None] + np.zeros(4)),
            rate=2,
            axes=[*np.take(["depth", "lateral", "plane"], order), "time"],
            plane=1,
            rois=SAVE[suffix](tmp_path / f"labels.{suffix}", stored),
        )
        assert_array_equal(recording.rois[0].points, [[1, 3], [1, 4]])
        assert shape[2] == 1 or build.noted(recording, "recording's order of axes")


def test_as_many_masks_as_columns_are_noted_and_a_cube_of_them_refused(tmp_path):
    masks = np.zeros((7, 5, 5), bool)
    masks[2, 3, :] = True
    scan, path = build.save_npy(tmp_path / "x.npy", build.stack()), build.save_npy(tmp_path / "m.npy", masks)
    recording = fusdash.load(scan, rate=2, rois=path)
    assert [roi.points for roi in recording.rois] == 5 * [((2, 3),)]
    assert build.noted(recording, "taken to be the last")
    with pytest.raises(InputError, match="does not tell which axis"):
        read_rois(build.save_npy(path, masks[:5]), (5, 5))


def test_a_mirrored_mask_is_noted(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.eye(5, 7), np.diag([-1, 1, 1, 1])), tmp_path / "mask.nii")
    recording = fusdash.load(build.save_bids(tmp_path / "x.nii", build.stack()), rois=tmp_path / "mask.nii")
    assert build.noted(recording, "oriented LAS and the recording RAS")
