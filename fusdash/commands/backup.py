"""`fusdash backup`: a copy of the workspace."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from fusdash.commands.serve import add_workspace_option
from fusdash.server.settings import default_workspace


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "backup",
        help="copy the workspace, even while it is served",
        description="The copy is a workspace too. To restore it, serve it or move it into place.",
    )
    parser.add_argument("target", type=Path, metavar="NEW_DIR")
    add_workspace_option(parser)
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    from fusdash.workspace.backup import back_up

    root = getattr(options, "workspace", None) or default_workspace()
    back_up(root, options.target)
    print(f"Copied the workspace {root} to {options.target}.")
