"""Child processes that end with their parent, however it dies.

The parent holds the only writing end of the child's standard input, and the system closes it with the parent.
"""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any


def start_child(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Run a module of fusdash. It inherits no socket or lock, and does not hear Ctrl+C."""
    search_path = os.pathsep.join(folder or os.curdir for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"fusdash.{module}", *arguments],
        stdin=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": search_path, "PYTHONIOENCODING": "utf-8:backslashreplace"},
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        **options,
    )


def tell(child: subprocess.Popen[bytes], line: bytes) -> None:
    """Send the one line that a child waits for. That it has died shows in its exit status."""
    with suppress(OSError):
        if child.stdin:
            child.stdin.write(line + b"\n")
            child.stdin.flush()


def release(child: subprocess.Popen[bytes], patience_s: float = 0) -> None:
    """Let a child end, and kill it if it takes longer than this."""
    with suppress(OSError):
        if child.stdin:
            child.stdin.close()
    try:
        child.wait(patience_s)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def become_child() -> IO[bytes]:
    """Set up logging and signals in a child, and return the pipe from its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger("fusdash").setLevel(logging.INFO)
    # Moved aside, because on Windows loading a library hangs while a thread reads standard input.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def when_parent_ends(pipe: IO[bytes], action: Callable[[], object]) -> None:
    def watch() -> None:
        with suppress(OSError):
            while os.read(pipe.fileno(), 1):
                pass
        action()

    threading.Thread(target=watch, daemon=True).start()
