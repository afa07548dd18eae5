"""The `fusdash` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from fusdash._version import VERSION
from fusdash.commands import backup, inspect, run, serve, simulate, user
from fusdash.model import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="fusdash", description="A workbench for functional ultrasound.")
    parser.add_argument("--version", action="version", version=f"fusdash {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (serve, inspect, run, simulate, user, backup):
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
