"""Where the voxels of a recording lie, and when each plane was imaged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fusdash.model.anatomy import Anatomy
from fusdash.model.errors import InputError
from fusdash.model.nifti_geometry import NiftiGeometry

# 4 x 4, by rows. Tuples compare by value and are stored as plain JSON.
Affine = tuple[tuple[float, ...], ...]
Side = Literal["left", "right"]
# What an affine leads to. The last three are NIfTI's names; "image" has no orientation beyond the array's.
World = Literal["image", "scanner", "aligned", "template"]
_FEWEST_DENSE_PLANES = 8
_WIDEST_DENSE_STEP = 4  # in pixels: about the thickness of an image plane


def as_affine(matrix: ArrayLike) -> Affine:
    values = np.asarray(matrix, dtype=float)
    if values.shape != (4, 4) or not np.isfinite(values).all() or np.linalg.matrix_rank(values[:3, :3]) < 3:
        raise InputError("The voxels have no size along an axis. Give the pixel size, in mm.")
    return tuple(map(tuple, values.tolist()))


@dataclass(frozen=True)
class Grid:
    """The axes of one plane, as (depth, lateral) pairs in mm: pixel size, and the first pixel's centre."""

    pixel_mm: tuple[float, float]
    origin_mm: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Placement:
    """Where a recording lies in an atlas."""

    atlas: str  # its name
    affine: Affine  # from (plane, depth, lateral, 1) indices to mm right of, before and above bregma
    anatomy: Anatomy | None = None
    # From the same indices to those of a grid that the transform was defined on, and labels are read on.
    lattice: Affine | None = None

    def cropped(self, window: Sequence[slice], to_old: np.ndarray) -> Placement:
        anatomy = self.anatomy and self.anatomy.cropped(window)
        lattice = None if self.lattice is None else as_affine(self.lattice @ to_old)
        return Placement(self.atlas, as_affine(self.affine @ to_old), anatomy, lattice)


@dataclass(frozen=True)
class Space:
    """The geometry of a plane or a volume. In affines, a single plane counts as plane 0 of a volume."""

    shape: tuple[int, ...] = ()  # ([plane,] depth, lateral); empty for region series
    affine: Affine | None = None  # from (plane, depth, lateral, 1) indices to (x, y, z, 1) in mm, if known
    world: World = "image"
    plane_offsets_s: tuple[float, ...] = ()  # how long after a frame's time each plane was imaged
    first_column: Side | None = None  # the animal's side at lateral index 0, once the user has confirmed it
    placement: Placement | None = None
    nifti: NiftiGeometry | None = None  # the layout of the file that it was read from

    def __post_init__(self) -> None:
        if self.affine is not None:
            object.__setattr__(self, "affine", as_affine(self.affine))
        object.__setattr__(self, "plane_offsets_s", tuple(map(float, self.plane_offsets_s)))
        if self.shape and len(self.plane_offsets_s) not in (0, self.plane_count):
            raise InputError(
                f"There are {self.plane_count} planes and {len(self.plane_offsets_s)} plane times. "
                "Give one time for each plane."
            )

    @classmethod
    def from_grid(cls, grid: Grid | None, shape: Sequence[int] = (), plane_mm: float = 1.0) -> Space:
        """Axis-aligned voxels, with x along the lateral axis, y along depth and z across planes."""
        if grid is None:
            return cls(tuple(shape))
        (down, across), (top, left) = grid.pixel_mm, grid.origin_mm
        if not min(down, across) > 0:
            raise InputError("The pixel size is not positive. Give it in mm.")
        return cls(tuple(shape), ((0, 0, across, left), (0, down, 0, top), (plane_mm, 0, 0, 0), (0, 0, 0, 1)))

    @property
    def anatomy(self) -> Anatomy | None:
        return self.placement.anatomy if self.placement else None

    @property
    def is_volume(self) -> bool:
        return len(self.shape) == 3

    @property
    def is_dense(self) -> bool:
        """Whether the planes are many and close enough to be cut across, or to be moved as one body."""
        steps = self.voxel_mm
        is_close = steps is None or steps[0] <= _WIDEST_DENSE_STEP * steps[1:].max()
        return bool(self.plane_count >= _FEWEST_DENSE_PLANES and is_close)

    @property
    def plane_count(self) -> int:
        return self.shape[0] if self.is_volume else 1

    @property
    def offsets_s(self) -> np.ndarray:
        """Each plane's time offset (plane,); zeros where none is stated."""
        return np.array(self.plane_offsets_s or [0.0] * self.plane_count)

    @property
    def voxel_mm(self) -> np.ndarray | None:
        """The steps along (plane, depth, lateral)."""
        return None if self.affine is None else np.linalg.norm(np.array(self.affine)[:3, :3], axis=0)

    @property
    def grid(self) -> Grid | None:
        """The axes that figures draw: distances along the image's own axes, whatever its rotation."""
        if self.affine is None:
            return None
        matrix = np.array(self.affine)[:3]
        steps = np.linalg.norm(matrix[:, 1:3], axis=0)
        top, left = (matrix[:, 3] @ (matrix[:, 1:3] / steps)).tolist()
        return Grid((float(steps[0]), float(steps[1])), (top, left))

    def plane(self, index: int) -> Space:
        """One plane of a volume, in its place and with its time offset."""
        if not self.is_volume:
            return self
        slab = self.cropped((slice(index, index + 1), slice(None), slice(None)))
        placement = slab.placement and replace(
            slab.placement, anatomy=slab.anatomy and slab.anatomy.cropped([0])
        )
        return replace(slab, shape=self.shape[1:], placement=placement)

    def cropped(self, window: Sequence[slice]) -> Space:
        """The space of `image[window]`, with a slice for each axis. A step of -1 flips that axis."""
        kept = [range(length)[part] for length, part in zip(self.shape, window, strict=True)]
        planes, rows, columns = kept if self.is_volume else (range(1), *kept)
        to_old = np.diag([planes.step, rows.step, columns.step, 1.0])
        to_old[:3, 3] = planes.start, rows.start, columns.start
        opposite: dict[Side | None, Side] = {"left": "right", "right": "left"}
        return Space(
            shape=tuple(map(len, kept)),
            affine=None if self.affine is None else as_affine(self.affine @ to_old),
            world=self.world,
            plane_offsets_s=self.plane_offsets_s and tuple(self.offsets_s[planes]),
            first_column=self.first_column if columns.step > 0 else opposite.get(self.first_column),
            placement=self.placement and self.placement.cropped(window, to_old),
            nifti=self.nifti and self.nifti.reindexed(to_old),
        )
