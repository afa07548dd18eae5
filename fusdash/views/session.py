"""What a page or a route knows of its visitor: their part of the workspace, and values cached for it."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

import flask

from fusdash._version import VERSION
from fusdash.model import InputError
from fusdash.workspace.errors import is_full_disk

if TYPE_CHECKING:
    from fusdash.workspace import UserSpace

T = TypeVar("T")
_log = logging.getLogger(__name__)


def current_space() -> UserSpace:
    return flask.g.space


def cached(
    recording_id: str, key: tuple[object, ...], compute: Callable[[], T], *, version: object = None
) -> T:
    """`compute()`, kept for this recording and its events. `key` holds ids and parameters, never arrays.

    Looking the recording up first means that a cached value is as private as its recording.
    With a `version` of all that it depends on, the value outlives other changes to the recording.
    """
    entry = current_space().recordings.entry(recording_id)
    name = repr((VERSION, entry.id, entry.revision if version is None else version, *key))
    value = flask.g.cache.get(name)
    if value is None:
        value = compute()
        flask.g.cache.set(name, value)
    return value


def prepare(work: Callable[[], object]) -> None:
    """Start on what the page will ask for once the browser has drawn it. That request reports any fault."""
    context = flask.current_app.app_context()
    context.g.space, context.g.cache = flask.g.space, flask.g.cache

    def run() -> None:
        with context, suppress(Exception):
            work()

    # Not a daemon: Python can crash if it exits while a thread is inside a compiled library.
    threading.Thread(target=run, name="fusdash-prepare", daemon=False).start()


def explain(error: Exception) -> str:
    """An error in a user's words. One that the user did not cause also goes to the log."""
    if isinstance(error, InputError):
        return str(error)
    _log.error("A page failed", exc_info=error)
    if is_full_disk(error):
        return "The disk is full, so this was not saved. Free some space and try again."
    return "Something went wrong in fusdash. Your data are safe. Try again; the server's log has the details."
