"""The array that was chosen as the recording, with the files around it."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fusdash.io.contents import Contents
from fusdash.io.formats.sidecar import merged_sidecars
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.inference.variables import Variable, list_variables, named
from fusdash.io.options import ReadOptions
from fusdash.model.flips import Axis


@dataclass(eq=False)
class Source:
    files: Sequence[Contents]
    data: Variable
    options: ReadOptions
    log: Reasoning
    axes: tuple[str, ...] = ()
    planes: tuple[int, ...] = (0,)  # the stored numbers of those that are read, in spatial order
    flips: tuple[Axis, ...] = ()

    def __post_init__(self) -> None:
        describing = [file for file in self.files if file.role in (None, "parameters")]
        self.neighbours = [] if self.data.layout.complete else list_variables(describing)
        self.sidecar = merged_sidecars(self.files, self.data.file.path)

    @property
    def compound(self) -> bool:
        return self.data.array.dtype.kind == "c"

    @property
    def file_axes(self) -> tuple[str, ...]:
        return self.axes[self.data.layout.added_axes :]

    def length(self, axis: str) -> int:
        """The number of positions along the axes of this name."""
        return math.prod(n for name, n in zip(self.axes, self.data.array.shape, strict=True) if name == axis)

    @property
    def trial_frames(self) -> int | None:
        """The length of a trial or block, where there are several."""
        return self.length("time") if self.length("trial") > 1 else None

    def vectors(self, words: Collection[str]) -> list[Variable]:
        """The neighbouring vectors that are called by one of `words`."""
        return named([v for v in self.neighbours if len(v.array.long_axes) == 1], words, self.data)

    def scalars(self, words: Collection[str]) -> list[tuple[Variable, float]]:
        """Likewise the positive numbers, each with its value."""
        found = named([v for v in self.neighbours if v.array.size == 1], words, self.data)
        return [(v, value) for v in found if (value := v.file.number(v.name) or 0.0) > 0]
