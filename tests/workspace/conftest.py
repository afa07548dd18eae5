import os
import sys
from pathlib import Path

import pytest

from fusdash import methods
from fusdash.methods import registry
from fusdash.workspace import Workspace
from tests.workspace.support import Gate, small_stack

PLUGIN = str(Path(__file__).parent / "plugin")


@pytest.fixture(autouse=True)
def probe(monkeypatch):
    """Makes the method "probe" known here and in every process that a test starts."""
    monkeypatch.setitem(registry.METHOD_MODULES, "probe", "probe")
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, PLUGIN])
    monkeypatch.syspath_prepend(PLUGIN)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # Each would compile fusdash anew.


@pytest.fixture
def root(tmp_path):
    return tmp_path.resolve() / "workspace"


@pytest.fixture
def workspace(root):
    return Workspace(root)


@pytest.fixture
def space(workspace):
    return workspace.space("ada")


@pytest.fixture
def recording_id(space):
    return space.recordings.add(small_stack())


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path / "gate")
