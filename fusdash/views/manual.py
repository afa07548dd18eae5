"""The manual, as the Markdown files that ship with the package."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import fusdash

# The wheel holds docs/ inside the package, and a checkout beside it.
FOLDER = Path(fusdash.__path__[-1]) / "docs"
_CODE_OR_HEADING = re.compile(r"^```.*?^```|^(#{1,4}) ([^\n]+)", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Section:
    heading: str
    level: int  # 1 for the page's title
    text: str  # Markdown, from its heading to the next


def anchor(heading: str) -> str:
    """A heading's name in an address, as GitHub makes it, so that the manual's own links work in both."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


@cache
def pages() -> dict[str, list[Section]]:
    """Each page's sections, by its path without the suffix, such as "methods/btd"."""
    paths = {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in FOLDER.rglob("*.md")}
    return {name: _sections(paths[name].read_text(encoding="utf-8")) for name in sorted(paths)}


@cache
def parameters_section(operation: str) -> tuple[str, str]:
    """The page that describes a method or a transform, and the heading over its table of parameters."""
    found = (
        (name, section.heading)
        for name, sections in pages().items()
        for section in sections
        if f"<!-- parameters: {operation} -->" in section.text
    )
    # A group result is the one kind that no method's page describes.
    return next(found, ("studies", ""))


def search(words: str) -> list[tuple[str, Section]]:
    """The sections that hold all `words`, with their pages. Those with a word in the heading come first."""
    wanted = words.lower().split()
    found = [
        (name, section)
        for name, sections in pages().items()
        for section in sections
        if all(word in section.text.lower() for word in wanted)
    ]
    return sorted(found, key=lambda hit: -sum(word in hit[1].heading.lower() for word in wanted))


def _sections(text: str) -> list[Section]:
    headings = [found for found in _CODE_OR_HEADING.finditer(text) if found[1]]
    ends = [*(found.start() for found in headings[1:]), len(text)]
    return [
        Section(found[2].strip(), len(found[1]), text[found.start() : end])
        for found, end in zip(headings, ends, strict=False)
    ]
