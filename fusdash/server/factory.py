"""Puts the Dash app together."""

from __future__ import annotations

import mimetypes
from pathlib import Path

import flask
from dash import Dash

from fusdash import callbacks, layouts
from fusdash.callbacks.feedback import on_error
from fusdash.layouts.shell import shell
from fusdash.server import downloads, frames, login, studies, uploads
from fusdash.server.accounts import Accounts
from fusdash.server.cache import create_cache
from fusdash.server.guard import HEALTH_ENDPOINT, Guard
from fusdash.server.logs import log_slow_requests
from fusdash.server.proxy import behind_proxy
from fusdash.server.responses import add_security_headers, answer_error
from fusdash.server.settings import Settings
from fusdash.workspace import Limits, Workspace

# Four times an upload's chunk. Whole files never come in one request.
MAX_REQUEST_BYTES = 32 * 2**20

# Every route of these is behind the guard, and reaches stored things through `flask.g.space`.
_BLUEPRINTS = [
    downloads.routes,
    frames.routes,
    studies.routes,
    uploads.routes,
]

# Inline, since browsers ask for a linked icon again whenever a page changes its address.
_ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E"
    "%3Crect width='16' height='16' rx='4' fill='%230b6a8a'/%3E"
    "%3Cpath d='M2 12c3 0 2-8 4.5-8s2 8 7.5 8' fill='none' stroke='white' stroke-width='1.5'/%3E%3C/svg%3E"
)
_INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="{icon}">{%css%}</head>
<body>{%app_entry%}{%config%}{%scripts%}{%renderer%}</body>
</html>"""


def create_app(settings: Settings, workspace: Workspace | None = None) -> Dash:
    """The app, without job workers. `app.server` is its WSGI application."""
    server = _create_server(settings, workspace or open_workspace(settings))
    app = Dash(
        "fusdash",
        server=server,  # type: ignore[arg-type]
        title="fusdash",
        update_title=None,
        index_string=_INDEX.replace("{icon}", _ICON),
        # Beside layouts/, both in a checkout and in the wheel.
        assets_folder=str(Path(layouts.__file__).parents[1] / "assets"),
        routes_pathname_prefix="/",
        requests_pathname_prefix=f"{settings.url_prefix}/",
        suppress_callback_exceptions=True,
        on_error=on_error,
        add_log_handler=False,
        # Neither is used, and each would be a way in that the guard knows nothing of.
        shared_storage=None,
        enable_mcp=False,
    )
    app.enable_dev_tools(debug=False, dev_tools_ui=False, dev_tools_disable_version_check=True)
    app.layout = shell
    callbacks.register(app)
    add_security_headers(server, app.csp_hashes())
    return app


def open_workspace(settings: Settings) -> Workspace:
    limits = Limits(
        quota_bytes=_bytes(settings.quota_gb),
        job_seconds=settings.job_minutes and 60 * settings.job_minutes,
        job_memory_bytes=_bytes(settings.job_memory_gb),
        upload_expiry_s=3600 * settings.upload_expiry_hours,
    )
    return Workspace(
        settings.workspace,
        limits=limits,
        import_roots=settings.import_roots,
        workers=settings.workers,
        scheduler=settings.scheduler,
    )


def _bytes(gigabytes: float | None) -> int | None:
    return None if gigabytes is None else round(gigabytes * 1e9)


def _create_server(settings: Settings, workspace: Workspace) -> flask.Flask:
    # The Windows registry may call scripts plain text, which browsers then refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    server = flask.Flask("fusdash", static_folder=None)
    server.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    server.wsgi_app = behind_proxy(server.wsgi_app, settings)  # type: ignore[assignment]
    server.register_error_handler(Exception, answer_error)
    log_slow_requests(server)

    accounts = Accounts(settings.workspace)
    server.before_request(Guard(settings, accounts, workspace).admit)
    cache = create_cache(server, settings.workspace / "cache", round(settings.cache_gb * 1e9))
    server.before_request(lambda: setattr(flask.g, "cache", cache))

    server.add_url_rule("/healthz", HEALTH_ENDPOINT, lambda: flask.Response("ok", mimetype="text/plain"))
    login.install(server, accounts)
    for blueprint in _BLUEPRINTS:
        server.register_blueprint(blueprint)
    return server
