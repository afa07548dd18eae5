"""`fusdash simulate`: write a simulated recording."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from fusdash.io import write_recording
from fusdash.model import InputError

_KINDS = ("pdi", "two-stimuli", "durations", "compound", "volume", "running", "resting", "regions", "study")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="write a simulated recording",
        description="Write a simulated recording with its rate, stimulus, ROIs and planted truth.",
    )
    parser.add_argument("kind", choices=_KINDS)
    parser.add_argument(
        "out",
        type=Path,
        metavar="OUT",
        help="the file to write: .npz, or .nii for a stack; a folder for a study",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    from fusdash.simulate.demo import DEMOS
    from fusdash.simulate.regions import simulate_regions
    from fusdash.simulate.study import demo_study

    if options.seed < 0:
        raise InputError(f"The seed is {options.seed}. Give a whole number from 0 up.")
    if options.kind == "study":
        files = ((options.out / f"{member.name}.npz", made) for member, made in demo_study(options.seed))
    else:
        build = simulate_regions if options.kind == "regions" else DEMOS[options.kind].build
        files = ((path, build(options.seed)) for path in [options.out])
    for path, recording in files:
        print(*write_recording(recording, path), sep="\n")
