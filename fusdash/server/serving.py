"""Runs the app and its job workers."""

from __future__ import annotations

import atexit
import errno
import ipaddress
import logging
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

import flask
import waitress
from threadpoolctl import threadpool_limits

from fusdash._version import VERSION
from fusdash.jobs.keeper import Keeper
from fusdash.model import InputError
from fusdash.server.accounts import Accounts
from fusdash.server.factory import MAX_REQUEST_BYTES, create_app, open_workspace
from fusdash.server.logs import start_logging
from fusdash.server.settings import Settings, is_loopback
from fusdash.server.warm_up import warming_up
from fusdash.workspace import Workspace
from fusdash.workspace.machine import usable_cores

_log = logging.getLogger(__name__)

_THREADS = 8
# A browser keeps six connections open. Windows can watch 512 at most.
_CONNECTIONS = 480
# A connection takes a socket and perhaps a temporary file. Each thread has two databases of three files open.
_FILES_A_CONNECTION, _OTHER_FILES = 2, 128


def serve(settings: Settings) -> None:
    """Serve until Ctrl-C or SIGTERM."""
    with _listen(settings.host, settings.port) as listener:
        server = waitress.create_server(
            wsgi_app(settings),
            sockets=[listener],
            ident="fusdash",
            threads=_THREADS,
            connection_limit=_connection_limit(),
            asyncore_use_poll=True,
            max_request_body_size=MAX_REQUEST_BYTES + 1,  # the first size that waitress refuses
            recv_bytes=2**18,
            clear_untrusted_proxy_headers=False,  # proxy.py and the guard judge them.
        )
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        _announce(settings, listener)
        # BLAS threads wait for one another, which is slow while a browser or a job holds their cores.
        with threadpool_limits(max(1, usable_cores() // 2)), warming_up():
            server.run()  # Returns on SystemExit and KeyboardInterrupt.
    _log.info("Stopping")


def wsgi_app(settings: Settings) -> flask.Flask:
    """The WSGI application, with job workers that last as long as this process."""
    workspace, accounts = open_workspace(settings), Accounts(settings.workspace)
    users = accounts.names()
    start_logging(workspace.root)
    _log.info("fusdash %s serves the workspace %s, with %d account(s)", VERSION, workspace.root, len(users))
    keeper = Keeper(workspace)
    keeper.start()
    atexit.register(keeper.stop)
    app = create_app(settings, workspace)
    if settings.demo:
        for user in users:
            _queue_demos(workspace, user)
        if not users:
            _queue_demos(workspace, None)
    if settings.is_shared and not users:
        _log.warning(
            'A login is required, and there is no account. Make one: fusdash user add NAME --workspace "%s"',
            workspace.root,
        )
    return app.server


def _queue_demos(workspace: Workspace, user: str | None) -> None:
    try:
        workspace.space(user).jobs.ensure_demos()
    except InputError as error:
        _log.warning("No demos for %s: %s", user or "the local user", error)


def _connection_limit() -> int:
    """Raises the limit on open files, which macOS sets to 256, or else accepts fewer connections."""
    if sys.platform == "win32":
        return _CONNECTIONS
    import resource

    wanted = _OTHER_FILES + _FILES_A_CONNECTION * _CONNECTIONS
    soft, hard = (
        wanted if limit == resource.RLIM_INFINITY else min(limit, wanted)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    if soft < hard:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            soft = hard
    return max(_THREADS, (soft - _OTHER_FILES) // _FILES_A_CONNECTION)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another fusdash. Stop that, or choose another --port."
            ) from None
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Check --host and --port."
        ) from None


def _announce(settings: Settings, listener: socket.socket) -> None:
    address, port = listener.getsockname()[:2]
    host = "localhost" if ipaddress.ip_address(address).is_unspecified else settings.host
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}{settings.url_prefix}/"
    print(f"fusdash is running at {url} (Ctrl-C stops it)", flush=True)
    if not is_loopback(address) and not settings.allowed_hosts:
        _log.warning("Open to the network on %s. Passwords travel in the clear without a TLS proxy.", address)
    if settings.open_browser:
        # A browser that runs in the terminal would not return.
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
