"""The workspace of a release is served: its account signs in, and its pages and downloads are all there."""

import io
import json
import zipfile
from functools import cache

import pytest

import fusdash
from tests.released.conftest import each, first, manifest_of
from tests.released.observe import (
    Visitor,
    column_values,
    command,
    image_values,
    recording_values,
    result_values,
)
from tests.server.conftest import Site

MARKS = {
    "png": b"\x89PNG",
    "pdf": b"%PDF",
    "svg": b"<svg",
    "mat": b"MATLAB",
    "html": b"<html",
    "json": b"{",
    "gif": b"GIF8",
}


@pytest.fixture(scope="module")
def visit(unpack):
    return cache(
        lambda release: Visitor(Site(unpack(release) / "workspace"), *manifest_of(release)["account"])
    )


@pytest.fixture
def visitor(visit, release):
    return visit(release)


def assert_holds(now, then, address):
    for name, values in then.items():
        expected = values if isinstance(values, str) else pytest.approx(values, rel=1e-4, abs=1e-9)
        assert now.get(name) == expected, (address, name)


@each("addresses")
def test_pages_are_drawn(visitor, manifest, name):
    for address, then in manifest["addresses"][name]["pages"].items():
        _, figures = visitor.open(address)
        assert figures or not then["figures"], address


@each("addresses")
def test_downloads_hold_what_they_held(visitor, manifest, name):
    for address, then in manifest["addresses"][name]["downloads"].items():
        content, format = visitor.fetch(address), address.partition("?")[0].rpartition(".")[2]
        if "columns" in then:
            assert_holds(column_values(content, "," if format == "csv" else "\t"), then["columns"], address)
        elif "members" in then:
            assert set(then["members"]) <= set(zipfile.ZipFile(io.BytesIO(content)).namelist()), address
            assert_holds(image_values(content), then["images"], address)
        else:
            assert MARKS[format] in content[:500], address


def test_recordings_are_listed_and_come_out_whole(visitor, manifest, tmp_path):
    home, _ = visitor.open("/")
    for name, entry in manifest["recordings"].items():
        assert entry["id"] in home
        path = tmp_path / f"{name}.npz"
        path.write_bytes(visitor.fetch(f"/download/recordings/{entry['id']}.npz"))
        assert recording_values(fusdash.load(path)) == entry["values"]


def test_results_show_their_headline_and_come_out_whole(visitor, manifest, tmp_path):
    for name, entry in manifest["results"].items():
        page, _ = visitor.open(f"/results/{entry['id']}")
        assert json.dumps(entry["values"]["headline"], ensure_ascii=False)[1:-1] in page
        zipfile.ZipFile(io.BytesIO(visitor.fetch(f"/download/results/{entry['id']}.zip"))).extractall(
            tmp_path / name
        )
        (folder,) = (tmp_path / name).iterdir()
        assert result_values(fusdash.Result.open(folder)) == entry["values"]


def test_a_backup_keeps_the_account_and_what_it_owns(frozen, manifest, tmp_path):
    command("backup", tmp_path / "copy", "--workspace", frozen / "workspace")
    site, address = (
        Site(tmp_path / "copy", ["bob"]),
        f"/download/results/{first(manifest, 'results')[1]['id']}.zip",
    )
    assert zipfile.is_zipfile(io.BytesIO(Visitor(site, *manifest["account"]).fetch(address)))
    assert site.client("bob").get(address).status_code == 404
