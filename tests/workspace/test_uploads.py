import io
import os
import sys
import time

import numpy as np
import pytest

from fusdash.io import ReadOptions
from fusdash.jobs.housekeeping import tidy
from fusdash.model import InputError
from fusdash.workspace import Limits, NoRoom, NotFound, Workspace, WrongOffset
from tests.workspace.support import STACK_OPTIONS, full_disk, npy_bytes, run_queue, small_stack, upload_whole

OPTIONS = ReadOptions(**STACK_OPTIONS)


def test_an_upload_resumes_after_a_restart(root, space):
    upload = space.uploads.create([("scan/a.bin", 6), ("scan/deep/empty", 0), ("b.txt", 1)])
    assert space.uploads.append(upload.id, 0, 0, io.BytesIO(b"abcd")) == 4

    uploads = Workspace(root).space("ada").uploads
    assert uploads.status(upload.id).offsets == (4, 0, 0)
    with pytest.raises(InputError, match="not complete"):
        uploads.paths(upload.id)
    with pytest.raises(WrongOffset) as caught:
        uploads.append(upload.id, 0, 0, io.BytesIO(b"abcd"))
    with pytest.raises(InputError, match="longer than announced"):
        uploads.append(upload.id, 0, 4, io.BytesIO(b"efg"))
    uploads.append(upload.id, 0, caught.value.offset, io.BytesIO(b"ef"))
    uploads.append(upload.id, 2, 0, io.BytesIO(b"x"))
    folder, text = uploads.paths(upload.id)
    assert ((folder / "a.bin").read_bytes(), text.read_bytes()) == (b"abcdef", b"x")
    assert (folder / "deep" / "empty").exists()


def test_bad_names_and_sizes_are_refused(root, space):
    for files in [
        *([(name, 1)] for name in ("../a", "/etc/a", "a/../../b", "a\\b", "", "a//b", "a\0", "x" * 300, 5)),
        *([("a", size)] for size in (-1, 1.5, "1", True)),
        [("a", 1), ("A", 1)],
        [("a", 1), ("a/b", 1)],
        [],
    ]:
        with pytest.raises(InputError):
            space.uploads.create(files)
    assert list((root / "uploads").iterdir()) == []


def test_a_path_too_long_for_the_system_is_refused_before_the_first_byte(root, space, monkeypatch):
    monkeypatch.setattr("fusdash.workspace.uploads._LONGEST_NAME", 10**6)
    with pytest.raises(InputError, match=r"'scan.mat' is too long"):
        space.uploads.create([("notes.txt", 1), (f"{'d' * 200}/" * 170 + "scan.mat", 1)])
    assert list((root / "uploads").iterdir()) == []


def test_room_is_checked_before_the_first_byte(root):
    uploads = Workspace(root, limits=Limits(quota_bytes=100)).space("ada").uploads
    first = uploads.create([("a", 60)])
    with pytest.raises(NoRoom, match="40 B is left and 60 B is needed"):
        uploads.create([("b", 60)])
    uploads.discard(first.id)
    with pytest.raises(NotFound):
        uploads.append(first.id, 0, 0, io.BytesIO(b"late"))
    with pytest.raises(NoRoom, match="server's disk"):
        Workspace(root).space("ada").uploads.create([("huge", 2**60)])
    assert list((root / "uploads").iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="Limits a file's size by a Linux call.")
def test_a_chunk_that_meets_a_full_disk_can_be_sent_again(space):
    upload = space.uploads.create([("a", 3000)])
    space.uploads.append(upload.id, 0, 0, io.BytesIO(b"1" * 1000))
    with pytest.raises(NoRoom, match="disk is full"), full_disk(size=1500):
        space.uploads.append(upload.id, 0, 1000, io.BytesIO(b"2" * 2000))
    space.uploads.append(upload.id, 0, 1000, io.BytesIO(b"2" * 2000))
    assert space.uploads.paths(upload.id)[0].read_bytes() == b"1" * 1000 + b"2" * 2000


def test_only_abandoned_uploads_expire(root, workspace, space, monkeypatch):
    abandoned, queued, resumed = (upload_whole(space, {"a.npy": b"abc"}) for _ in range(3))
    space.jobs.submit_import(queued, OPTIONS)
    later = time.time() + Limits().upload_expiry_s + 1
    os.utime(root / "uploads" / resumed, (later, later))
    monkeypatch.setattr(time, "time", lambda: later)
    tidy(workspace._store, ())
    assert {upload.id for upload in space.uploads.list()} == {queued, resumed}
    assert not (root / "uploads" / abandoned).exists()


def test_an_import_replaces_its_upload_within_the_quota(root):
    workspace = Workspace(root, limits=Limits(quota_bytes=15_000))
    space, data = workspace.space("ada"), small_stack().data
    upload_id = upload_whole(space, {"scan.npy": npy_bytes(data), "events.tsv": b"onset\tduration\n3\t2\n"})
    job_id = space.jobs.submit_import(upload_id, OPTIONS, "Mouse 1")
    assert space.jobs.submit_import(upload_id, OPTIONS, "Mouse 1") == job_id
    run_queue(workspace)

    entry = space.recordings.entry(space.jobs.get(job_id).new_recording_id)
    np.testing.assert_array_equal(space.recordings.open(entry.id).data, data)
    assert (entry.name, entry.event_count) == ("Mouse 1", 1)
    assert (entry.source.files, entry.source.options) == (("scan.npy", "events.tsv"), STACK_OPTIONS)
    assert space.uploads.list() == list((root / "uploads").iterdir()) == []


def test_a_failed_import_keeps_its_upload_and_stores_nothing(root, workspace, space):
    upload_id = upload_whole(space, {"scan.npy": npy_bytes(small_stack().data)[:999]})
    job_id = space.jobs.submit_import(upload_id, OPTIONS)
    run_queue(workspace)
    assert "scan.npy" in space.jobs.get(job_id).error
    assert space.uploads.status(upload_id).complete
    assert list((root / "recordings").iterdir()) == []
