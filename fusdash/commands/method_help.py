"""`fusdash run METHOD --help`: what `--set` takes, from the method's parameter model."""

from __future__ import annotations

import argparse
import shutil
import textwrap
from typing import Any

from fusdash.methods.base import Operation
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.methods.settings import describe_settings
from fusdash.model.typed_lists import as_typed


class MethodHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, *_: Any) -> None:
        if options.method in METHOD_MODULES | TRANSFORM_MODULES:
            print(_describe(find_operation(options.method)))
        else:
            parser.print_help()
        parser.exit()


def _describe(operation: Operation) -> str:
    width = min(shutil.get_terminal_size().columns, 100) - 2
    lines = [
        *textwrap.wrap(f"{operation.title}. {operation.question}", width),
        "",
        "Parameters and defaults:",
    ]
    for setting in describe_settings(operation.parameters):
        lines.append(f"  --set {setting.name}={as_typed(setting.default)}")
        lines += textwrap.wrap(setting.meaning, width, initial_indent=" " * 8, subsequent_indent=" " * 8)
    presets = [f"--preset {name} is offered." for name in operation.presets]
    return "\n".join([*lines, "", " ".join([*presets, "For the other flags: fusdash run --help"])])
