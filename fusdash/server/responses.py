"""What all responses share: security headers, and errors in plain words."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import flask
from flask import request
from werkzeug.exceptions import HTTPException

from fusdash.model import InputError
from fusdash.views.session import explain
from fusdash.workspace import NoRoom, NotFound
from fusdash.workspace.errors import is_full_disk

_log = logging.getLogger(__name__)


def add_security_headers(server: flask.Flask, script_hashes: Sequence[str]) -> None:
    policy = (
        "default-src 'self'",
        " ".join(("script-src 'self'", *script_hashes)),
        "style-src 'self' 'unsafe-inline'",  # Dash's components and Plotly write their own styles.
        "img-src 'self' data: blob:",  # Plotly draws heatmaps and exports through these.
        "object-src 'none'",
        "base-uri 'none'",
        "form-action 'self'",
        "frame-ancestors 'none'",
    )
    headers = {
        "Content-Security-Policy": "; ".join(policy),
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "X-Frame-Options": "DENY",
    }

    @server.after_request
    def secure(response: flask.Response) -> flask.Response:
        response.headers.update(headers)
        # A caching proxy must never hand one user's data to the next. Plotly's 5 MB may be kept, and checked.
        is_library = request.path.startswith("/_dash-component-suites/")
        response.headers.setdefault("Cache-Control", "no-cache" if is_library else "no-store")
        response.cache_control.public = False
        response.cache_control.private = True
        return response


def answer_error(error: Exception) -> flask.Response:
    """Any error that a route raises, as plain text with a fitting status."""
    if isinstance(error, HTTPException):
        headers = [(name, value) for name, value in error.get_headers() if name != "Content-Type"]
        return flask.Response(error.description, error.code, headers, mimetype="text/plain")
    if isinstance(error, InputError):
        status = 404 if isinstance(error, NotFound) else 507 if isinstance(error, NoRoom) else 400
    else:
        status = 507 if is_full_disk(error) else 500
        _log.error("%s %r failed for %s", request.method, request.path, flask.g.get("user") or "a visitor")
    return flask.Response(explain(error), status, mimetype="text/plain")
