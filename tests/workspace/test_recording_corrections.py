from dataclasses import replace

import numpy as np
import pytest

from fusdash.methods.region_series import region_series
from fusdash.model import Events, InputError, Recording, Regressor, Roi, Space
from fusdash.model.space import Placement, as_affine
from fusdash.workspace import Workspace
from fusdash.workspace.recording_corrections import with_voxel_size
from fusdash.workspace.recording_folder import read_recording

OBLIQUE = as_affine([[0, 0.06, 0.08, 1], [0.5, 0, 0, 2], [0, -0.08, 0.06, 3], [0, 0, 0, 1]])


def volume():
    return Recording(
        data=np.random.default_rng(0).random((40, 3, 6, 7), np.float32) + 1,
        rate_hz=2,
        events=Events([2, 10], 1.5, from_frames=True),
        rois=(
            Roi("box", "rectangle", ((0.2, 0.7), (2.4, 3.1)), planes=(0, 1)),
            Roi("voxels", "pixels", ((2, 5, 0), (0, 1, 2)), weights=(1, 3)),
        ),
        space=Space((), OBLIQUE, "scanner", (0, 0.1, 0.3), "left", Placement("atlas", OBLIQUE)),
        regressors=(Regressor("by frame", np.arange(40), np.arange(40) / 2),),
    )


@pytest.fixture
def volume_id(space):
    return space.recordings.add(volume())


@pytest.mark.parametrize(("axis", "position"), [("plane", 1), ("depth", 2), ("lateral", 3)])
def test_a_flip_keeps_every_voxel_in_its_roi_its_place_and_its_time(root, space, volume_id, axis, position):
    recordings, made = space.recordings, volume()
    vessels = recordings.vessels(volume_id).values
    recordings.flip(volume_id, axis)
    for_job = read_recording(root / "recordings" / volume_id, recordings.frozen(volume_id).annotations, ())
    for found in (Workspace(root).space("ada").recordings.open(volume_id), for_job):
        np.testing.assert_array_equal(found.data[:], np.flip(made.data, position))
        np.testing.assert_allclose(region_series(found).values, region_series(made).values, rtol=1e-6)
    np.testing.assert_array_equal(recordings.vessels(volume_id).values, np.flip(vessels, position - 1))
    corner = np.array([0, 0, 0, 1])
    corner[position - 1] = made.data.shape[position] - 1
    for affine in (found.space.affine, found.space.placement.affine):
        np.testing.assert_allclose(affine @ corner, (1, 2, 3, 1))
    assert found.space.first_column == ("right" if axis == "lateral" else "left")
    recordings.flip(volume_id, axis)
    assert recordings.open(volume_id).rois == made.rois


def test_undo_and_redo_bring_rois_back_on_their_voxels_after_a_flip(space, volume_id):
    recordings = space.recordings
    recordings.edit_rois(volume_id, lambda rois: rois[:1])
    recordings.flip(volume_id, "depth")
    recordings.undo_rois(volume_id)
    found = region_series(recordings.open(volume_id)).values
    np.testing.assert_allclose(found, region_series(volume()).values, rtol=1e-6)
    assert len(recordings.undo_rois(volume_id, redo=True)[0]) == 1
    recordings.undo_rois(volume_id)
    recordings.edit_rois(volume_id, lambda rois: rois[1:])
    assert not recordings.can_undo_rois(volume_id, redo=True)


def test_what_came_as_frames_follows_a_corrected_rate(space, volume_id):
    recordings = space.recordings
    clocked = Regressor("pupil", [1, 2, 3], [0, 5, 19])
    assert recordings.add_regressors(volume_id, [clocked, volume().regressors[0]]) == ["pupil", "by frame 2"]
    recordings.set_events(volume_id, in_seconds := Events([3.3], 1, from_frames=False))
    queued = recordings.frozen(volume_id)
    recordings.set_rate(volume_id, 4, events_follow=False)
    assert recordings.open(volume_id).events == in_seconds
    recordings.undo_events(volume_id)
    found = recordings.open(volume_id)
    assert found.events == Events([1, 5], 0.75)
    assert [one.times_s[-1] for one in found.regressors] == [9.75, 19, 9.75]
    assert found.space.plane_offsets_s == (0, 0.05, 0.15)
    assert recordings.entry(volume_id).duration_s == 10
    assert queued.annotations.corrections.rate_hz is None
    recordings.undo_events(volume_id, redo=True)
    recordings.remove_regressors(volume_id, ["by frame", "pupil"])
    found = recordings.open(volume_id)
    assert found.events == in_seconds
    assert [one.name for one in found.regressors] == ["by frame 2"]


def test_a_new_voxel_size_keeps_directions_and_placement(space, volume_id):
    space.recordings.edit_space(volume_id, lambda old: with_voxel_size(old, (1, 0.2, 0.05)))
    found = space.recordings.open(volume_id).space
    np.testing.assert_allclose(found.affine, np.array(OBLIQUE) * (2, 2, 0.5, 1))
    assert found.placement == volume().space.placement


def test_a_refused_correction_changes_nothing(root, space, volume_id):
    recordings = space.recordings
    series = recordings.add(Recording(data=np.ones((9, 2)), rate_hz=1))
    recordings.set_region_names(series, ["SC", "V1"])
    before = [recordings.annotations(one) for one in (series, volume_id)]
    recordings.share(volume_id)
    for refused in (
        lambda: recordings.set_region_names(series, ["SC", "SC"]),
        lambda: recordings.flip(series, "depth"),
        lambda: recordings.set_rate(volume_id, float("nan"), events_follow=True),
        lambda: recordings.edit_space(volume_id, lambda old: replace(old, plane_offsets_s=(0, 1))),
        lambda: Workspace(root).space("bob").recordings.flip(volume_id, "depth"),
    ):
        with pytest.raises(InputError):
            refused()
    assert [recordings.annotations(one) for one in (series, volume_id)] == before
    assert recordings.open(series).regions == ("SC", "V1")
