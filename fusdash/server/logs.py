"""The server's log: on standard error, and in the workspace."""

from __future__ import annotations

import logging
import time
from logging.handlers import RotatingFileHandler
from pathlib import Path

import flask
from flask import request

_log = logging.getLogger(__name__)

_SLOW_S = 2


def start_logging(workspace: Path) -> None:
    folder = workspace / "logs"
    folder.mkdir(mode=0o700, exist_ok=True)
    file = RotatingFileHandler(folder / "server.log", maxBytes=5_000_000, backupCount=3, encoding="utf-8")
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(name)s: %(message)s", handlers=[logging.StreamHandler(), file]
    )
    logging.getLogger("fusdash").setLevel(logging.INFO)
    # waitress warns whenever a request waits for a thread, which one page load is enough to cause.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)


def log_slow_requests(server: flask.Flask) -> None:
    @server.before_request
    def start_clock() -> None:
        flask.g.started = time.monotonic()

    @server.teardown_request
    def stop_clock(_error: BaseException | None) -> None:
        seconds = time.monotonic() - flask.g.get("started", time.monotonic())
        if seconds > _SLOW_S:
            user = flask.g.get("user") or "a visitor"
            _log.info("%s %r took %.1f s for %s", request.method, request.path, seconds, user)
