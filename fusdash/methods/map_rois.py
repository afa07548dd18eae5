"""ROIs from a result's map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import InputError
from fusdash.model.parts import Map
from fusdash.numerics.spatial.masks import blobs

MOST_BLOBS = 20
SMALLEST_BLOB = 5  # pixels


@dataclass(frozen=True)
class Selection:
    """Which pixels of a map to take: those of one class, or those beyond a threshold on one side of zero."""

    threshold: float = 0.0
    negative: bool = False
    class_index: int | None = None
    split: bool = False  # one ROI for each connected blob
    weighted: bool = False  # pixels count by the map's magnitude


def map_masks(part: Map, selection: Selection, name: str) -> dict[str, np.ndarray]:
    """Masks in the map's shape, by name: boolean, or weights up to 1. Of many areas, the highest stay."""
    if selection.class_index is not None:
        name = part.classes[selection.class_index] if selection.class_index < len(part.classes) else name
        strength, level = (part.values == selection.class_index).astype(float), 1.0
    else:
        values = np.nan_to_num(part.values.astype(float), nan=0, posinf=0, neginf=0)
        strength, level = -values if selection.negative else values, max(selection.threshold, 1e-300)
    if not (strength >= level).any():
        remedy = "Lower the threshold." if selection.class_index is None else "Choose another class."
        raise InputError(f"No pixel is selected, so there is no ROI to make. {remedy}")
    masks = blobs(strength, level, SMALLEST_BLOB, MOST_BLOBS) if selection.split else [strength >= level]
    if not masks:
        raise InputError(f"No connected area has {SMALLEST_BLOB} pixels or more. Lower the threshold.")
    if selection.weighted:
        masks = [mask * strength / strength[mask].max() for mask in masks]
    return {name if len(masks) == 1 else f"{name}, blob {i}": mask for i, mask in enumerate(masks, start=1)}
