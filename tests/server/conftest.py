import functools
from unittest import mock

import pytest
from werkzeug.security import generate_password_hash

from fusdash.server import accounts
from fusdash.server.factory import create_app, open_workspace
from fusdash.server.settings import Settings
from tests.live_server import PASSWORD


class Site:
    """The app in this process, with its workspace and accounts at hand."""

    def __init__(self, folder, users=(), **settings):
        self.settings = Settings(folder, **settings)
        self.workspace = open_workspace(self.settings)
        self.app = create_app(self.settings, self.workspace)
        self.accounts = accounts.Accounts(folder)
        for name in users:
            self.accounts.add(name, PASSWORD)

    def client(self, user=None):
        client = self.app.server.test_client()
        if user:
            assert sign_in(client, user).status_code == 303
        return client


def sign_in(client, name, password=PASSWORD, path="/login", **request):
    return client.post(path, data={"username": name, "password": password}, **request)


def cheap_hashes():
    """A context in which new passwords cost nothing to check."""
    cheap = functools.partial(generate_password_hash, method="pbkdf2:sha256:1")
    return mock.patch.object(accounts, "generate_password_hash", cheap)


@pytest.fixture
def make_site(tmp_path):
    with cheap_hashes():
        yield functools.partial(Site, tmp_path / "workspace")
