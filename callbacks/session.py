"""What a callback knows of its visitor: their part of the workspace, and values cached for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import flask

from fusdash._version import VERSION

if TYPE_CHECKING:
    from fusdash.workspace import UserSpace

T = TypeVar("T")


def current_space() -> UserSpace:
    return flask.g.space


def cached(recording_id: str, key: tuple[object, ...], compute: Callable[[], T]) -> T:
    """`compute()`, kept for this recording and its events. `key` holds ids and parameters, never arrays.

    Looking the recording up first means that a cached value is as private as its recording.
    """
    entry = current_space().recordings.entry(recording_id)
    name = repr((VERSION, entry.id, entry.revision, *key))
    value = flask.g.cache.get(name)
    if value is None:
        value = compute()
        flask.g.cache.set(name, value)
    return value
