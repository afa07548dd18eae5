"""Tests here run once for each frozen release. A failure means that users' files or scripts break."""

import json
import shutil
import zipfile
from functools import cache
from pathlib import Path

import pytest

ARCHIVES = {path.stem: path for path in sorted(Path(__file__).parent.glob("release_*.zip"))}


@cache
def manifest_of(release):
    with zipfile.ZipFile(ARCHIVES[release]) as archive:
        return json.loads(archive.read("manifest.json"))


def each(section, having=None):
    """Runs a test for every release and every entry in this section of its manifest, given as `name`."""
    cases = [
        (release, name)
        for release in ARCHIVES
        for name, entry in manifest_of(release)[section].items()
        if having is None or having in entry
    ]
    return pytest.mark.parametrize(("release", "name"), cases, indirect=["release"], scope="module")


def only(release):
    """For a test that was written against what one release holds."""
    return pytest.mark.parametrize("release", [release], indirect=True, scope="module")


def first(manifest, section):
    return next(iter(manifest[section].items()))


@pytest.fixture(scope="module", params=ARCHIVES)
def release(request):
    return request.param


@pytest.fixture
def manifest(release):
    return manifest_of(release)


@pytest.fixture(scope="module")
def unpack(tmp_path_factory):
    """Each module has its own copy, since opening a workspace may convert it."""

    @cache
    def unpack(release):
        folder = tmp_path_factory.mktemp(release)
        shutil.unpack_archive(ARCHIVES[release], folder)
        return folder

    return unpack


@pytest.fixture
def frozen(unpack, release):
    return unpack(release)
