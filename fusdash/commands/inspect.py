"""`fusdash inspect`: what a file holds."""

from __future__ import annotations

import argparse
import json
from typing import Any

from fusdash.commands.reading import add_reading_options, read_options
from fusdash.io import inspect_files


def add_parser(subparsers: Any) -> None:
    summary = "show what a file holds, what was inferred and why, and what is still needed"
    parser = subparsers.add_parser("inspect", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("--json", action="store_true", help="print JSON, for a program to read")
    add_reading_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    inspection = inspect_files(options.files, read_options(options), search=True)
    print(json.dumps(inspection.to_json(), indent=2) if options.json else inspection.to_text())
