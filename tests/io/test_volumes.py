"""Volumes, the time and place of each plane, and which way is up."""

import json

import nibabel
import numpy as np
import pyiconeus
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import Events, Recording, Roi
from fusdash.io import ReadOptions, open_recording, read_rois, rois_json, write_recording
from fusdash.model import Space
from fusdash.numerics.spatial.regions import roi_weights
from tests.io import builders as build

VOLUME = np.stack([build.stack(seed=seed) for seed in range(4)], axis=1)
OFFSETS_S = (0.0, 1.2, 0.6, 1.8)
# A coronal slice as a scanner sees it: lateral to the right, depth downwards, planes to the front.
CORONAL = np.array([[0.11, 0, 0, -3], [0, 0, 0.4, 2], [0, -0.1, 0, -1], [0, 0, 0, 1]])


def save_image(path, frames, affine=CORONAL, canonical=False, **sidecar):
    image = nibabel.Nifti1Image(frames.T, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 2.4
    nibabel.save(nibabel.as_closest_canonical(image) if canonical else image, path)
    if sidecar:
        build.save_text(path.with_suffix(".json"), json.dumps({"RepetitionTime": 2.4, **sidecar}))
    return path


def position(recording, *voxel):
    return (np.array(recording.space.affine) @ [*voxel, 1])[:3]


@pytest.mark.parametrize("container", build.CONTAINERS)
def test_a_volume_is_read_whole_from_every_container(tmp_path, container):
    path = build.CONTAINERS[container](tmp_path, VOLUME.transpose(2, 3, 1, 0))
    assert_array_equal(fusdash.load(path, rate=2, axes="depth,lateral,plane,time").data, VOLUME)


def test_fusdashs_own_file_keeps_a_volume_and_gives_one_plane_of_it(tmp_path):
    space = Space(
        affine=CORONAL[:, [2, 1, 0, 3]], world="scanner", plane_offsets_s=OFFSETS_S, first_column="left"
    )
    rois = (
        Roi("box", "rectangle", ((0, 0), (2, 2)), planes=(1, 2)),
        Roi("dots", "pixels", ((0, 1, 1), (1, 2, 3))),
    )
    whole = Recording(
        data=VOLUME, rate_hz=1 / 2.4, space=space, rois=rois, events=Events([24], 5), bad_frames=(3,)
    )
    write_recording(whole, tmp_path / "x.npz")
    again, plane = fusdash.load(tmp_path / "x.npz"), fusdash.load(tmp_path / "x.npz", plane=2, flip="lateral")
    assert (again.space, again.rois, again.bad_frames, again.events) == (
        whole.space,
        rois,
        (3,),
        whole.events,
    )
    assert_array_equal(plane.data, VOLUME[:, 1, :, ::-1])
    assert (plane.rois[1].points, plane.events.onsets_s, plane.space.first_column) == (
        ((2, 1),),
        (22.8,),
        "right",
    )
    assert_allclose(position(plane, 0, 2, 1), position(whole, 1, 2, 3))
    assert read_rois(build.save_text(tmp_path / "r.json", rois_json(rois, (4, 7, 5))), whole.space)[0] == rois


@pytest.mark.parametrize("direction", ["k", "k-"])
def test_slice_timing_gives_each_plane_its_time(tmp_path, direction):
    stated = OFFSETS_S[:: -1 if direction == "k-" else 1]
    path = save_image(tmp_path / "x.nii", VOLUME, SliceTiming=stated, SliceEncodingDirection=direction)
    build.save_text(tmp_path / "x_events.tsv", "onset\tduration\n24\t5\n")
    assert fusdash.load(path).space.plane_offsets_s == OFFSETS_S
    assert fusdash.load(path, flip="plane").space.plane_offsets_s == OFFSETS_S[::-1]
    assert fusdash.load(path, plane=4).events.onsets_s == pytest.approx([22.2])
    assert build.noted(
        fusdash.load(save_image(path, VOLUME, SliceTiming=[0, 1])), "2 plane times for 4 planes"
    )


def test_a_scan_and_its_zarr_store_have_the_same_planes_at_the_same_times(tmp_path):
    order, places_m = [0, 2, 1, 3], 4e-4 * np.array([0, 2, 1, 3])
    starts = 2.4 * np.arange(60)[:, None] + 0.6 * np.arange(4)
    scan = build.save_scan_1(
        tmp_path / "x.scan", VOLUME[:, order, None, :, None], "4Dscan", starts + 0.2, places_m
    )
    matrices = [[[0.4, 0, 0, 1000 * z], [0, 0.1, 0, 1], [0, 0, 0.11, 0], [0, 0, 0, 1]] for z in places_m]
    poses = build.save_zarr(
        tmp_path / "p.zarr", VOLUME[:, order, None], ("time", "pose", "k", "j", "i"), voxel_to_world=matrices
    )
    build.add_zarr_coordinate(poses, "time", starts)
    joined = build.save_zarr(tmp_path / "j.zarr", VOLUME, ("time", "k", "j", "i"), voxel_to_world=matrices[0])
    build.add_zarr_coordinate(joined, "time", starts[:, 0])
    build.add_zarr_coordinate(
        joined,
        "slice_time",
        starts[:, order] + 0.2,
        volume_acquisition_reference="end",
        volume_acquisition_duration=0.2,
    )
    for path in (scan, poses, joined):
        recording = fusdash.load(path)
        assert_array_equal(recording.data, VOLUME)
        assert_array_equal(fusdash.load(path, plane=2).data, VOLUME[:, 1])
        assert (*recording.space.plane_offsets_s, *recording.space.voxel_mm) == pytest.approx(
            (*OFFSETS_S, 0.4, 0.1, 0.11)
        )
    assert_array_equal(open_recording(poses, ReadOptions(plane=2), as_release_1=True).data, VOLUME[:, 2])


def test_a_scan_lies_where_the_vendors_reader_puts_it(tmp_path):
    path = build.save_scan_2(
        tmp_path / "x.scan", VOLUME.swapaxes(0, 1)[None, :2, :, :, None], np.arange(120), (), (9e-4, 2e-4)
    )
    vendor = pyiconeus.open_path(path)
    expected = 1000 * (vendor.get_probe_to_lab()[0] @ vendor.get_voxel_to_probe() @ [4, 1, 3, 1])[:3]
    assert_allclose(position(fusdash.load(path), 1, 2, 3), expected, atol=1e-9)


def test_separate_poses_are_joined_in_space_with_their_delays(tmp_path):
    for number, plane in enumerate((0, 2, 1, 3)):
        affine = CORONAL + np.outer([0, 1, 0, 0], [0, 0, 0, 0.4 * plane])
        save_image(
            tmp_path / f"sub-01_pose-{number}_pwd.nii",
            VOLUME[: 60 - (number == 3), [plane]],
            affine,
            DelayAfterTrigger=0.6 * number,
        )
    build.save_text(tmp_path / "sub-01_events.tsv", "onset\tduration\n24\t5\n")
    recording = fusdash.load(tmp_path)
    assert_array_equal(recording.data, VOLUME[:59])
    assert recording.space.plane_offsets_s == pytest.approx(OFFSETS_S)
    assert recording.events == Events([24], 5)
    assert_allclose(position(recording, 3, 2, 1), (CORONAL @ [1, 2, 3, 1])[:3], atol=1e-6)
    assert fusdash.load(tmp_path, variable="sub-01_pose-3_pwd").events.onsets_s == pytest.approx([22.2])


def test_unevenly_spaced_planes_are_noted(tmp_path):
    ends = 0.6 * np.arange(240)
    path = build.save_scan_1(
        tmp_path / "x.scan", VOLUME[:, :, None, :, None], "4Dscan", ends, (0, 4e-4, 8e-4, 3e-3)
    )
    assert build.noted(fusdash.load(path), "0, 0.4, 0.8, 3 mm")


@pytest.mark.parametrize("frames", [VOLUME[:, :1], VOLUME], ids=["slice", "volume"])
def test_a_canonical_image_is_upright_and_its_labels_follow(tmp_path, frames):
    path = save_image(tmp_path / "x.nii", frames, canonical=True)
    labels = np.zeros(frames.shape[1:], "i2")
    labels[0, 0, 1], labels[-1, 5, 2:4] = -3, 7
    image = nibabel.as_closest_canonical(nibabel.Nifti1Image(labels.T, CORONAL))
    nibabel.save(image, tmp_path / "labels.nii")
    build.save_text(tmp_path / "labels.csv", "id,name\n7,SC\n9,V1\n")
    recording = fusdash.load(path, rois=tmp_path / "labels.nii")
    assert_array_equal(recording.data, frames.squeeze())
    assert_allclose(position(recording, 0, 2, 1), (CORONAL @ [1, 2, 0, 1])[:3], atol=1e-6)
    assert recording.regions == ("region_-3", "SC")
    assert build.noted(recording, "no pixel in 'labels.nii': V1")
    for rois in (recording.rois, read_rois(tmp_path / "labels.nii", recording.space)[0]):
        assert_array_equal(roi_weights(rois[1], recording.space.shape) > 0, labels.squeeze() == 7)
    assert_array_equal(fusdash.load(path, flip="none").data, frames.squeeze()[..., ::-1, :])


def test_a_bare_header_is_not_trusted_with_which_way_is_up(tmp_path):
    recording = fusdash.load(
        save_image(tmp_path / "x.nii", VOLUME[:, 0, :, None], np.diag([0.11, 0.4, 0.1, 1]))
    )
    assert_array_equal(recording.data, VOLUME[:, 0])
    assert build.noted(recording, "does not say which way is up")


def test_an_image_without_time_is_one_frame_if_the_user_says_so(tmp_path):
    path = save_image(tmp_path / "x.nii", VOLUME[0])
    (axes,) = build.needs(path)["axes"].choices
    recording = fusdash.load(path, axes=axes, left_edge="right", pixel_mm=(0.2, 0.3, 0.5))
    assert_array_equal(recording.data, VOLUME[:1])
    assert (*recording.space.voxel_mm, recording.space.first_column) == pytest.approx(
        (0.5, 0.2, 0.3, "right")
    )


def test_ome_planes_have_their_own_times(tmp_path):
    times = (2.4 * np.arange(60)[:, None] + OFFSETS_S).ravel()
    metadata = {"axes": "TZYX", "Plane": {"DeltaT": list(1000 * times), "DeltaTUnit": ["ms"] * 240}}
    recording = fusdash.load(build.save_tiff(tmp_path / "x.ome.tif", VOLUME, metadata=metadata))
    assert (recording.rate_hz, *recording.space.plane_offsets_s) == pytest.approx((1 / 2.4, *OFFSETS_S))


def test_a_mask_may_be_a_table(tmp_path):
    mask = np.zeros((7, 5), int)
    mask[0, 1:4] = 1
    np.savetxt(tmp_path / "mask.csv", mask, "%d", ",")
    scan = build.save_npy(tmp_path / "x.npy", build.stack())
    for recording in (fusdash.load(scan, rate=2, rois=tmp_path / "mask.csv"), fusdash.load(tmp_path, rate=2)):
        assert [roi.points for roi in recording.rois] == [((0, 1), (0, 2), (0, 3))]


def test_zarr_poses_are_sorted_by_their_place_in_the_lab(tmp_path):
    order, to_lab = [2, 0, 3, 1], np.tile(np.eye(4), (4, 1, 1))
    to_lab[:, 0, 3] = 0.5 * np.array(order)
    dimensions = "time", "pose", "z", "y", "x"
    path = build.save_zarr(
        tmp_path / "x.zarr", VOLUME[:, order, None], dimensions, affines={"physical_to_lab": to_lab.tolist()}
    )
    for name, length in (("z", 1), ("y", 7), ("x", 5)):
        build.add_zarr_coordinate(path, name, 0.1 * np.arange(length))
    recording = fusdash.load(path, rate=2)
    assert_array_equal(recording.data, VOLUME)
    assert_allclose(recording.space.voxel_mm, [0.5, 0.1, 0.1])
