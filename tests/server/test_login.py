import io
import logging
import os
import time
from pathlib import Path

import pytest

from fusdash.cli import main
from fusdash.server.accounts import SESSION_LIFETIME_S, Accounts
from fusdash.server.login import FREE_FAILURES_FOR_A_NAME, FREE_FAILURES_FOR_AN_ADDRESS
from fusdash.server.throttle import Throttle
from fusdash.workspace import Workspace, files
from tests.live_server import PASSWORD
from tests.server.conftest import sign_in
from tests.workspace.support import small_stack


@pytest.fixture
def site(make_site):
    return make_site(users=["ada", "bob"])


def is_signed_in(client):
    return client.get("/_dash-layout").status_code == 200


def with_copied_cookie(site, client):
    name = site.app.server.config["SESSION_COOKIE_NAME"]
    copy = site.client()
    copy.set_cookie(name, client.get_cookie(name).value)
    return copy


def test_signing_in_leads_to_the_page_that_was_wanted(site):
    client = site.client()
    form = client.get("/compare?results=a,b").location
    assert sign_in(client, " Ada ", path=form).location == "/compare?results=a,b"
    assert is_signed_in(client)


def test_signing_in_never_leads_to_another_site(site):
    for target in ("https://other.example/", "//other.example", "/\\other.example", "/\t/other.example"):
        assert sign_in(site.client(), "ada", query_string={"next": target}).location == "/"


def test_a_wrong_password_and_an_unknown_name_look_alike(site):
    client = site.client()
    wrong, unknown = sign_in(client, "ada", "not the password"), sign_in(client, "eve")
    assert wrong.status_code == unknown.status_code == 401
    assert wrong.text.replace('"ada"', '"eve"') == unknown.text
    assert not is_signed_in(client)
    assert "<b>" not in sign_in(client, '"><b>').text


def test_the_cookie_is_safe(site):
    plain = sign_in(site.client(), "ada").headers["Set-Cookie"]
    over_tls = sign_in(site.client(), "ada", headers={"X-Forwarded-Proto": "https"}).headers["Set-Cookie"]
    assert "HttpOnly" in plain
    assert "SameSite=Lax" in plain
    assert "; Secure" not in plain
    assert "; Secure" in over_tls


def test_a_new_password_ends_only_that_users_sessions(site):
    ada, bob = site.client("ada"), site.client("bob")
    site.accounts.set_password("ada", "another password")
    assert (is_signed_in(ada), is_signed_in(bob)) == (False, True)
    assert sign_in(ada, "ada").status_code == 401
    assert sign_in(ada, "ada", "another password").status_code == 303


def test_adding_a_removed_name_again_revives_no_session(site):
    ada = site.client("ada")
    site.accounts.remove("ada")
    assert not is_signed_in(ada)
    site.accounts.add("ada", PASSWORD)
    assert not is_signed_in(ada)


def test_signing_out_ends_copies_of_the_cookie_but_not_other_devices(site):
    laptop, phone = site.client("ada"), site.client("ada")
    copy = with_copied_cookie(site, laptop)
    assert is_signed_in(copy)
    laptop.post("/logout")
    assert [is_signed_in(client) for client in (laptop, copy, phone)] == [False, False, True]


def test_a_session_outlives_a_restart_but_not_the_key(site, make_site):
    ada = site.client("ada")
    assert is_signed_in(with_copied_cookie(make_site(), ada))
    cookie = ada.get_cookie(site.app.server.config["SESSION_COOKIE_NAME"]).value
    (site.settings.workspace / "accounts" / "secret-key").unlink()
    rekeyed = make_site()
    client = rekeyed.client()
    client.set_cookie(rekeyed.app.server.config["SESSION_COOKIE_NAME"], cookie)
    assert not is_signed_in(client)


def test_a_session_expires(site, monkeypatch):
    copy = with_copied_cookie(site, site.client("ada"))
    later = time.time() + SESSION_LIFETIME_S + 5
    monkeypatch.setattr(time, "time", lambda: later)
    assert not is_signed_in(copy)


