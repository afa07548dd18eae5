"""A transform as the sliders and landmarks that lay a recording over an atlas or a reference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from fusdash.model import InputError, Space
from fusdash.model.atlas import Atlas
from fusdash.numerics.spatial.pose import Kind, Pose, centred, fit_landmarks
from fusdash.numerics.spatial.resampling import mapped

# The side of the animal at the left edge of the image. The last two are sagittal planes.
Edge = Literal["left", "right", "front", "back"]
_ALONG_ROWS: dict[Edge, tuple[int, int, int]] = {
    "left": (1, 0, 0), "right": (-1, 0, 0), "front": (0, -1, 0), "back": (0, 1, 0),
}  # fmt: skip
ASSUMED_PIXEL_MM = 0.1
# A pose's twelve numbers. Shifts are along the other's axes, and sizes are in percent.
NAMES = (
    "shift_0", "shift_1", "shift_2", "turn", "swing", "tilt",
    "spacing", "height", "width", "shear_0", "shear_1", "shear_2",
)  # fmt: skip
_UNITS = np.repeat([1, 1, 100, 1], 3)
Numbers = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Alignment:
    """An affine from a recording's indices to the other's mm, as `axes` @ pose @ `to_mm`."""

    to_mm: np.ndarray  # from indices to mm from the middle of the image
    axes: np.ndarray  # where the image's axes point when it is not turned, 4 x 4

    def affine(self, numbers: Numbers) -> np.ndarray:
        values = np.array([numbers[name] for name in NAMES], float) / _UNITS
        if not np.isfinite(values).all() or not values[6:9].all():
            raise InputError("A size is zero, or a value is missing. Move its slider.")
        shift, *rest = values.reshape(4, 3)
        return self.axes @ Pose(*map(tuple, (self.axes[:3, :3].T @ shift, *rest))).matrix @ self.to_mm

    def numbers(self, affine: np.ndarray) -> dict[str, float]:
        shift, *rest = astuple(Pose.of(self.axes.T @ affine @ np.linalg.inv(self.to_mm)))
        values = np.concatenate([self.axes[:3, :3] @ shift, *rest]) * _UNITS
        return dict(zip(NAMES, values.tolist(), strict=True))

    def with_landmarks(
        self, affine: np.ndarray, pairs: Sequence[Sequence[Sequence[float]]], kind: Kind
    ) -> np.ndarray:
        """`affine`, changed so that in each pair the voxel (second) meets the other's point (first)."""
        theirs, ours = np.array(pairs, float).transpose(1, 2, 0)
        from_mm = affine @ np.linalg.inv(self.to_mm)
        change = fit_landmarks(mapped(self.to_mm, ours).T, mapped(np.linalg.inv(from_mm), theirs).T, kind)
        return from_mm @ change @ self.to_mm


def atlas_alignment(space: Space, edge: Edge | None, reverse: bool) -> Alignment:
    """Coronal planes follow from front to back and sagittal ones from left to right, unless `reverse`."""
    along = _ALONG_ROWS[edge or "left"]
    across = np.array((0, -1, 0) if along[0] else (1, 0, 0)) * (-1 if reverse else 1)
    axes = np.eye(4)
    axes[:3, :3] = np.column_stack([across, (0, 0, -1), along])
    return Alignment(centred(space.shape, _voxel_mm(space)), axes)


def nearest_axes(affine: np.ndarray) -> tuple[Edge, bool]:
    """The arguments of `atlas_alignment` with which `affine` is turned least."""
    edge = max(_ALONG_ROWS, key=lambda name: affine[:3, 2] @ _ALONG_ROWS[name])
    return edge, bool(
        np.linalg.det(affine) * np.linalg.det(atlas_alignment(Space((1, 1)), edge, False).axes) < 0
    )


def first_guess(space: Space, atlas: Atlas) -> np.ndarray:
    """Coronal, on the midline and halfway along the atlas, with the probe just above it."""
    low, high = atlas.bounds_mm
    height_mm = space.shape[-2] * _voxel_mm(space)[1]
    affine = np.eye(4)
    affine[:3, 3] = np.round([0, (low[1] + high[1]) / 2, high[2] + 0.4 - height_mm / 2], 1)
    alignment = atlas_alignment(space, space.first_column, False)
    return affine @ alignment.axes @ alignment.to_mm


def _voxel_mm(space: Space) -> np.ndarray:
    return np.full(3, ASSUMED_PIXEL_MM) if space.voxel_mm is None else space.voxel_mm
