"""Affine transforms as numbers that a person can adjust, and transforms that fit landmarks."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from fusdash.numerics.spatial.resampling import volume_shape

Kind = Literal["rigid", "similarity", "affine"]
_UPPER = np.triu_indices(3, 1)


@dataclass(frozen=True)
class Pose:
    """x' = R(angles) diag(scales) H(shears) x + shift, on the axes (plane, depth, lateral) in mm."""

    shift_mm: tuple[float, ...] = (0.0, 0.0, 0.0)
    angles_deg: tuple[float, ...] = (0.0, 0.0, 0.0)  # about each axis, so the first is within the plane
    scales: tuple[float, ...] = (1.0, 1.0, 1.0)  # a negative last one mirrors left and right
    shears: tuple[float, ...] = (0.0, 0.0, 0.0)  # the upper triangle of H

    @property
    def matrix(self) -> np.ndarray:
        shear, matrix = np.eye(3), np.eye(4)
        shear[_UPPER] = self.shears
        matrix[:3, :3] = Rotation.from_euler("xyz", self.angles_deg, degrees=True).as_matrix() * self.scales
        matrix[:3, :3] @= shear
        matrix[:3, 3] = self.shift_mm
        return matrix

    @classmethod
    def of(cls, matrix: np.ndarray) -> Pose:
        turn, stretch = np.linalg.qr(matrix[:3, :3])
        signs = np.sign(np.diag(stretch)) * (1, 1, np.sign(np.linalg.det(matrix)))
        scales = np.diag(stretch) * signs
        with warnings.catch_warnings(action="ignore"):  # In gimbal lock any of the equal answers will do.
            angles = Rotation.from_matrix(turn * signs).as_euler("xyz", degrees=True)
        shears = (stretch / np.diag(stretch)[:, None])[_UPPER]
        return cls(*(tuple(part.tolist()) for part in (matrix[:3, 3], angles, scales, shears)))


def centred(shape: Sequence[int], voxel_mm: Sequence[float] | np.ndarray) -> np.ndarray:
    """From (plane, depth, lateral) indices to mm from the middle of the image, along its own axes."""
    matrix = np.diag([*voxel_mm, 1.0])
    matrix[:3, 3] = -(np.array(volume_shape(shape)) - 1) / 2 * voxel_mm
    return matrix


def fit_landmarks(points: np.ndarray, goals: np.ndarray, kind: Kind) -> np.ndarray:
    """The 4 x 4 transform that takes `points` (n, 3) nearest to `goals`, in the least-squares sense.

    What the landmarks leave open stays as it is: one pair shifts, and pairs on one plane stay on it.
    Rigid and similarity transforms are those of Umeyama (1991).
    """
    start, end = points - points.mean(axis=0), goals - goals.mean(axis=0)
    spread = (start**2).sum()
    linear = np.eye(3)
    if spread > 0 and end.any():
        # A slight pull towards no rotation settles the axes that the points do not span.
        left, strengths, right = np.linalg.svd(end.T @ start + 1e-9 * spread * np.eye(3))
        signs = np.array([1, 1, np.linalg.det(left @ right)])
        linear = left * signs @ right * (1 if kind == "rigid" else strengths @ signs / spread)
        if kind == "affine":
            linear += np.linalg.lstsq(start, end - start @ linear.T, rcond=0.05)[0].T
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, goals.mean(axis=0) - linear @ points.mean(axis=0)
    return matrix