def test_failures_throttle_that_name_until_it_gets_a_new_password(site):
    client = site.client()
    for number in range(FREE_FAILURES_FOR_A_NAME):
        elsewhere = {"REMOTE_ADDR": f"192.0.2.{number}"}
        assert sign_in(client, "ada", "a guess", environ_base=elsewhere).status_code == 401
    refused = sign_in(client, "ada")
    assert refused.status_code == 429
    assert int(refused.headers["Retry-After"]) > 0
    assert sign_in(client, "bob").status_code == 303
    site.accounts.set_password("ada", "another password")
    assert sign_in(client, "ada", "another password").status_code == 303


def test_failures_throttle_the_address_that_the_proxy_saw(make_site):
    client = make_site(users=["ada"], allowed_hosts=["fus.example"]).client()
    for number in range(FREE_FAILURES_FOR_AN_ADDRESS):
        sign_in(client, f"user{number}", headers={"X-Forwarded-For": f"198.51.100.{number}, 192.0.2.1"})
    assert sign_in(client, "ada", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 429
    assert sign_in(client, "ada", headers={"X-Forwarded-For": "192.0.2.2"}).status_code == 303


def test_good_logins_are_never_throttled(site):
    client = site.client()
    assert {sign_in(client, "ada").status_code for _ in range(FREE_FAILURES_FOR_AN_ADDRESS + 1)} == {303}


def test_the_wait_doubles_up_to_a_limit():
    now, waits = 0, []
    throttle = Throttle(1, lambda: now)
    for _ in range(7):
        assert throttle.attempt("key") == 0
        waits.append(throttle.attempt("key"))
        now += waits[-1]
    assert waits == [30, 60, 120, 240, 480, 900, 900]


def test_the_log_tells_of_sign_ins_and_holds_no_password(site, caplog):
    caplog.set_level(logging.INFO)
    sign_in(site.client(), PASSWORD, "typed into the wrong box")
    site.client("ada")
    assert "Failed sign-in" in caplog.text
    assert "ada signed in" in caplog.text
    assert PASSWORD not in caplog.text


def test_the_user_command(tmp_path, monkeypatch, capsys):
    def user(*arguments, password=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{password}\n"))
        return main(["user", *arguments, "--workspace", str(tmp_path)])

    assert user("add", "Ada", password=PASSWORD) == 0
    stored = tmp_path / "accounts" / "accounts.json"
    assert PASSWORD not in stored.read_text()
    assert "scrypt:32768" in stored.read_text()
    assert os.name == "nt" or stored.stat().st_mode & 0o077 == 0

    for mistake in (("add", "ada"), ("add", "../bob"), ("passwd", "bob"), ("remove", "bob")):
        assert user(*mistake, password=PASSWORD) == 2
    assert user("add", "bob", password="short") == 2
    capsys.readouterr()
    assert main(["user", "--workspace", str(tmp_path), "list"]) == 0
    assert capsys.readouterr().out == "ada\n"

    assert user("passwd", "ada", password="another password") == 0
    assert Accounts(tmp_path).start_session("ada", "another password")
    assert user("remove", "ada") == 0
    assert Accounts(tmp_path).names() == []


def test_only_the_first_account_takes_over_the_lone_users_data(tmp_path, monkeypatch):
    workspace = Workspace(tmp_path)
    workspace.space().recordings.add(small_stack())
    for name in ("ada", "bob"):
        monkeypatch.setattr("sys.stdin", io.StringIO(PASSWORD))
        assert main(["user", "add", name, "--workspace", str(tmp_path)]) == 0
    assert [workspace.space(user).recordings.count() for user in (None, "ada", "bob")] == [0, 1, 0]


def test_an_account_changes_while_a_request_has_the_file_open_as_on_windows(site, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def replace_once_closed(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(files, "_PAUSES_S", (0, 0))
    monkeypatch.setattr(Path, "replace", replace_once_closed)
    site.accounts.remove("bob")
    assert (site.accounts.names(), refusals) == (["ada"], [])
