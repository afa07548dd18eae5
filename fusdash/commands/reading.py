"""The flags that say how files are read, shared by `run` and `inspect`."""

from __future__ import annotations

import argparse
from pathlib import Path

from fusdash.io import ReadOptions


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="the file or files of one recording"
    )
    group = parser.add_argument_group("reading", "What is left out is taken from the files.")
    for name, field in ReadOptions.model_fields.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=f"{field.title}. {field.description}")


def read_options(options: argparse.Namespace) -> ReadOptions:
    return ReadOptions.checked(**{name: getattr(options, name) for name in ReadOptions.model_fields})
