"""Regions of interest."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fusdash.model.errors import InputError

# Okabe and Ito's colour-blind-safe set, then Tol's; each shows on light and on dark.
PALETTE = (
    "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#D55E00", "#0072B2",
    "#999933", "#AA4499", "#44AA99", "#EE6677",
)  # fmt: skip

RoiShape = Literal["polygon", "rectangle", "ellipse", "pixels"]
_FEWEST_POINTS = {"polygon": 3, "rectangle": 2, "ellipse": 2, "pixels": 1}


@dataclass(frozen=True)
class Roi:
    """A region of interest: a named set of pixels.

    Parameters
    ----------
    name : str
    shape : str
        "polygon", "rectangle", "ellipse" or "pixels".
    points : sequence of tuple
        (row, column) pairs, with pixel centres at whole numbers: a polygon's vertices, two opposite
        corners of a rectangle or of an ellipse's box, or the pixels themselves. In a volume, pixels may
        be (plane, row, column).
    weights : sequence of float, optional
        One for each point of a "pixels" ROI. They make its time course a weighted mean.
    planes : sequence of int, optional
        The planes of a volume on which (row, column) points hold, counted from 0. The default is all.

    Examples
    --------
    >>> roi = fusdash.Roi("V1", "rectangle", ((5, 10), (12, 20)))
    """

    name: str
    shape: RoiShape
    points: tuple[tuple[float, ...], ...]
    color: str = PALETTE[0]
    weights: tuple[float, ...] | None = None
    id: str = field(default_factory=lambda: secrets.token_hex(6), compare=False)
    planes: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.shape not in _FEWEST_POINTS:
            raise InputError(f"ROI '{self.name}' has shape '{self.shape}'. Use {', '.join(_FEWEST_POINTS)}.")
        try:
            points = np.asarray(self.points, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        fewest = _FEWEST_POINTS[self.shape]
        sizes = (2, 3) if self.shape == "pixels" and not self.planes else (2,)
        if (
            points.ndim != 2
            or points.shape[1] not in sizes
            or len(points) < fewest
            or not np.isfinite(points).all()
        ):
            raise InputError(
                f"ROI '{self.name}' needs at least {fewest} (row, column) points. Draw it again."
            )
        object.__setattr__(self, "points", tuple(map(tuple, points.tolist())))
        object.__setattr__(self, "planes", tuple(sorted({int(plane) for plane in self.planes})))
        if self.weights is not None:
            weights = np.asarray(self.weights, dtype=float)
            if self.shape != "pixels" or weights.shape != (len(points),) or not (weights > 0).all():
                raise InputError(f"ROI '{self.name}' needs one positive weight for each pixel, or none.")
            object.__setattr__(self, "weights", tuple(weights.tolist()))

    @classmethod
    def from_mask(cls, name: str, mask: ArrayLike, color: str = PALETTE[0]) -> Roi:
        """Make an ROI of the pixels where a mask is positive.

        Parameters
        ----------
        name : str
        mask : array_like
            (depth, lateral), or (plane, depth, lateral). A mask of floats also gives the weights.

        Returns
        -------
        Roi
        """
        mask = np.asarray(mask)
        inside = mask > 0
        if mask.ndim not in (2, 3) or not inside.any():
            raise InputError(f"ROI '{name}' needs a (depth, lateral) mask with a positive pixel. Give one.")
        pixels = tuple(map(tuple, np.argwhere(inside).tolist()))
        weights = tuple(mask[inside].tolist()) if mask.dtype.kind == "f" else None
        return cls(name, "pixels", pixels, color, weights)


def next_color(rois: Sequence[Roi]) -> str:
    """The palette colour that `rois` use least."""
    used = [roi.color for roi in rois]
    return min(PALETTE, key=used.count)


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """`wanted`, numbered if it is taken: results name regions, so names must differ."""
    names = set(taken)
    name, number = wanted, 1
    while name in names:
        number += 1
        name = f"{wanted} {number}"
    return name


def with_added(rois: Sequence[Roi], new: Iterable[Roi]) -> list[Roi]:
    """`rois`, then `new` under fresh ids, with names and colours that tell them apart."""
    joined = list(rois)
    for roi in new:
        name = unused_name(roi.name, (known.name for known in joined))
        color = next_color(joined) if any(known.color == roi.color for known in joined) else roi.color
        joined.append(Roi(name, roi.shape, roi.points, color, roi.weights, planes=roi.planes))
    return joined
