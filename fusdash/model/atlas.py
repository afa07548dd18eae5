"""A brain atlas: a volume of labels, and the hierarchy of structures that they name.

Positions in an atlas are (x, y, z) in mm from its origin, which is bregma where that is known. x runs to the
animal's right, y to anterior and z to dorsal, as in NIfTI, and the midline is x = 0.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusdash.model.errors import InputError


@dataclass(frozen=True)
class Structure:
    id: int  # its value in the file that the atlas came from
    acronym: str
    name: str
    parent: int | None = None  # an id


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlas:
    name: str
    labels: np.ndarray  # uint16, 3-D: 0 outside the brain, and n in structures[n - 1]
    structures: tuple[Structure, ...]
    affine: np.ndarray  # from the indices of `labels` to atlas mm
    has_bregma: bool = True  # if not, the origin is the top of the brain, halfway along it
    file_affine: np.ndarray | None = None  # from those indices to mm, as the file's header stated it
    notes: tuple[str, ...] = ()  # what reading had to assume

    @property
    def origin_name(self) -> str:
        return "bregma" if self.has_bregma else "the top centre of the brain"

    @property
    def summary(self) -> str:
        sizes = dict.fromkeys(f"{1000 * step:.0f}" for step in np.linalg.norm(self.affine[:3, :3], axis=0))
        return f"{len(self.structures)} regions, voxels of {' × '.join(sizes)} µm"

    @cached_property
    def bounds_mm(self) -> np.ndarray:
        """The lowest and the highest (x, y, z) of the volume's outer faces, (2, 3)."""
        corners = np.array(list(itertools.product(*((-0.5, size - 0.5) for size in self.labels.shape))))
        positions = corners @ self.affine[:3, :3].T + self.affine[:3, 3]
        return np.array([positions.min(axis=0), positions.max(axis=0)])

    @cached_property
    def lineages(self) -> tuple[tuple[int, ...], ...]:
        """For each label, the labels from the root of the hierarchy down to itself. Label 0 has none."""
        label_of = {structure.id: label for label, structure in enumerate(self.structures, start=1)}
        lineages: list[tuple[int, ...]] = [()]
        for structure in self.structures:
            line = [label_of[structure.id]]
            while (parent := self.structure(line[-1]).parent) in label_of:
                if label_of[parent] in line:
                    raise InputError(f"'{structure.name}' lies within itself. Correct the column of parents.")
                line.append(label_of[parent])
            lineages.append(tuple(reversed(line)))
        return tuple(lineages)

    @cached_property
    def area_labels(self) -> np.ndarray:
        """For each label, that of the area to name and outline: a layer is thinner than fUS resolves."""

        def area(line: tuple[int, ...]) -> int:
            whole = [label for label in line if "layer" not in self.structure(label).name.casefold()]
            return (whole or line or [0])[-1]

        return np.array([area(line) for line in self.lineages], np.uint16)

    def structure(self, label: int) -> Structure:
        return self.structures[label - 1]

    def find(self, text: str) -> int:
        """The label of the structure with this acronym or name. Case counts first: Allen has CM and cm."""
        exact, folded = self._labels_by_name
        if label := exact.get(text) or folded.get(text.casefold()):
            return label
        raise InputError(f"The atlas '{self.name}' has no region '{text}'. Give an acronym or a full name.")

    @cached_property
    def _labels_by_name(self) -> tuple[dict[str, int], dict[str, int]]:
        """Acronyms come last, so that they win over names."""
        numbered = list(enumerate(self.structures, start=1))
        exact = {s.name: label for label, s in numbered} | {s.acronym: label for label, s in numbered}
        return exact, {text.casefold(): label for text, label in exact.items()}

    def within(self, label: int) -> np.ndarray:
        """For each label, whether it is this structure or a part of it."""
        return np.array([label in line for line in self.lineages])
