"""The ROIs in a file of any kind, and the document in which fusdash exports them."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.companions import PathLike
from fusdash.io.contents import Contents
from fusdash.io.detection import read_file
from fusdash.io.faults import reading, shape_text
from fusdash.io.formats import imagej, sidecar
from fusdash.io.options import SPATIAL_AXES
from fusdash.io.rois.label_images import ImageShape, Placement, label_rois
from fusdash.io.rois.label_names import label_names
from fusdash.model import InputError, Roi, Space
from fusdash.model.errors import require_readable_format
from fusdash.model.flips import flip_roi
from fusdash.model.roi import next_color, unused_name

FORMAT_VERSION = 1


def rois_json(rois: Sequence[Roi], image_shape: Sequence[int]) -> str:
    """The ROIs as a document that `read_rois` reads. Points are ([plane,] row, column), counted from 0."""
    fields = ("name", "shape", "color", "points", "weights", *(["planes"] if len(image_shape) == 3 else []))
    entries = [{name: getattr(roi, name) for name in fields} for roi in rois]
    return json.dumps({"format": FORMAT_VERSION, "image_shape": list(map(int, image_shape)), "rois": entries})


def read_rois(
    path: PathLike, space: Space | Sequence[int], names: PathLike | None = None
) -> tuple[tuple[Roi, ...], list[str]]:
    """The ROIs in a label image, masks, an ImageJ file or fusdash's export, and notes on what was assumed.

    `space` is the recording's, or just its shape. `names` is a table that names the labels.
    """
    space = space if isinstance(space, Space) else Space(tuple(map(int, space)))
    contents, notes = read_file(Path(path)), list[str]()
    place = Placement((space.shape[-2], space.shape[-1]), None if space.is_volume else 0, space.plane_count)
    if space.nifti and contents.format.startswith("NIfTI"):
        # Labels that were drawn on the recording's file run as that file does.
        stored = [SPATIAL_AXES[axis] for axis in space.nifti.axes if axis or space.is_volume]
        flips = [axis for axis, flipped in zip(SPATIAL_AXES, space.nifti.flipped, strict=True) if flipped]
        flips = [axis for axis in flips if axis in stored]
        place = dataclasses.replace(place, axes=tuple(stored), is_nifti=True, flips=tuple(flips))
    elif space.is_volume:
        place = dataclasses.replace(place, axes=SPATIAL_AXES, shared_layout="")
    titles = label_names(read_file(Path(names)), notes) if names else {}
    return rois_in(contents, place, notes, names=titles), notes


def rois_in(
    contents: Contents,
    place: Placement,
    notes: list[str],
    variable: str | None = None,
    names: Mapping[int, str] | None = None,
) -> tuple[Roi, ...]:
    """The ROIs of a file, or of one variable in it. What had to be assumed is added to `notes`."""
    contents.used.add(contents.path.name)
    with reading(contents.path):
        if contents.format == sidecar.ROI_FORMAT:
            if place.flips:
                notes.append(f"The images were flipped, and the ROIs of '{contents.path.name}' were not.")
            return distinct_rois(_exported(contents.path, place.shape), recolor=False)
        if contents.format == imagej.FORMAT:
            rois = imagej.read_imagej(contents.path, place.shape, notes)
            _require_inside(rois, place.image_shape)
        else:
            rois = label_rois(contents, place, notes, variable, names or {})
    if not rois:
        raise InputError(f"'{contents.path.name}' marks no pixel. Give 0 for background, and other labels.")
    return distinct_rois([flip_roi(roi, place.shape, place.flips) for roi in rois], recolor=True)


def distinct_rois(rois: Sequence[Roi], recolor: bool) -> tuple[Roi, ...]:
    limits.require_within(len(rois), limits.ROIS, "ROIs", "Keep the regions that you need.")
    result: list[Roi] = []
    for roi in rois:
        name = unused_name(roi.name, (other.name for other in result))
        result.append(dataclasses.replace(roi, name=name, color=next_color(result) if recolor else roi.color))
    return tuple(result)


def _exported(path: Path, image_shape: tuple[int, ...]) -> list[Roi]:
    document = sidecar.read_document(path)
    require_readable_format(document.get("format"), FORMAT_VERSION, f"'{path.name}'")
    if tuple(document["image_shape"]) != image_shape:
        raise InputError(
            f"The ROIs in '{path.name}' were drawn on {shape_text(document['image_shape'])} pixels, but this "
            f"recording has {shape_text(image_shape)}. Draw them again on this recording."
        )
    rois: list[Roi] = []
    for entry in document["rois"]:
        rois.append(sidecar.roi_from_entry(entry, next_color(rois)))
        limits.require_within(len(rois), limits.ROIS, f"ROIs in '{path.name}'")
    return rois


def _require_inside(rois: Sequence[Roi], image_shape: ImageShape) -> None:
    for roi in rois:
        if (np.min(roi.points, axis=0) >= np.subtract(image_shape, 0.5)).any():
            raise InputError(
                f"ROI '{roi.name}' lies outside the image of {shape_text(image_shape)} pixels. "
                "Draw it on an image of this size."
            )
