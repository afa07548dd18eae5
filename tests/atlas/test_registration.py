from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import affine_transform

from benchmarks.registration import corner_voxels
from fusdash import Roi
from fusdash.model import Space
from fusdash.numerics.spatial.outlines import label_outlines
from fusdash.numerics.spatial.pose import Pose, centred, fit_landmarks
from fusdash.numerics.spatial.regions import roi_weights
from fusdash.numerics.spatial.registration import assess, register
from fusdash.numerics.spatial.resampling import carry_rois, mapped, resample
from fusdash.simulate.anatomy import mouse_slice
from fusdash.simulate.volume import visual_volume

RNG = np.random.default_rng(0)
BRAIN = mouse_slice((60, 64), RNG)
PLANE = Space.from_grid(BRAIN.grid, (60, 64))


def in_voxels(pose, space):
    to_mm = centred(space.shape, space.voxel_mm)
    return np.linalg.solve(to_mm, pose.matrix @ to_mm)


def speckled(image):
    return image * np.random.default_rng(1).gamma(11, 1 / 11, image.shape)


def worst_error(found, truth, shape):
    return np.linalg.norm(mapped(found.to_source - truth, corner_voxels(shape)), axis=0).max()


@pytest.mark.parametrize(
    ("kind", "pose"),
    [
        ("rigid", Pose((0, -1.2, 1.9), (-19, 0, 0))),
        ("similarity", Pose((0, 0.4, 0.3), (5, 0, 0), (1, 0.9, 0.9))),
        ("affine", Pose((0, 0.6, -0.7), (8, 0, 0), (1, 1.08, 0.92))),
    ],
)
def test_a_known_transform_comes_back_despite_speckle_gain_and_gaps(kind, pose):
    truth = in_voxels(pose, PLANE)
    moved = speckled(affine_transform(BRAIN.power, truth[1:, 1:], order=1, cval=np.nan))
    found = register(BRAIN.power, 10 * np.log10(moved + 1e-4), PLANE, PLANE, kind)
    assert worst_error(found, truth, PLANE.shape) < 1
    assert not found.is_poor
    assert assess(BRAIN.power, moved, PLANE, PLANE, np.eye(4)).is_poor


def test_other_pixel_sizes_and_confirmed_opposite_sides_are_allowed_for():
    left = replace(PLANE, first_column="left")
    window = (slice(6, 54), slice(60, 3, -2))
    found = register(BRAIN.power, BRAIN.power[window], left, left.cropped(window))
    truth = np.linalg.solve(left.affine, left.cropped(window).affine)
    assert worst_error(found, truth, (48, 29)) < 1


def test_volumes_align_and_a_plane_finds_its_place_in_one():
    recording = visual_volume(shape=(12, 30, 40), plane_mm=0.25, blocks=1)
    image, space = recording.data.mean(axis=0), recording.space
    truth = in_voxels(Pose((0.3, -0.5, 0.6), (5, -3, 4)), space)
    found = register(image, speckled(affine_transform(image, truth, order=1, cval=np.nan)), space, space)
    assert worst_error(found, truth, space.shape) < 1
    in_volume = register(image, speckled(image[8]), space, space.plane(8))
    assert_allclose(mapped(in_volume.to_source, np.array([0, 15, 20])), (8, 15, 20), atol=0.5)
    reverse = register(image[8], image, space.plane(8), space)
    assert_allclose(mapped(reverse.to_source, np.array([8, 15, 20])), (0, 15, 20), atol=0.5)


@pytest.mark.parametrize(
    "other", [BRAIN.power[::-1], RNG.random((60, 64)), np.ones((60, 64)), np.full((60, 64), np.nan)]
)
def test_a_poor_match_is_reported(other):
    assert register(BRAIN.power, other, PLANE, PLANE, "affine").is_poor


def test_maps_and_rois_carry_over():
    shift = Pose((0, 2, -3)).matrix
    values = np.arange(48.0).reshape(6, 8)
    values[3, 3] = np.nan
    moved = resample(values, shift, (6, 8))
    assert_array_equal(moved[:4, 3:], values[2:, :5])
    assert np.isnan(moved[4:]).all() and np.isnan(moved[:, :3]).all()
    assert resample(values, Pose((0, 0.25, 0)).matrix, (6, 8))[0, 0] == pytest.approx(2)
    rois = [
        Roi("kept", "pixels", ((2, 1), (3, 1)), weights=(1, 2)),
        Roi("lost", "rectangle", ((0, 0), (1, 7))),
    ]
    (carried,) = carry_rois(rois, shift, (6, 8), (6, 8))
    assert (carried.name, carried.points, carried.weights) == ("kept", ((0, 4), (1, 4)), (1, 2))


def test_placed_recordings_meet_in_atlas_space(placed_volume):
    space, window = placed_volume.space, (slice(4, 1, -1), slice(5, 40), slice(None, None, -1))
    weights = roi_weights(placed_volume.rois[0], space.shape)
    to_cropped = np.linalg.solve(space.cropped(window).placement.affine, space.placement.affine)
    moved = resample(weights[window], to_cropped, space.shape)
    assert_allclose(moved[2:5, 5:40], weights[2:5, 5:40], atol=1e-9)


def triples(low, high):
    return st.tuples(*[st.floats(low, high)] * 3)


@given(triples(-5, 5), triples(-80, 80), triples(0.5, 2), triples(-0.3, 0.3))
def test_a_pose_is_recovered_from_its_matrix(shift, angles, scales, shears):
    pose = Pose(shift, angles, scales, shears)
    assert_allclose(astuple(Pose.of(pose.matrix)), astuple(pose), atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "count", "pose"),
    [
        ("affine", 1, Pose((0, 1, 2))),
        ("rigid", 2, Pose((0, 1, 2), (20, 0, 0))),
        ("similarity", 2, Pose((0, 1, 2), (20, 0, 0), (1.2, 1.2, 1.2))),
        ("affine", 3, Pose((0, 1, 2), (20, 0, 0), (1, 0.8, 1.2), (0, 0, 0.1))),
    ],
)
def test_the_fewest_landmarks_fix_a_transform_within_their_plane(kind, count, pose):
    points = np.array([[0, 0, 1], [0, 4, -2], [0, 3, 5.0]])[:count]
    fitted = fit_landmarks(points, mapped(pose.matrix, points.T).T, kind)
    assert_allclose(fitted[:, 1:], pose.matrix[:, 1:], atol=1e-6)
    assert np.linalg.det(fitted) > 0


def test_outlines_run_between_the_labels():
    labels = np.zeros((5, 6), int)
    labels[:, 3:] = 7
    points = label_outlines(labels)
    assert set(points[np.isfinite(points[:, 1]), 1]) == {2.5}
    assert (np.nanmin(points[:, 0]), np.nanmax(points[:, 0])) == (0, 4)
    assert not len(label_outlines(np.ones((3, 3))))
