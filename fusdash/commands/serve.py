"""`fusdash serve`: the dashboard."""

from __future__ import annotations

import argparse
import dataclasses
import math
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fusdash.server.settings import Settings


def add_parser(subparsers: Any) -> None:
    # An option that is left out stays out of the namespace, so that Settings alone holds the defaults.
    parser = subparsers.add_parser(
        "serve", help="serve the dashboard", argument_default=argparse.SUPPRESS, description="Serve fusdash."
    )
    _add_options(parser)
    parser.set_defaults(handler=_handle)


def parse_settings(arguments: Sequence[str]) -> Settings:
    parser = argparse.ArgumentParser(prog="fusdash serve", argument_default=argparse.SUPPRESS)
    _add_options(parser)
    return _settings(parser.parse_args(arguments))


def split_flags(text: str) -> list[str]:
    """The words of a command line. On Windows a backslash belongs to a path and escapes nothing."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", words.escape.replace(os.sep, "")
    return list(words)


def add_workspace_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workspace",
        type=Path,
        metavar="DIR",
        default=argparse.SUPPRESS,
        help="where everything is stored (default: FUSDASH_WORKSPACE, or your application data folder)",
    )


def _add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--demo", action="store_true", help="put the simulated recordings in the workspace")
    add("--host", metavar="H", help=f"address to listen on (default: {Settings.host}, this machine only)")
    add("--port", type=int, metavar="P", help=f"default: {Settings.port}; 0 picks a free one")
    add_workspace_option(parser)
    add(
        "--workers",
        type=_positive(int),
        metavar="N",
        help="analyses that run at once (default: 2 to 4, by cores)",
    )
    add(
        "--import-root",
        dest="import_roots",
        action="append",
        type=Path,
        metavar="DIR",
        help="a folder on the server that every user may import from; can be repeated",
    )
    add("--scheduler", metavar="ADDRESS", help="run jobs on this dask.distributed cluster")
    add("--no-browser", dest="open_browser", action="store_false", help="do not open a browser")

    add = parser.add_argument_group("sharing").add_argument
    add("--require-login", action="store_true", help="ask for a login even on this machine")
    add(
        "--allowed-host",
        dest="allowed_hosts",
        action="append",
        metavar="NAME",
        help="a name that users reach the server by, such as a proxy's; can be repeated; implies a login",
    )
    add("--url-prefix", metavar="PATH", help="serve under this path, such as /fusdash")

    limits = parser.add_argument_group("limits")
    for flag, meaning in {
        "--quota-gb": "disk space for each user (default: no limit)",
        "--job-minutes": "longest time for one job (default: no limit)",
        "--job-memory-gb": "most memory for one job (default: four fifths of the machine's)",
        "--upload-expiry-hours": f"when an idle upload is deleted (default: {Settings.upload_expiry_hours})",
        "--cache-gb": f"disk space for cached maps and traces (default: {Settings.cache_gb})",
    }.items():
        limits.add_argument(flag, type=_positive(float), metavar="X", help=meaning)


def _positive(kind: type) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not 0 < kind(text) < math.inf:
            raise argparse.ArgumentTypeError(f"give a number above 0, not {text}")
        return kind(text)

    return number


def _settings(options: argparse.Namespace) -> Settings:
    names = [field.name for field in dataclasses.fields(Settings)]
    return Settings(**{name: getattr(options, name) for name in names if name in options})


def _handle(options: argparse.Namespace) -> None:
    from fusdash.server.serving import serve

    serve(_settings(options))
