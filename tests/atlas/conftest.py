from dataclasses import replace

import pytest

from fusdash.io.atlas.regions import placed
from fusdash.simulate.volume import demo_atlas, true_placement, visual_volume


@pytest.fixture(scope="package")
def volume():
    return visual_volume(blocks=6)


@pytest.fixture(scope="package")
def placed_volume(volume):
    return replace(volume, space=placed(volume.space, demo_atlas(), true_placement()))


@pytest.fixture(autouse=True)
def empty_library(tmp_path, monkeypatch):
    monkeypatch.setenv("FUSDASH_ATLASES", str(tmp_path / "library"))
