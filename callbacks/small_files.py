"""Files that arrive whole inside a callback: events and ROIs."""

from __future__ import annotations

import base64
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dash import set_props
from werkzeug.utils import secure_filename


@contextmanager
def received_file(upload: str, contents: str, name: str) -> Iterator[Path]:
    """What the `small_upload` with the id `upload` sent, as a file that exists inside the block."""
    # Cleared, so that choosing the same file again counts.
    set_props(upload, {"contents": None})
    with tempfile.TemporaryDirectory(prefix="fusdash-") as folder:
        path = Path(folder) / (secure_filename(name)[-100:] or "upload")
        path.write_bytes(base64.b64decode(contents.partition(",")[2]))
        yield path
