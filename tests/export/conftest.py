import pytest

from fusdash.server.factory import create_app
from fusdash.server.settings import Settings
from fusdash.workspace import Workspace
from tests.export.stored import sample_recording


@pytest.fixture(scope="package")
def workspace(tmp_path_factory):
    return Workspace(tmp_path_factory.mktemp("workspace"))


@pytest.fixture(scope="package")
def client(workspace):
    return create_app(Settings(workspace.root), workspace).server.test_client()


@pytest.fixture(scope="package")
def fetch(client):
    def fetch(path, **query):
        with client.get(path, query_string=query or None) as response:
            assert response.status_code == 200, response.text
            return response.data

    return fetch


@pytest.fixture(scope="package")
def recording_id(workspace):
    return workspace.space().recordings.add(sample_recording())
