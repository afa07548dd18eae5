"""Chunked, resumable uploads with offsets in the manner of tus. assets/upload.js is the other end."""

from __future__ import annotations

import logging
from typing import Any

import flask
from flask import request
from flask.typing import ResponseReturnValue

from fusdash.model import InputError
from fusdash.views.session import current_space
from fusdash.workspace import Upload, WrongOffset

_log = logging.getLogger(__name__)

routes = flask.Blueprint("uploads", __name__, url_prefix="/uploads")
_OFFSET = "Upload-Offset"


@routes.post("")
def create() -> ResponseReturnValue:
    try:
        files = [(file["name"], file["size"]) for file in request.get_json()["files"]]
    except (KeyError, TypeError):
        raise InputError('An upload starts with {"files": [{"name": ..., "size": ...}]}.') from None
    upload = current_space().uploads.create(files)
    user = flask.g.user or "The local user"
    _log.info("%s began upload %s: %d bytes in %d file(s)", user, upload.id, upload.size, len(files))
    return _progress(upload), 201, {"Location": flask.url_for(".status", upload_id=upload.id)}


@routes.get("/<upload_id>")
def status(upload_id: str) -> ResponseReturnValue:
    return _progress(current_space().uploads.status(upload_id))


@routes.patch("/<upload_id>/<int:index>")
def append(upload_id: str, index: int) -> ResponseReturnValue:
    offset = request.headers.get(_OFFSET, type=int)
    if offset is None:
        raise InputError(f"A chunk needs the header {_OFFSET}: the number of bytes sent before it.")
    try:
        reached = current_space().uploads.append(upload_id, index, offset, request.stream)
    except WrongOffset as error:
        return flask.Response(str(error), 409, {_OFFSET: str(error.offset)}, mimetype="text/plain")
    return "", 204, {_OFFSET: str(reached)}


@routes.delete("/<upload_id>")
def discard(upload_id: str) -> ResponseReturnValue:
    current_space().uploads.discard(upload_id)
    return "", 204


def _progress(upload: Upload) -> dict[str, Any]:
    return {"id": upload.id, "offsets": upload.offsets, "complete": upload.complete}
