"""`fusdash run`: one method on one recording, without a browser."""

from __future__ import annotations

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from fusdash.commands.method_help import MethodHelp
from fusdash.commands.reading import add_reading_options, read_options
from fusdash.io import open_recording, write_recording
from fusdash.methods.base import Context, Mapper
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.methods.runner import run_method, run_transform
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError, Result


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="run a method on a recording",
        description="Run a method and write its result folder. A step such as clean writes recording.npz.",
        add_help=False,
    )
    add = parser.add_argument
    add("-h", "--help", action=MethodHelp, nargs=0, help="show this help; after METHOD, its parameters")
    add("method", metavar="METHOD", help=", ".join([*METHOD_MODULES, *TRANSFORM_MODULES]))
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter; can be repeated")
    add("--preset", metavar="NAME", help="published: the settings of the method's paper")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--previous", type=Path, metavar="DIR", help="the folder of an earlier result to build on")
    add(
        "--other-run",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a further run of the same animal, read with the same options; can be repeated",
    )
    add("--cache", type=Path, metavar="DIR", help="keep costly stages here, to resume or to try another rank")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this dask.distributed cluster")
    add_reading_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    values = dict(map(name_and_value, options.set))
    resolve_parameters(find_operation(options.method), values, options.preset)
    require_folder(options.out)
    new_recording = options.out / "recording.npz"
    if options.method in TRANSFORM_MODULES and new_recording.resolve() in map(Path.resolve, options.files):
        raise InputError(
            f"The new recording would replace its original, {new_recording}. Give another --out."
        )
    recording = open_recording(options.files, read_options(options), search=True)
    others = tuple(open_recording([path], read_options(options), search=True) for path in options.other_run)
    previous = Result.open(options.previous) if options.previous else None
    with mapper_for(options.scheduler) as mapper:
        context = Context(
            seed=options.seed,
            progress=show_progress,
            cache_dir=options.cache,
            map=mapper,
            previous=previous,
            other_runs=others,
        )
        try:
            if options.method in TRANSFORM_MODULES:
                made = run_transform(options.method, recording, values, context)
                options.out.mkdir(parents=True, exist_ok=True)
                written = write_recording(made, new_recording)
                report, warnings = [*made.steps, *map(str, written)], made.notes
            else:
                result = run_method(options.method, recording, values, options.preset, context)
                report, warnings = [result.headline, str(result.save(options.out))], tuple(result.warnings)
        finally:
            rewrite_line("")
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(*report, sep="\n")


def name_and_value(assignment: str) -> tuple[str, str]:
    name, equals, value = assignment.partition("=")
    if not equals:
        raise InputError(f"--set {assignment} gives no value. Write it as NAME=VALUE.")
    return name.strip(), value


def require_folder(out: Path) -> None:
    """Checked first, so that a long run is not lost to a bad path."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder.")


def mapper_for(scheduler: str | None) -> contextlib.AbstractContextManager[Mapper]:
    if scheduler is None:
        return contextlib.nullcontext(map)
    from fusdash.jobs.cluster import cluster_map

    return cluster_map(scheduler)


def show_progress(stage: str, fraction: float) -> None:
    rewrite_line(f"{fraction:4.0%} {stage}")


def rewrite_line(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{text[:78]:<78}\r", end="", file=sys.stderr, flush=True)
