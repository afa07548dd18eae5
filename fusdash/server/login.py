"""Signing in and out."""

from __future__ import annotations

import hashlib
import logging
import math
import re

import flask
from flask import request
from flask.sessions import SecureCookieSessionInterface
from flask.typing import ResponseReturnValue

from fusdash.server.accounts import SESSION_LIFETIME_S, Accounts, tidy_name
from fusdash.server.throttle import Throttle

_log = logging.getLogger(__name__)

FREE_FAILURES_FOR_A_NAME = 5
FREE_FAILURES_FOR_AN_ADDRESS = 30
# Browsers read "//host" and "/\host" as another site, and drop tabs and line breaks first.
_LOCAL_PATH = re.compile(r"/(?!/)[^\\\x00-\x20]*")


class _Sessions(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: flask.Flask) -> bool:
        return request.is_secure

    def get_cookie_path(self, app: flask.Flask) -> str:
        return request.script_root or "/"


def install(server: flask.Flask, accounts: Accounts) -> None:
    key = accounts.secret_key()
    server.session_interface = _Sessions()
    server.config.update(
        SECRET_KEY=key,
        # Cookies ignore ports, so two workspaces served from one machine need two names.
        SESSION_COOKIE_NAME=f"fusdash-{hashlib.sha256(key.encode()).hexdigest()[:8]}",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_REFRESH_EACH_REQUEST=False,
        PERMANENT_SESSION_LIFETIME=SESSION_LIFETIME_S,
    )
    pages = _Login(accounts)
    routes = flask.Blueprint("login", __name__, template_folder="templates")
    routes.get("/login")(pages.form)
    routes.post("/login")(pages.sign_in)
    routes.post("/logout")(pages.sign_out)
    server.register_blueprint(routes)


class _Login:
    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._names = Throttle(FREE_FAILURES_FOR_A_NAME)
        self._addresses = Throttle(FREE_FAILURES_FOR_AN_ADDRESS)

    def form(self) -> ResponseReturnValue:
        return _go_on() if "space" in flask.g else self._page()

    def sign_in(self) -> ResponseReturnValue:
        name, address = tidy_name(request.form.get("username", ""))[:100], request.remote_addr
        # With the stamp in the key, a new password also lifts the wait.
        account = (name, self._accounts.stamp(name))
        # An unknown name may be a password typed into the wrong box.
        logged_name = name if account[1] else "an unknown user"
        wait = self._addresses.attempt(address)
        if not wait and (wait := self._names.attempt(account)):
            self._addresses.pardon(address)
        if wait:
            seconds = math.ceil(wait)
            _log.warning("Sign-in as %s from %s must wait %d s", logged_name, address, seconds)
            page = self._page(name, f"Too many failed attempts. Try again in {seconds} seconds.")
            return page, 429, {"Retry-After": str(seconds)}
        session = self._accounts.start_session(name, request.form.get("password", ""))
        if session is None:
            _log.warning("Failed sign-in as %s from %s", logged_name, address)
            return self._page(name, "That name and password do not match."), 401
        self._names.forget(account)
        self._addresses.pardon(address)
        flask.session.clear()
        flask.session.update(session)
        flask.session.permanent = True
        _log.info("%s signed in from %s", name, address)
        return _go_on()

    def sign_out(self) -> ResponseReturnValue:
        session = dict(flask.session)
        flask.session.clear()
        if flask.g.user:
            self._accounts.end_session(session)
            _log.info("%s signed out", flask.g.user)
        return flask.redirect(flask.url_for("login.form"), 303)

    def _page(self, name: str = "", error: str = "") -> str:
        has_accounts = bool(self._accounts.names())
        return flask.render_template("login.html", name=name, error=error, has_accounts=has_accounts)


def _go_on() -> ResponseReturnValue:
    home, wanted = f"{request.script_root}/", request.args.get("next", "")
    return flask.redirect(wanted if _LOCAL_PATH.fullmatch(wanted) and wanted.startswith(home) else home, 303)
