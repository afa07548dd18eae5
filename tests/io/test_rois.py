import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from roifile import ROI_TYPE, ImagejRoi, roiwrite

import fusdash
from fusdash import InputError, Roi
from fusdash.io import read_rois, rois_json
from fusdash.numerics.spatial.regions import roi_weights
from tests.io import builders as build

LABELS = np.zeros((7, 5), "i2")
LABELS[1:3, 2:5], LABELS[5, :2] = 2, 10


def rois_of(path, shape):
    return read_rois(path, shape)[0]


def masks(rois, shape=(7, 5)):
    return [roi_weights(roi, shape) > 0 for roi in rois]


def test_label_images_agree_across_containers(tmp_path):
    for path in (
        build.save_npy(tmp_path / "a.npy", LABELS),
        build.save_npy(tmp_path / "turned.npy", LABELS.T),
        build.save_nifti(tmp_path / "a.nii.gz", LABELS.T[:, :, None]),
        build.save_mat(tmp_path / "a.mat", atlas=LABELS.astype(float), mean=build.stack()[0]),
        build.save_mat73(tmp_path / "b.mat", labels=LABELS),
        build.save_tiff(tmp_path / "a.tif", LABELS),
    ):
        rois = rois_of(path, (7, 5))
        assert [roi.name for roi in rois] == ["region_2", "region_10"]
        assert rois[0].color != rois[1].color
        assert_array_equal(masks(rois), [LABELS == 2, LABELS == 10])


def test_a_square_nifti_mask_is_turned_like_its_recording(tmp_path):
    square = LABELS[:5] > 0
    path = build.save_nifti(tmp_path / "mask.nii", square.T[:, :, None].astype("u1"))
    assert_array_equal(masks(rois_of(path, (5, 5)), (5, 5)), [square])


def test_masks_keep_their_variables_names_or_are_numbered(tmp_path):
    rois = rois_of(build.save_mat(tmp_path / "a.mat", SC=LABELS == 2, V1=LABELS == 10), (7, 5))
    assert [roi.name for roi in rois] == ["SC", "V1"]
    layers = build.save_npy(tmp_path / "layers.npy", np.dstack([LABELS == 2, LABELS == 10]))
    assert_array_equal(masks(rois_of(layers, (7, 5))), masks(rois))


def test_a_label_volume_follows_the_chosen_plane(tmp_path):
    volume = build.save_nifti(tmp_path / "x.nii", np.stack([build.stack().T] * 2, axis=2), (1, 1, 1, 0.5))
    labels = build.save_nifti(tmp_path / "l.nii", np.dstack([0 * LABELS.T, LABELS.T]))
    assert_array_equal(masks(fusdash.load(volume, plane=2, rois=labels).rois), [LABELS == 2, LABELS == 10])


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (LABELS[:6], "7 x 5 pixels .*only 6 x 5"),
        (0 * LABELS, "marks no pixel"),
        (build.stack()[0], "not labels"),
    ],
)
def test_an_unusable_label_image_names_the_cause(tmp_path, image, cause):
    with pytest.raises(InputError, match=cause):
        rois_of(build.save_npy(tmp_path / "a.npy", image), (7, 5))


def test_imagej_shapes_cover_the_pixels_that_imagej_shows(tmp_path):
    box = ImagejRoi(roitype=ROI_TYPE.RECT, left=2, top=1, right=5, bottom=3, name="SC")
    outline = ImagejRoi.frompoints([[0, 5], [2, 5], [2, 6], [0, 6]], name="V1")
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, left=0, top=0, right=5, bottom=5, name="LGN")
    roiwrite(tmp_path / "RoiSet.zip", [box, outline, oval])
    rois = rois_of(tmp_path / "RoiSet.zip", (7, 5))
    assert [roi.name for roi in rois] == ["SC", "V1", "LGN"]
    assert_array_equal(masks(rois)[:2], [LABELS == 2, LABELS == 10])
    assert masks(rois)[2].sum(axis=1).tolist() == [3, 5, 5, 5, 3, 0, 0]
    outline.tofile(tmp_path / "one.roi")
    assert rois_of(tmp_path / "one.roi", (7, 5))[0].points == rois[1].points
    with pytest.raises(InputError, match="outside the image"):
        rois_of(tmp_path / "one.roi", (4, 5))


def test_the_export_comes_back_whole_on_the_same_image_only(tmp_path):
    rois = (Roi("<b>SC", "ellipse", ((0, 0.5), (3, 4)), "#123456"), Roi.from_mask("soft", LABELS / 10))
    path = build.save_text(tmp_path / "rois.json", rois_json(rois, (7, 5)))
    assert rois_of(path, (7, 5)) == rois
    with pytest.raises(InputError, match="drawn on 7 x 5"):
        rois_of(path, (5, 7))
    build.save_text(path, json.dumps(json.loads(path.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        rois_of(path, (7, 5))


def test_imagej_points_and_composites_with_a_hole(tmp_path):
    def square(low, high):  # ImageJ's path codes: 0 move, 1 line, 4 close
        return [0, low, low, 1, high, low, 1, high, high, 1, low, high, 4]

    path = np.array(square(0, 3) + square(1, 2), "f4")
    ring = ImagejRoi(
        roitype=ROI_TYPE.RECT, right=3, bottom=3, multi_coordinates=path, shape_roi_size=len(path)
    )
    points = ImagejRoi.frompoints([[4, 6], [1, 5]])
    points.roitype = ROI_TYPE.POINT
    roiwrite(tmp_path / "RoiSet.zip", [ring, points], name=["ring", "points"])
    inside, marked = masks(rois_of(tmp_path / "RoiSet.zip", (7, 5)))
    assert (inside.sum(), inside[:3, :3].sum(), inside[1, 1]) == (8, 8, False)
    assert np.argwhere(marked).tolist() == [[5, 1], [6, 4]]
