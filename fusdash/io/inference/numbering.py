"""What the numbers in the names of files say about how the files belong together."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from fusdash.io.contents import Contents, stem
from fusdash.io.faults import listing

Mode = Literal["frames", "time", "planes"]
# By the word before the number that differs between the files' names.
MODES: dict[str, Mode] = {
    **dict.fromkeys(("part", "pt", "segment", "seg", "block", "split", "chunk", "frames"), "time"),
    **dict.fromkeys(("pose", "plane", "slice", "chunk-"), "planes"),
}
SEPARATE = re.compile(r"(sub|subj|subject|mouse|rat|animal|run|ses|session|day|exp|roi|mask|label)-?")


def numbering(files: Sequence[Contents]) -> tuple[str, list[int]]:
    """The word before the first number that differs between the names, and each file's number there."""
    names = [re.split(r"(\d+)", stem(file.path).lower()) for file in files]
    if len(set(map(len, names))) == 1:
        for place in range(1, len(names[0]), 2):
            if len({name[place] for name in names}) > 1:
                word = re.search(r"([a-z]*)([-_ .]*)$", names[0][place - 1])
                suffix = "-" if word and word[0] == "chunk-" else ""  # BIDS' own name for a pose
                return (word[1] if word else "") + suffix, [int(name[place]) for name in names]
    return "", []


def missing_numbers(files: Sequence[Contents]) -> str:
    numbers = numbering(files)[1]
    steps = np.diff(np.array(numbers, dtype=float))
    if len(steps) < 2 or steps.min() <= 0 or np.mean(steps == steps.min()) < 0.5:
        return ""
    gaps = [f"{a} and {b}" for a, b in itertools.pairwise(numbers) if b - a > steps.min()]
    if not gaps:
        return ""
    return f"The files' numbers skip between {listing(gaps, 4)}. Check that no file is missing."
