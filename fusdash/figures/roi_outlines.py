"""The outlines of many ROIs on any sheet of a volume, quickly enough to follow a slider."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusdash.figures.geometry import to_axes
from fusdash.model import Grid, Roi
from fusdash.numerics.spatial.outlines import label_outlines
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


def outline_shape(labels: np.ndarray, grid: Grid | None, color: str, width: float) -> dict[str, Any]:
    """The borders in a label image (row, column) as one path. As a trace, each piece would be drawn apart."""
    ends = label_outlines(np.pad(labels, 1)).reshape(-1, 3, 2)[:, :2] - 1
    x, y = to_axes(ends[..., 0], ends[..., 1], grid)
    values, places = np.unique(np.stack([x, y], axis=-1), return_inverse=True)
    texts = np.array([f"{value:.6g}" for value in values.tolist()], object)[places.ravel()]
    path = "M%s,%sL%s,%s" * len(ends) % tuple(texts)
    return {"type": "path", "name": "outline", "path": path, "line": {"color": color, "width": width}}
