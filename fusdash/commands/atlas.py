"""`fusdash atlas`: the atlases of this computer, or of a lab server."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusdash.model import InputError

if TYPE_CHECKING:
    from fusdash.model.atlas import Atlas

_DEMO = "demo"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "atlas",
        help="add, list or remove brain atlases",
        description="An atlas that you add serves --atlas, and all users of a server that you start.",
    )
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    add = actions.add_parser("add", help="add a BrainGlobe folder, or a label volume with its table of names")
    add.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help=f"the folder, the two files, or '{_DEMO}'"
    )
    add.add_argument("--names", type=Path, metavar="TABLE", help="the table of names, if it is not a PATH")
    add.add_argument("--name", help="what to call it; in a folder of several atlases, which to take")
    add.add_argument(
        "--orientation", metavar="asr", help="the side at which each axis starts, as in BrainGlobe"
    )
    add.add_argument("--voxel-mm", type=float, metavar="MM", help="where the file's voxel size is wrong")
    add.add_argument(
        "--bregma", type=float, nargs=3, metavar=("I", "J", "K"), help="its voxel, counted from 0"
    )
    remove = actions.add_parser("remove", help="remove one; placed recordings keep their ROIs and outlines")
    remove.add_argument("name")
    for action in (add, actions.add_parser("list", help="list their names"), remove):
        action.add_argument(
            "--workspace",
            type=Path,
            metavar="DIR",
            help="keep it in this workspace, shared and backed up with it",
        )
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    from fusdash.io.atlas import library
    from fusdash.workspace import Workspace

    shelf = options.workspace and Workspace(options.workspace).space().atlases
    match options.action:
        case "add":
            atlas = _read(options)
            if shelf:
                shelf.share(shelf.add(atlas))
            else:
                library.add_to_library(atlas)
            print(f"Added '{atlas.name}': {atlas.summary}.", *atlas.notes, sep="\n")
        case "remove":
            if shelf:
                shelf.delete(shelf.named(options.name).id)
            else:
                library.remove_from_library(options.name)
            print(f"Removed '{options.name}'.")
        case "list":
            if names := [entry.name for entry in shelf.list()] if shelf else library.library_names():
                print(*names, sep="\n")
            else:
                print("There are no atlases. Add one with: fusdash atlas add PATH", file=sys.stderr)


def _read(options: argparse.Namespace) -> Atlas:
    from dataclasses import replace

    from fusdash.io.atlas.reading import read_atlas
    from fusdash.simulate.volume import demo_atlas

    if options.name is not None and not (options.name.strip() and options.name.isprintable()):
        raise InputError("The name is empty or holds a line break. Give another.")
    if options.paths == [Path(_DEMO)] and not Path(_DEMO).exists():
        return replace(demo_atlas(), name=options.name or demo_atlas().name)
    return read_atlas(
        [*options.paths, *filter(None, [options.names])],
        name=options.name,
        orientation=options.orientation,
        voxel_mm=options.voxel_mm,
        bregma=options.bregma,
    )
