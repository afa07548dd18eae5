import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import Events, Grid, InputError, Recording, Roi, Space, Truth
from fusdash.model.recording import fingerprint
from fusdash.numerics.spatial.images import vessel_image
from fusdash.workspace import Limits, NoRoom, NotFound, Workspace
from fusdash.workspace.stored_frames import write_frames
from tests.workspace.support import box, compound_frames, small_stack


def names(space, recording_id):
    return [roi.name for roi in space.recordings.rois(recording_id)[0]]


def test_a_stack_comes_back_whole_after_a_restart(root, space):
    weighted = Roi("w", "pixels", ((0, 1), (2, 3)), weights=(0.5, 2))
    truth = Truth(sources={"s": np.arange(60.0)}, hrfs={"s": {"w": np.ones(4)}})
    made = replace(
        small_stack(),
        rois=(weighted,),
        space=Space.from_grid(Grid((0.1, 0.2))),
        notes=("n",),
        steps=("s",),
        truth=truth,
    )
    recording_id = space.recordings.add(made)

    recordings = Workspace(root).space("ada").recordings
    found = recordings.open(recording_id)
    assert fingerprint(found) == fingerprint(made)
    for name in ("name", "rate_hz", "events", "rois", "grid", "notes", "steps"):
        assert getattr(found, name) == getattr(made, name)
    assert found.rois[0].id == weighted.id
    np.testing.assert_array_equal(found.truth.sources["s"], truth.sources["s"])
    np.testing.assert_array_equal(recordings.vessels(recording_id).values, vessel_image(made.data).values)
    assert not found.data.flags.writeable


def test_compound_frames_are_read_on_demand_and_their_images_are_stored(space):
    data = compound_frames()
    made = Recording(data=data, rate_hz=400, ensemble=20)
    found = space.recordings.open(space.recordings.add(made))
    sent = pickle.dumps(found.data)
    assert len(sent) < 1000
    np.testing.assert_array_equal(pickle.loads(sent)[37:55], data[37:55])
    np.testing.assert_array_equal(found.power_doppler, as_power_doppler(made).data)


def test_region_series_keep_their_names_and_take_no_rois(space):
    recording_id = space.recordings.add(Recording(data=np.ones((9, 2)), rate_hz=1, region_names=("SC", "V1")))
    assert space.recordings.open(recording_id).region_names == ("SC", "V1")
    with pytest.raises(InputError, match="no images"):
        space.recordings.vessels(recording_id)
    with pytest.raises(InputError, match="cannot have ROIs"):
        space.recordings.edit_rois(recording_id, lambda _: [box("A")])


def test_copying_holds_one_block_at_a_time(tmp_path):
    frames = np.broadcast_to(np.float32(1), (160, 512, 512))
    tracemalloc.start()
    write_frames(tmp_path / "data.npy", frames, lambda _: None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.nbytes / 4
    assert np.load(tmp_path / "data.npy", mmap_mode="r")[-1].min() == 1
    (tmp_path / "data.npy").unlink()


def test_lists_are_searched_and_paged_newest_first(space):
    for name in ("Mouse 1 left", "Mouse 2 LEFT", "Rat left", "Mouse 3"):
        space.recordings.add(small_stack(name=name))
    assert [entry.name for entry in space.recordings.list("left", offset=1, limit=1)] == ["Mouse 2 LEFT"]
    assert space.recordings.count("left mouse") == 2


def test_a_name_stays_text_on_one_line(space, recording_id):
    space.recordings.rename(recording_id, " ../<b>µ\n\ud800x ")
    assert space.recordings.open(recording_id).name == "../<b>µ x"
    with pytest.raises(InputError, match="empty"):
        space.recordings.rename(recording_id, " ")


def test_new_events_raise_the_revision(space, recording_id):
    before = space.recordings.entry(recording_id).revision
    space.recordings.set_events(recording_id, events := Events([1, 2, 3], 0.5, ["a", "b", "a"]))
    assert space.recordings.open(recording_id).events == events
    assert space.recordings.entry(recording_id).revision > before


def test_two_tabs_on_two_servers_lose_no_roi(root, space, recording_id):
    def draw(tab):
        recordings = Workspace(root).space("ada").recordings
        for number in range(15):
            recordings.edit_rois(recording_id, lambda rois, name=f"{tab}{number}": [*rois, box(name)])

    with ThreadPoolExecutor() as pool:
        list(pool.map(draw, "xyz"))
    assert set(names(space, recording_id)) == {"A", *(f"{tab}{n}" for tab in "xyz" for n in range(15))}
    assert space.recordings.entry(recording_id).roi_count == 46


def test_undo_steps_back_and_skips_edits_that_changed_nothing(space, recording_id):
    recordings = space.recordings
    recordings.edit_rois(recording_id, lambda rois: [*rois, box("B")])
    recordings.edit_rois(recording_id, lambda rois: rois)
    _, revision = recordings.edit_rois(recording_id, lambda rois: rois[1:])
    with pytest.raises(InputError, match="same name"):
        recordings.edit_rois(recording_id, lambda rois: [*rois, box("B")])
    assert recordings.undo_rois(recording_id)[1] > revision
    assert names(space, recording_id) == ["A", "B"]
    recordings.undo_rois(recording_id)
    assert names(space, recording_id) == ["A"]
    assert not recordings.can_undo_rois(recording_id)
    with pytest.raises(InputError, match="no change"):
        recordings.undo_rois(recording_id)


def test_deleting_frees_the_quota_and_leaves_nothing(root):
    workspace = Workspace(root, limits=Limits(quota_bytes=15_000))
    recordings = workspace.space("ada").recordings
    first = recordings.add(small_stack())
    recordings.edit_rois(first, lambda _: [])
    with pytest.raises(NoRoom, match="quota"):
        recordings.add(small_stack())
    workspace.space("bob").recordings.add(small_stack())

    recordings.delete(first)
    with pytest.raises(NotFound):
        recordings.open(first)
    workspace.space("ada").bin.erase(first)
    assert not (root / "recordings" / first).exists()
    assert not [key for key in workspace._store.catalog.cache if first in key]
    recordings.add(small_stack())


def test_a_truncated_recording_is_told(root, space, recording_id):
    path = root / "recordings" / recording_id / "data.npy"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="missing or damaged"):
        space.recordings.open(recording_id)
    space.recordings.delete(recording_id)
