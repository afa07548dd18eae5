"""The wheel, unpacked away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.live_server import CHECKOUT, LiveServer


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("fusdash", "layouts", "callbacks", "assets", "docs"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(target)
    return target


def files(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_wheel_holds_every_source_file_under_one_name(installed):
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {"fusdash"}
    assert files(CHECKOUT / "fusdash") <= files(installed / "fusdash")
    for name in ("layouts", "callbacks", "assets"):
        assert files(CHECKOUT / name) == files(installed / "fusdash" / name)


def test_the_wheel_serves_the_app(installed, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.fspath(installed))
    where = [sys.executable, "-c", "import fusdash.layouts as layouts; print(layouts.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, text=True).startswith(os.fspath(installed))
    with LiveServer(tmp_path / "workspace", cwd=tmp_path) as server:
        client = server.session()
        assert "assets/explore.js" in client.get(server.url).text
        assert client.get(f"{server.url}/assets/style.css").ok
        assert "Recordings" in client.get(f"{server.url}/_dash-layout").text
