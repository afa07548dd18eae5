import shutil

import numpy as np
import pytest

from fusdash.cli import main
from fusdash.io import ReadOptions
from fusdash.model import InputError
from fusdash.server.accounts import Accounts
from fusdash.workspace import Workspace, lifecycle
from fusdash.workspace.backup import back_up
from tests.workspace.support import STACK_OPTIONS, box, npy_bytes, run_queue, small_stack, upload_whole


def test_a_backup_restores_data_accounts_and_unfinished_jobs(root, workspace, space, recording_id, tmp_path):
    Accounts(root).add("ada", "a password for tests")
    done = space.jobs.submit(recording_id, "probe")
    run_queue(workspace)
    space.recordings.edit_rois(recording_id, lambda rois: [*rois, box("B")])
    upload_id = upload_whole(space, {"a.npy": npy_bytes(small_stack(1).data)})
    importing = space.jobs.submit_import(upload_id, ReadOptions(**STACK_OPTIONS))
    deleted = space.recordings.add(small_stack(2))
    running = lifecycle.begin(workspace._store, space.jobs.submit(deleted, "probe"))
    space.recordings.delete(deleted)
    space.bin.erase()

    assert main(["backup", str(tmp_path / "copy"), "--workspace", str(root)]) == 0
    workspace._store.catalog.cache.close()
    shutil.rmtree(root)
    moved = (tmp_path / "copy").rename(tmp_path / "elsewhere")

    restored = Workspace(moved)
    ada = restored.space("ada")
    lifecycle.requeue(restored._store, running, counts=True)  # as a supervisor does when it starts
    run_queue(restored)
    assert list(Accounts(moved).names()) == ["ada"]
    assert [roi.name for roi in ada.recordings.open(recording_id).rois] == ["A", "B"]
    np.testing.assert_array_equal(ada.recordings.open(importing).data, small_stack(1).data)
    for result_id, seed in ((done, 0), (running.id, 2)):
        np.testing.assert_array_equal(
            ada.results.open(result_id).arrays["mean"], small_stack(seed).data.mean(0)
        )


def test_what_is_deleted_during_a_backup_is_still_copied_whole(
    root, space, recording_id, tmp_path, monkeypatch
):
    copy_tree = shutil.copytree

    def delete_then_copy(*arguments, **options):
        for entry in space.recordings.list():
            space.recordings.delete(entry.id)
        space.bin.erase()
        copy_tree(*arguments, **options)

    monkeypatch.setattr(shutil, "copytree", delete_then_copy)
    back_up(root, tmp_path / "copy")
    assert space.recordings.list() == []
    found = Workspace(tmp_path / "copy").space("ada").recordings.open(recording_id)
    np.testing.assert_array_equal(found.data, small_stack().data)


def test_a_backup_overwrites_nothing_and_invents_no_workspace(root, workspace, tmp_path):
    for target in (tmp_path, root / "inside"):
        with pytest.raises(InputError, match="new folder outside"):
            back_up(root, target)
    with pytest.raises(InputError, match="no fusdash workspace"):
        back_up(tmp_path / "typo", tmp_path / "copy")


def test_a_backup_leaves_out_locks_but_no_uploaded_file(root, space, tmp_path):
    upload_id = upload_whole(space, {"lock": b"1", "a.part": b"2"})
    (root / "uploads" / upload_id / "lock").touch()
    back_up(root, tmp_path / "copy")
    assert not (tmp_path / "copy" / "uploads" / upload_id / "lock").exists()
    assert Workspace(tmp_path / "copy").space("ada").uploads.status(upload_id).complete
