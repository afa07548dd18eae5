"""`fusdash user`: the accounts of a shared server."""

from __future__ import annotations

import argparse
import getpass
import sys
from typing import Any

from fusdash.commands.serve import add_workspace_option
from fusdash.model import InputError

_ACTIONS = {
    "add": "make an account",
    "passwd": "set a new password, which ends the user's sessions",
    "remove": "remove an account; its data stay",
    "list": "list the accounts",
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "user",
        help="manage the accounts of a shared server",
        description="A password is asked for or, without a terminal, read from standard input.",
    )
    add_workspace_option(parser)
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    for action, summary in _ACTIONS.items():
        action_parser = actions.add_parser(action, help=summary, description=parser.description)
        if action != "list":
            action_parser.add_argument("name")
        add_workspace_option(action_parser)
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    from fusdash.server.accounts import Accounts, tidy_name
    from fusdash.server.settings import Settings
    from fusdash.workspace import Workspace

    folder = (Settings(options.workspace) if "workspace" in options else Settings()).workspace
    accounts = Accounts(folder)
    name = tidy_name(getattr(options, "name", ""))
    match options.action:
        case "add":
            accounts.require_free(name)
            password = _read_password(name)
            workspace = Workspace(folder)
            accounts.add(name, password)
            print(f"Added {name} to the workspace {folder}.")
            if accounts.names() == [name] and workspace.hand_over(name):
                print(f"What was stored before there were accounts now belongs to {name}.")
        case "passwd":
            accounts.require_known(name)
            accounts.set_password(name, _read_password(name))
            print(f"Changed the password of {name} and ended their sessions.")
        case "remove":
            accounts.require_known(name)
            accounts.remove(name)
            print(f"Removed {name}. Their data stay, and belong to whoever is next given that name.")
        case "list":
            names = accounts.names()
            if names:
                print(*names, sep="\n")
            else:
                print(f"{folder} has no accounts. Make one with: fusdash user add NAME", file=sys.stderr)


def _read_password(name: str) -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        password = getpass.getpass(f"New password for {name}: ")
        if getpass.getpass("Once more: ") != password:
            raise InputError("The two passwords differ, so nothing was changed. Try again.")
    except EOFError:
        raise InputError("No password was given, so nothing was changed. Try again.") from None
    return password
