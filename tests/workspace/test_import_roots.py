import os
import pickle

import numpy as np
import pytest

from fusdash.io import ReadOptions
from fusdash.model import InputError
from fusdash.workspace import NotFound, Workspace
from fusdash.workspace.import_roots import signature
from tests.workspace.support import STACK_OPTIONS, compound_frames, run_queue, small_stack

needs_links = pytest.mark.skipif(os.name == "nt", reason="Making links needs a privilege on Windows.")


@pytest.fixture
def allowed(tmp_path):
    folder = tmp_path.resolve() / "allowed"
    (folder / "day").mkdir(parents=True)
    np.save(folder / "day" / "scan.npy", small_stack().data)
    (folder / "day" / "scan_events.tsv").write_text("onset\tduration\n3\t2\n")
    return folder


@pytest.fixture
def private(tmp_path):
    path = tmp_path.resolve() / "allowed-not" / "private.npy"
    path.parent.mkdir()
    np.save(path, small_stack(1).data)
    return path


@pytest.fixture
def workspace(root, allowed):
    return Workspace(root, import_roots=[allowed])


@pytest.fixture
def in_place(workspace, space, allowed):
    upload = space.uploads.from_import_root([allowed / "day" / "scan.npy"])
    job_id = space.jobs.submit_import(upload.id, ReadOptions(**STACK_OPTIONS))
    run_queue(workspace)
    return space.jobs.get(job_id).new_recording_id


def test_browsing_goes_down_and_up_to_the_roots(space, allowed):
    (top,) = space.uploads.browse().items
    listing = space.uploads.browse(top.path)
    assert listing.parent is None
    day = space.uploads.browse(listing.items[0].path)
    assert ([item.name for item in day.items], day.parent) == (["scan.npy", "scan_events.tsv"], str(allowed))


def test_a_file_is_read_where_it_lies_and_is_never_deleted(space, allowed, in_place):
    recording = space.recordings.open(in_place)
    np.testing.assert_array_equal(recording.data[:], small_stack().data)
    assert len(recording.events) == 1
    assert space.usage().used_bytes < small_stack().data.nbytes / 4
    space.recordings.delete(in_place)
    space.bin.erase()
    assert (allowed / "day" / "scan.npy").exists()


def test_compound_frames_stay_in_place_and_only_their_images_are_stored(workspace, space, allowed):
    data = compound_frames()
    np.save(allowed / "iq.npy", data)
    upload = space.uploads.from_import_root([allowed / "iq.npy"])
    job_id = space.jobs.submit_import(
        upload.id, ReadOptions(rate=400, ensemble=40, axes="time,depth,lateral")
    )
    run_queue(workspace)
    recording = space.recordings.open(job_id)
    sent = pickle.dumps(recording.data)
    np.testing.assert_array_equal(pickle.loads(sent)[40:80], data[40:80])
    assert len(sent) < 2000 and space.usage().used_bytes < data.nbytes / 20
    assert recording.power_doppler.shape == (30, 6, 7)


def test_a_changed_or_missing_original_is_noticed(root, workspace, space, allowed, in_place):
    with pytest.raises(InputError, match="no longer an import root"):
        Workspace(root).space("ada").recordings.open(in_place).data[:1]
    path = allowed / "day" / "scan.npy"
    os.utime(path, (0, 0))
    job_id = space.jobs.submit(in_place, "correlation")
    run_queue(workspace)
    assert "has changed since the import" in space.jobs.get(job_id).error
    path.unlink()
    with pytest.raises(InputError, match="is gone"):
        space.recordings.open(in_place).data[:1]
    assert space.recordings.vessels(in_place).values.shape == (6, 7)


@needs_links
def test_dots_and_links_do_not_lead_out(space, allowed, private):
    (allowed / "file.npy").symlink_to(private)
    (allowed / "folder").symlink_to(private.parent)
    (allowed / "loop").symlink_to(allowed / "loop")
    tails = ("../allowed-not/private.npy", "file.npy", "folder", "folder/private.npy", "loop", "..", "a\0")
    for path in (private, "day/scan.npy", *(f"{allowed}/{tail}" for tail in tails)):
        with pytest.raises(NotFound):
            space.uploads.from_import_root([path])
        with pytest.raises(NotFound):
            space.uploads.browse(str(path))
    assert [item.name for item in space.uploads.browse(str(allowed)).items] == ["day"]


@needs_links
def test_nor_do_companions_or_links_inside_a_folder(space, allowed, private):
    (allowed / "day" / "scan.json").symlink_to(private)
    upload = space.uploads.from_import_root([allowed / "day" / "scan.npy"])
    assert [path.name for path in space.uploads.paths(upload.id)] == ["scan.npy", "scan_events.tsv"]
    with pytest.raises(InputError, match="leads out"):
        space.uploads.from_import_root([allowed / "day"])


@needs_links
def test_nor_does_a_link_that_is_put_there_later(space, allowed, private, in_place):
    path = allowed / "day" / "scan.npy"
    upload = space.uploads.from_import_root([path])
    os.utime(private, ns=(0, path.stat().st_mtime_ns))
    path.unlink()
    path.symlink_to(private)
    with pytest.raises(NotFound):
        space.uploads.paths(upload.id)
    with pytest.raises(InputError, match="is gone"):
        space.recordings.open(in_place).data[:1]


def test_a_root_may_not_expose_the_workspace(root):
    with pytest.raises(InputError, match="overlaps the workspace"):
        Workspace(root, import_roots=[root.parent])


def test_looking_at_a_folder_in_a_file_manager_does_not_change_it(allowed):
    day = allowed / "day"
    before = signature([str(day)], [allowed])
    for name in (".DS_Store", "._scan.npy", "Thumbs.db"):
        (day / name).write_text("view settings")
    assert signature([str(day)], [allowed]) == before
    (day / ".zattrs").write_text("{}")
    assert signature([str(day)], [allowed]) != before
