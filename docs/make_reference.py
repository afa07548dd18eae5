"""The Python reference, from the NumPy-style docstrings of the public names."""

from __future__ import annotations

import inspect
import re
from operator import attrgetter

import fusdash

PUBLIC = (
    "load", "run", "transform", "run_study", "Result", "Result.save", "Result.open", "Result.plot",
    "Recording", "Events", "Regressor", "Roi", "Roi.from_mask", "InputError",
)  # fmt: skip
_HEAD = """# Python reference

These names are public, and stay in every release. Everything in a submodule is private.
[Command line and Python](scripting.md) shows them at work. This page is made from their docstrings.
"""


def reference() -> str:
    return "\n".join([_HEAD, *map(_entry, PUBLIC)])


def _entry(name: str) -> str:
    summary, *sections = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(attrgetter(name)(fusdash)) or "", flags=re.M
    )
    blocks = [f"## {name}", summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        blocks += [f"**{title}**", _code(body) if title == "Examples" else _items(body)]
    return "\n\n".join(blocks) + "\n"


def _code(body: str) -> str:
    return "```python\n" + re.sub(r"^(>>>|\.\.\.) ?", "", body.strip(), flags=re.M) + "\n```"


def _items(body: str) -> str:
    items = []
    for head, text in re.findall(r"^(\S.*)\n?((?:^ .*\n?)*)", body, flags=re.M):
        name, _, kind = head.partition(" : ")
        items.append(f"- `{name}`{f' ({kind})' * bool(kind)}{': ' * bool(text)}{' '.join(text.split())}")
    return "\n".join(items)
