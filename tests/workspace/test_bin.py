"""Deleted things wait in the bin, and the format that this needs."""

import json
import shutil
import time
from unittest import mock

import pytest

from fusdash.jobs.housekeeping import tidy
from fusdash.workspace import NotFound, Workspace
from fusdash.workspace.backup import back_up
from fusdash.workspace.bin import KEPT_DAYS
from tests.workspace.make_format_1 import ARCHIVE
from tests.workspace.support import run_queue


@pytest.fixture
def result_id(workspace, space, recording_id):
    job_id = space.jobs.submit(recording_id, "correlation")
    run_queue(workspace)
    return job_id


def test_a_deleted_result_is_hidden_from_all_until_it_is_restored(workspace, space, result_id):
    colleague = workspace.space("bob")
    space.results.share(result_id)
    size, used = space.results.entry(result_id).size, space.usage().used_bytes
    space.results.delete(result_id)
    assert space.results.list() == colleague.results.list() == colleague.bin.list() == []
    assert (space.usage().by_kind["bin"], space.usage().used_bytes) == (size, used)
    for attempt in (colleague.bin.restore, colleague.bin.erase, space.results.open):
        with pytest.raises(NotFound):
            attempt(result_id)

    space.bin.restore(result_id)
    assert colleague.results.open(result_id).method == "correlation"
    assert space.bin.list() == []


def test_what_went_along_comes_back_and_is_erased_with_it(workspace, root, space, recording_id, result_id):
    def delete_both():
        entry, result = space.recordings.entry(recording_id), space.results.entry(result_id)
        workspace._store.move_to_bin(entry, [result])

    delete_both()
    assert [entry.id for entry in space.bin.list()] == [recording_id]
    space.bin.restore(recording_id)
    assert space.results.count() == len(space.recordings.open(recording_id).rois) == 1

    delete_both()
    space.bin.erase(recording_id)
    assert space.usage().used_bytes == 0
    assert not [*(root / "recordings").iterdir(), *(root / "results").iterdir()]
    assert not [key for key in workspace._store.catalog.cache if recording_id in key]
    assert space.jobs.get(result_id).state == "done"


@pytest.mark.parametrize(("days", "left"), [(KEPT_DAYS - 1, 1), (KEPT_DAYS + 1, 0)])
def test_the_bin_is_emptied_after_its_time(workspace, space, result_id, days, left):
    with mock.patch("time.time", return_value=time.time() - days * 24 * 3600):
        space.results.delete(result_id)
    tidy(workspace._store, ())
    assert len(space.bin.list()) == left


def test_a_backup_holds_the_bin(root, space, result_id, tmp_path):
    space.results.delete(result_id)
    back_up(root, tmp_path / "copy")
    restored = Workspace(tmp_path / "copy").space("ada")
    restored.bin.restore(result_id)
    assert restored.results.open(result_id).parts


def test_format_1_is_upgraded_by_serving_it_but_not_by_a_backup(root, tmp_path):
    def version(folder):
        return json.loads((folder / "workspace.json").read_text())["format_version"]

    shutil.unpack_archive(ARCHIVE, root)
    back_up(root, tmp_path / "copy")
    assert (version(root), version(tmp_path / "copy")) == (1, 1)
    assert Workspace(root).space("ada").results.count() == 2
    assert version(root) == 2
