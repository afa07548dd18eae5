"""Answers that the browser saves as a file."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable
from typing import IO

import flask
import pandas as pd
from flask import Response

from fusdash.model.spreadsheet import table_text


def send_table(stem: str, table: pd.DataFrame) -> Response:
    return send(f"{stem}.csv", table_text(table))


def send(name: str, content: str | bytes) -> Response:
    return _attachment(name, io.BytesIO(content.encode() if isinstance(content, str) else content))


def send_written(name: str, write: Callable[[IO[bytes]], None]) -> Response:
    """Through a temporary file, so that memory does not grow with size. Sending it closes and removes it."""
    file = tempfile.TemporaryFile(prefix="fusdash-")  # noqa: SIM115
    try:
        # On Windows this is a wrapper, which SciPy would take for a file name.
        write(getattr(file, "file", file))
    except BaseException:
        file.close()
        raise
    return _attachment(name, file)


def _attachment(name: str, file: IO[bytes]) -> Response:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    response = flask.send_file(file, as_attachment=True, download_name=name, conditional=False)
    response.content_length = size
    response.headers["Cache-Control"] = "no-store"
    return response
