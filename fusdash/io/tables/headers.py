"""The names of a table's columns, from the rows above its data."""

from __future__ import annotations

import itertools
import re

from fusdash.io import names
from fusdash.io.tables.text import is_missing, without_apostrophe
from fusdash.io.units import time_unit

Row = tuple[int, list[str]]  # its line number and its cells
UNIT = re.compile(r"[(\[].*[)\]]|[mµu]?s|m?sec|min|a\.?u\.?|%|-|")


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[\t;,| ]", line)[0])


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    return (
        len(cells) if cells and cells[-1] else max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
    )


def header_names(above: list[Row], width: int) -> tuple[list[str] | None, list[int]]:
    """The names, and the lines that are no part of them. Titles are narrower than the table."""
    rows = [row for row in above if any(row[1])]
    titles, used = _names([cells for _, cells in rows], width)
    return titles and list(map(without_apostrophe, titles)), [line for line, _ in rows[: len(rows) - used]]


def _names(rows: list[list[str]], width: int) -> tuple[list[str] | None, int]:
    """The names, and how many of the last rows make them."""
    if not rows:
        return None, 0
    last = rows[-1][: filled_width(rows[-1])]
    if len(rows) > 1 and all(UNIT.fullmatch(cell) for cell in last):
        titles, used = _names(rows[:-1], width)
        units = (cell.strip("()[]") for cell in itertools.chain(last, itertools.repeat("")))
        timed = [
            f"{name} ({unit})" if time_unit(unit) else name
            for name, unit in zip(titles or (), units, strict=False)
        ]
        return (timed, used + 1) if titles else (None, 0)
    if is_comment(last[0]):  # as numpy.savetxt writes names
        last[0] = last[0].lstrip("#%/ ")
        last = last[1:] if not last[0] and len(last) > width else last
        if len(last) == width:
            return last, 1
        titles, used = _names(rows[:-1], width)
        return titles, used and used + 1
    if len(last) == 1 < width:
        # Below several rows of names, pandas writes the name of its index on a row of its own.
        levels = _levels(rows[:-1], width) if len(rows[-1]) == width else []
        return ([last[0], *_joined(levels)[1:]], len(levels) + 1) if len(levels) > 1 else (None, 0)
    levels = _levels(rows, width)
    is_grouped = any(len(set(level[1:])) < len(level[1:]) for level in levels)
    return (_joined(levels), len(levels)) if len(levels) > 1 and is_grouped else (last, 1)


def _levels(rows: list[list[str]], width: int) -> list[list[str]]:
    """The last rows that span the table, with a merged cell's name repeated over its columns."""

    def spans(cells: list[str]) -> bool:
        is_wide = filled_width(cells) == width or (
            len(cells) >= width and filled_width(cells) > max(2, width / 2)
        )
        return is_wide and filled_width(cells) <= width and not is_comment(cells[0])

    levels = [cells[:width] for cells in itertools.takewhile(spans, reversed(rows))][::-1]
    upper = [[cells[0], *itertools.accumulate(cells[1:], _or_left)] for cells in levels[:-1]]
    return upper + levels[-1:]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _joined(levels: list[list[str]]) -> list[str]:
    """One name from the levels of each column. A column of times keeps its plain name."""
    joined: list[str] = []
    for parts in zip(*levels, strict=True):
        plain = [part for part in parts if names.split_unit(part)[0] in names.TIME or names.is_stimulus(part)]
        is_plain = plain and (not joined or sum(map(bool, parts)) == 1 or plain[-1] == parts[-1])
        joined.append(plain[-1] if is_plain else " ".join(filter(None, parts)))
    return joined
