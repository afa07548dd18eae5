"""Which cell and struct arrays of a MAT file are opened. Scanners save huge ones beside the data."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

from fusdash.io import names
from fusdash.io.contents import Contents, leaf

UNOPENED = "a large cell or struct array, which is opened only if you name it"
_MOST_ELEMENTS = 256
_MOST_FIELDS = 4096
_MOST_VISITED = 1024  # within one variable, after which only its own fields are opened
_WANTED = {*names.ONSET, *names.DURATION, *names.LABEL, *names.REGION_NAMES, "behavior"}
_MOST_KNOWN = 20_000  # elements of one that only its name speaks for
_SMALLEST_IMAGE = 16


@dataclass(frozen=True)
class Selection:
    named: tuple[str, ...] = ()  # the variables that the user gave
    images: bool = False  # whether to look into the first element of the others, for images

    def opens(self, name: str, count: int, fields: int, visited: int) -> bool:
        """For a container of `count` elements, after `visited` entries of the same variable."""
        is_small = fields <= _MOST_FIELDS if count == 1 else count * fields <= _MOST_ELEMENTS
        if is_small and (visited <= _MOST_VISITED or (count == 1 and not re.search(r"[({]|\..*\.", name))):
            return True
        plain = re.sub(r"[({]\d+[)}]", "", name).lower()
        given = (
            re.sub(r"[({]\d+[)}]", "", each.rpartition(":")[2]).lower().replace("/", ".")
            for each in self.named
        )
        if any(f".{each}.".startswith(f".{plain}.") or f".{each}." in f".{plain}." for each in given):
            return True
        # Verasonics calls its sequence Event, and that is no stimulus.
        outer = name.partition(".")[0] if name.startswith("behavior") else name.rpartition(".")[2]
        is_known = leaf(outer.partition("(")[0]) in _WANTED or names.is_stimulus(outer.partition("(")[0])
        return is_known and outer != "Event" and count * fields <= _MOST_KNOWN


def holds_images(contents: Contents, first: int) -> bool:
    """Whether the arrays from the `first` on include an image or a table of series."""
    latest = itertools.islice(reversed(contents.arrays.values()), len(contents.arrays) - first)
    return any(len(array.long_axes) > 1 and array.size >= _SMALLEST_IMAGE for array in latest)
