"""The `fusdash` command."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence
from typing import Any

from fusdash._version import VERSION
from fusdash.commands import atlas, backup, inspect, run, serve, simulate, study, user
from fusdash.model import InputError


class _Parser(argparse.ArgumentParser):
    """Takes no shortened flags: a script that used one would break once a similar flag is added."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)


def main(arguments: Sequence[str] | None = None) -> int:
    # Piped on Windows, output has a code page that lacks many letters of users' names and of our messages.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = _Parser(prog="fusdash", description="A workbench for functional ultrasound.")
    parser.add_argument("--version", action="version", version=f"fusdash {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (serve, inspect, run, study, simulate, atlas, user, backup):
        command.add_parser(commands)
    options = parser.parse_args(arguments)
    try:
        return options.handler(options) or 0
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        return _fail(f"{error.strerror or error}{place}. Check the path, its permissions and the free space.")
    except MemoryError:
        return _fail("There is not enough memory. Crop the recording, or use a machine with more.")
    except KeyboardInterrupt:
        return 130


def _fail(message: str) -> int:
    print(f"fusdash: {message}", file=sys.stderr)
    return 2
