import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # xdist would sort the files by size, and so start the browser and its server anew for most of theirs.
    config.option.loadscopereorder = False


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings, which may not be redistributed with the project."""
    folder = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("The public data are absent: set FUSDASH_DATA to their folder.")
    return folder.resolve()


@pytest.fixture(autouse=True, scope="session")
def no_personal_atlases(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FUSDASH_ATLASES", str(tmp_path_factory.mktemp("home") / "atlases"))
        yield
