import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from fusdash.workspace import Workspace
from tests.browser.driver import leave
from tests.live_server import LiveServer

PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


def launch_chromium(playwright):
    """The system's Chromium, or FUSDASH_CHROMIUM; else the one that `playwright install` fetched."""
    path = os.environ.get("FUSDASH_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    return playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        chromium = launch_chromium(playwright)
        yield chromium
        chromium.close()


@pytest.fixture(scope="package")
def tab(browser):
    """A laptop-sized tab for all tests. A new one would load and compile 7 MB of scripts for each."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(PATIENCE_MS)
    tab = context.new_page()
    tab.faults = []
    local = ("http://127.0.0.1", "http://localhost", "data:", "blob:")
    tab.on("console", lambda message: message.type == "error" and tab.faults.append(message.text))
    tab.on("pageerror", lambda error: tab.faults.append(str(error)))
    tab.on("request", lambda request: request.url.startswith(local) or tab.faults.append(request.url))
    tab.on("dialog", lambda dialog: dialog.accept())
    return tab


@pytest.fixture
def page(tab, server):
    """The tab, with nothing kept. The test fails on any console error or request that leaves this machine."""
    tab.faults.clear()
    yield tab
    tab.unroute_all()
    tab.mouse.move(0, 0)
    if leave(tab):
        tab.evaluate("() => [localStorage, sessionStorage].forEach((storage) => storage.clear())")
    assert tab.faults == []


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with LiveServer(tmp_path_factory.mktemp("workspace")) as running:
        yield running


@pytest.fixture(scope="package")
def space(server):
    """The server's workspace, to put recordings into and to see what was stored."""
    return Workspace(server.workspace).space()
