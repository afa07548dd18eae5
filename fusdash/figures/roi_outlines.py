"""The outlines of many ROIs on any sheet of a volume, quickly enough to follow a slider."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.model import Roi
from fusdash.numerics.spatial.regions import roi_weights


@dataclass(frozen=True, eq=False)
class RoiLabels:
    """ROIs of one colour that do not overlap, as one label image."""

    color: str
    labels: np.ndarray  # flat: 1 + the ROI's index, or 0. One more 0 at the end stands for a sheet's gaps


_recent: deque[tuple[Sequence[Roi], tuple[int, ...], list[RoiLabels]]] = deque(maxlen=4)


def roi_labels(rois: Sequence[Roi], shape: tuple[int, ...]) -> list[RoiLabels]:
    """Remembered by the identity of `rois`: even to hash the voxels of an atlas takes too long."""
    for known, known_shape, images in tuple(_recent):
        if known is rois and known_shape == shape:
            return images
    images = []
    for number, roi in enumerate(rois, start=1):
        voxels = np.flatnonzero(roi_weights(roi, shape) > 0)
        image = next((one for one in images if one.color == roi.color and not one.labels[voxels].any()), None)
        if image is None:
            image = RoiLabels(roi.color, np.zeros(math.prod(shape) + 1, np.min_scalar_type(len(rois))))
            images.append(image)
        image.labels[voxels] = number
    _recent.append((rois, shape, images))
    return images


def rois_at(rois: Sequence[Roi], shape: tuple[int, ...], voxel: Sequence[int]) -> list[Roi]:
    index = np.ravel_multi_index(tuple(voxel), shape)
    return [rois[n - 1] for n in sorted(int(image.labels[index]) for image in roi_labels(rois, shape)) if n]
