"""Makes a request that came through a reverse proxy look like a direct one."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from fusdash.server.settings import Settings


def behind_proxy(app: WSGIApplication, settings: Settings) -> WSGIApplication:
    """Serve `app` under the URL prefix, whether the proxy passes the prefix on or strips it."""

    def adapted(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if prefix := settings.url_prefix:
            path = environ.get("PATH_INFO", "")
            if f"{path}/".startswith(f"{prefix}/"):
                environ["PATH_INFO"] = path.removeprefix(prefix) or "/"
            environ["SCRIPT_NAME"] = prefix
        # Anyone may claim TLS: all that follows from it is a stricter cookie.
        claims = (environ.get("HTTP_X_FORWARDED_PROTO", ""), environ.get("HTTP_ORIGIN", ""))
        if any(claim.startswith("https") for claim in claims):
            environ["wsgi.url_scheme"] = "https"
        # Only the last address is the proxy's own word; the visitor wrote the rest.
        visitor = environ.get("HTTP_X_FORWARDED_FOR", "").rpartition(",")[2].strip()
        if settings.allowed_hosts and _address(visitor):
            peer = _address(environ.get("REMOTE_ADDR", ""))
            if peer and peer.is_private:
                environ["REMOTE_ADDR"] = visitor
        return app(environ, start_response)

    return adapted


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text.partition("%")[0])
    except ValueError:
        return None
