"""Stands before every route. A request gets a part of the workspace here or nowhere."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from urllib.parse import quote

import flask
from flask import request
from flask.typing import ResponseReturnValue

from fusdash.server.accounts import Accounts
from fusdash.server.settings import Settings, is_loopback, split_host
from fusdash.workspace import Workspace

_log = logging.getLogger(__name__)

HEALTH_ENDPOINT = "healthz"
_ASSETS_ENDPOINT = "_dash_assets.static"
# Dash serves every page from these two.
_PAGE_ENDPOINTS = frozenset({"/", "/<path:path>"})
_OPEN_ENDPOINTS = frozenset({"login.form", "login.sign_in", "login.sign_out", _ASSETS_ENDPOINT})
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


@dataclass(frozen=True)
class Guard:
    settings: Settings
    accounts: Accounts
    workspace: Workspace

    def admit(self) -> ResponseReturnValue | None:
        """Refuse the request, or set `flask.g.user` and, for a known visitor, `flask.g.space`."""
        if not self._host_is_ours():
            _log.warning("Refused the host name %r", request.headers.get("Host"))
            flask.abort(400, "This server does not answer to that name. Start it with --allowed-host NAME.")
        if not self._origin_is_ours():
            _log.warning("Refused a request from the site %r", request.headers.get("Origin"))
            flask.abort(
                403, "This request came from another site. If that is your proxy, use --allowed-host."
            )
        if request.endpoint == HEALTH_ENDPOINT:
            return None
        flask.g.user = self.accounts.user_of(flask.session)
        if flask.g.user or not self._needs_login():
            flask.g.space = self.workspace.space(flask.g.user)
            return None
        if request.endpoint in _OPEN_ENDPOINTS:
            return None
        if request.endpoint in _PAGE_ENDPOINTS:
            query = request.query_string.decode(errors="replace")
            wanted = quote(request.script_root + request.path) + (f"?{query}" if query else "")
            return flask.redirect(flask.url_for("login.form", next=wanted))
        flask.abort(401, "Sign in first.")

    def _needs_login(self) -> bool:
        # The settings alone cannot tell: another WSGI server or a proxy may have opened us to the network.
        is_local = is_loopback(request.remote_addr or "") and not any(
            header in request.headers for header in _PROXY_HEADERS
        )
        return self.settings.is_shared or not is_local or bool(self.accounts.names())

    def _host_is_ours(self) -> bool:
        name, _ = split_host(request.headers.get("Host", ""))
        if is_loopback(name) or name in (*self.settings.allowed_hosts, self.settings.host):
            return True
        # On a network with no names given, any will do: a page under a foreign name gets no session cookie.
        return bool(name) and not self.settings.allowed_hosts and not is_loopback(self.settings.host)

    def _origin_is_ours(self) -> bool:
        writes = request.method not in ("GET", "HEAD", "OPTIONS")
        if writes and request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            return False
        if "Origin" not in request.headers:
            return True
        name, port = split_host(request.headers["Origin"].partition("://")[2])
        host, host_port = split_host(request.headers["Host"])
        if (name, port) == (host, host_port):
            return True
        # A proxy may drop the port from Host, or put its upstream's address there.
        rewritten = host_port is None or host != name or (port is None and host_port in ("80", "443"))
        return name in self.settings.allowed_hosts and rewritten
