"""The atlas area of each voxel of a recording."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, repr=False)
class Anatomy:
    """It travels with a recording and its results, so that they name and outline areas without the atlas.

    The labels are packed into text, so that it compares by value and is stored as plain JSON.
    """

    shape: tuple[int, ...]  # ([plane,] depth, lateral)
    packed: str
    names: tuple[str, ...]  # of the labels 1, 2, ...: "VISp left"
    titles: tuple[str, ...]  # the same in full: "Primary visual area, left"

    @classmethod
    def pack(cls, labels: np.ndarray, names: Sequence[str], titles: Sequence[str]) -> Anatomy:
        packed = base64.b64encode(zlib.compress(labels.astype("<u2").tobytes())).decode()
        return cls(labels.shape, packed, tuple(names), tuple(titles))

    @cached_property
    def labels(self) -> np.ndarray:
        """0 outside the brain, and n in names[n - 1]."""
        return np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), "<u2").reshape(self.shape)

    def cropped(self, window: Sequence[slice | int]) -> Anatomy:
        return self.pack(self.labels[tuple(window)], self.names, self.titles)

    def title_at(self, index: Sequence[float]) -> str:
        """The area at ([plane,] depth, lateral); empty outside the brain or the image."""
        voxel = np.rint(index).astype(int)
        inside = ((voxel >= 0) & (voxel < self.shape)).all()
        return ("", *self.titles)[self.labels[tuple(voxel)] if inside else 0]

    def summary(self, weights: np.ndarray, most: int = 3) -> str:
        """The areas that hold most of a mask or of weights: "VISp left (62%), RSPd left (30%)"."""
        totals = np.bincount(self.labels.ravel(), np.nan_to_num(weights).ravel().astype(float))
        names = ("outside the brain", *self.names)
        order = [label for label in np.argsort(-totals)[:most] if totals[label] > 0.05 * totals.max()]
        return ", ".join(f"{names[label]} ({totals[label] / totals.sum():.0%})" for label in order)
