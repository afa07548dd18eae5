import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from fusdash.server.accounts import Accounts
from tests.browser import driver
from tests.browser.conftest import PATIENCE_MS
from tests.browser.proxy import LARGEST_BODY, tls_proxy
from tests.live_server import PASSWORD, LiveServer

# Browsers take every name under .localhost for this machine.
HOST, PREFIX = "lab.localhost", "/tools/fus"


def sign_in(page, password):
    page.get_by_label("User name").fill("ada")
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the proxy's certificate")
def test_a_lab_works_behind_a_tls_proxy_under_a_prefix(browser, tmp_path):
    np.save(tmp_path / "scan.npy", np.random.default_rng(0).gamma(9, size=(200, 32, 32)))
    assert (tmp_path / "scan.npy").stat().st_size > LARGEST_BODY
    with (
        LiveServer(tmp_path / "workspace", "--allowed-host", HOST, "--url-prefix", PREFIX) as server,
        tls_proxy(server.port, PREFIX, tmp_path) as port,
        browser.new_context(ignore_https_errors=True) as context,
    ):
        url, page, failures = f"https://{HOST}:{port}{PREFIX}", context.new_page(), set()
        context.set_default_timeout(PATIENCE_MS)
        page.on("response", lambda answer: answer.status >= 400 and failures.add(answer.status))
        page.on("pageerror", lambda error: failures.add(str(error)))
        page.goto(url)
        expect(page.get_by_text("No accounts yet")).to_be_visible()

        server.add_user("ada")
        page.reload()
        sign_in(page, PASSWORD)
        expect(page.get_by_role("button", name="Sign out ada")).to_be_visible()
        (cookie,) = context.cookies()
        assert (cookie["secure"], cookie["httpOnly"], cookie["path"]) == (True, True, PREFIX)
        assert driver.import_files(page, url, [tmp_path / "scan.npy"], rate=2).startswith(url)

        Accounts(server.workspace).set_password("ada", "another password")
        page.get_by_role("link", name="Storage").click()
        sign_in(page, "another password")
        expect(page.get_by_role("heading", name="Storage")).to_be_visible()

        page.get_by_role("button", name="Sign out ada").click()
        page.wait_for_url(f"{url}/login")
        page.goto(f"{url}/storage")
        expect(page).to_have_url(re.compile("/login"))
        assert failures == {413, 401}  # The proxy's limit on a chunk, and the ended session.
