import json
import os
import sys
from dataclasses import replace

import diskcache
import pytest

from fusdash.model import InputError
from fusdash.workspace import NoPickleDisk, Workspace
from fusdash.workspace.catalog import Catalog, Table
from fusdash.workspace.entries import Entry
from tests.workspace.support import box, full_disk


def test_pickled_rows_are_neither_written_nor_read(tmp_path):
    with diskcache.Cache(tmp_path) as stock:
        stock["value"] = {"a": 1}
        stock["key", 1] = "text"
    with diskcache.Cache(tmp_path, disk=NoPickleDisk) as cache:
        with pytest.raises(ValueError, match="pickled"):
            cache.get("value")
        with pytest.raises(ValueError, match="pickled"):
            list(cache)
        for key, value in (("k", [1]), ("k", 2**70), ("k", True), (("k",), 1)):
            with pytest.raises(TypeError):
                cache[key] = value
        cache["large"] = bytes(100_000)
        assert cache["large"] == bytes(100_000)


@pytest.mark.parametrize("changes", [3, 1500])
def test_a_list_follows_what_another_process_changed(tmp_path, changes):
    catalog = Catalog(tmp_path)
    writer, reader = Table(catalog, "t", Entry), Table(Catalog(tmp_path), "t", Entry)
    writer.put(Entry(id="gone", name=""))
    assert len(reader.all()) == 1
    with catalog.transaction():
        writer.remove("gone")
        for number in range(changes):
            writer.put(Entry(id=str(number), name="", created=number))
    assert [entry.id for entry in reader.all()] == [str(n) for n in reversed(range(changes))]


def test_a_transaction_that_fails_leaves_no_trace(tmp_path):
    catalog = Catalog(tmp_path)
    table, entry = Table(catalog, "t", Entry), Entry(id="a", name="kept")
    table.put(entry)
    with pytest.raises(RuntimeError, match="rolled back"), catalog.transaction():
        table.put(replace(entry, name="lost"))
        assert table.get("a").name == "lost"
        table.all()
    assert table.all() == (entry,)


@pytest.mark.skipif(sys.platform != "linux", reason="Limits another file's size by a Linux call.")
def test_an_edit_on_a_full_disk_is_refused_and_harms_nothing(root, workspace, space, recording_id):
    workspace._store.catalog.keep_ballast()
    with pytest.raises(OSError, match="disk is full"), full_disk():
        space.recordings.edit_rois(recording_id, lambda rois: [*rois, box("lost")])
    assert not (root / "catalog" / "ballast").exists()
    space.recordings.edit_rois(recording_id, lambda rois: [*rois, box("B")])
    assert [roi.name for roi in Workspace(root).space("ada").recordings.rois(recording_id)[0]] == ["A", "B"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no file modes.")
def test_the_workspace_is_closed_to_other_system_users(root):
    root.mkdir(mode=0o755)
    Workspace(root)
    assert root.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("name", ["thesis.tex", "results 2024.xlsx", "work/thesis/draft.tex"])
def test_a_folder_with_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).touch()
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="holds other files"):
        Workspace(tmp_path)
    assert set(tmp_path.rglob("*")) == before


def test_a_workspace_that_lost_its_marker_opens_again(root, recording_id):
    (root / "workspace.json").unlink()
    assert [entry.id for entry in Workspace(root).space("ada").recordings.list()] == [recording_id]


def test_a_newer_format_is_refused(root, workspace):
    (root / "workspace.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade fusdash"):
        Workspace(root)


def test_a_lost_or_damaged_catalog_is_told_and_costs_no_files(root, workspace, recording_id):
    workspace._store.catalog.cache.close()
    (root / "catalog" / "cache.db").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="catalog is damaged"):
        Workspace(root)
    (root / "catalog" / "cache.db").unlink()
    with pytest.raises(InputError, match="lost its catalog"):
        Workspace(root)
    assert (root / "recordings" / recording_id / "data.npy").exists()


def test_a_path_with_a_dollar_sign_is_taken_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setenv("LAB", "elsewhere")
    study_id = Workspace(tmp_path / "$LAB").space().studies.create("Kept")
    assert Workspace(tmp_path / "$LAB").space().studies.entry(study_id).name == "Kept"
    assert [path.name for path in tmp_path.iterdir()] == ["$LAB"]
