"""ROIs from label images, masks, ImageJ and fusdash's own export."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout
from fusdash.io.detection import read_file
from fusdash.io.faults import listing, reading, shape_text
from fusdash.io.formats import imagej, sidecar
from fusdash.io.storage.arrays import StoredArray
from fusdash.model import InputError, Roi
from fusdash.model.errors import require_readable_format
from fusdash.model.roi import next_color, unused_name

FORMAT_VERSION = 1
ImageShape = tuple[int, int]
_LABEL_WORDS = re.compile(r"(?i)roi|mask|label|atlas|region|seg|parcel")


@dataclasses.dataclass(frozen=True)
class Placement:
    """The image that ROIs must fit, and which plane of how many it is."""

    image_shape: ImageShape
    plane: int = 0
    plane_count: int = 1
    lateral_first: bool = False  # in the recording's file
    named_layout: str | None = None  # the recording's, where its axes were named or inferred, not stated


def rois_json(rois: Sequence[Roi], image_shape: ImageShape) -> str:
    """The ROIs as a document that `read_rois` reads. Points are (row, column), counted from 0."""
    fields = ("name", "shape", "color", "points", "weights")
    entries = [{name: getattr(roi, name) for name in fields} for roi in rois]
    return json.dumps({"format": FORMAT_VERSION, "image_shape": list(map(int, image_shape)), "rois": entries})


def read_rois(path: str | os.PathLike[str], image_shape: ImageShape) -> tuple[Roi, ...]:
    """The ROIs in a label image (0 is background), in masks, an ImageJ file or fusdash's export."""
    return rois_in(read_file(Path(path)), Placement((int(image_shape[0]), int(image_shape[1]))), [])


def rois_in(
    contents: Contents, place: Placement, notes: list[str], variable: str | None = None
) -> tuple[Roi, ...]:
    """The ROIs of a file, or of one variable in it. What had to be assumed is added to `notes`."""
    with reading(contents.path):
        if contents.format == sidecar.ROI_FORMAT:
            return distinct_rois(_exported(contents.path, place.image_shape), recolor=False)
        if contents.format == imagej.FORMAT:
            rois = imagej.read_imagej(contents.path, place.image_shape)
            _require_inside(rois, place.image_shape)
        else:
            names = [variable] if variable else _label_variables(contents, place)
            rois = [roi for name in names for roi in _variable_rois(contents, name, place, notes)]
    if not rois:
        raise InputError(f"'{contents.path.name}' marks no pixel. Give labels above 0, and 0 for background.")
    return distinct_rois(rois, recolor=True)


def holds_labels(contents: Contents, place: Placement) -> bool:
    """Whether a file holds nothing but images of this size with a few whole numbers, 0 among them."""
    images = [array for array in contents.arrays.values() if len(array.long_axes) > 1]
    if not images or not all(_fits(array, place) and array.size <= limits.PIXELS for array in images):
        return False
    levels = np.unique(images[0].values())
    return 1 < len(levels) <= limits.ROIS and levels[0] == 0 and np.array_equal(levels, np.rint(levels))


def distinct_rois(rois: Sequence[Roi], recolor: bool) -> tuple[Roi, ...]:
    limits.require_within(len(rois), limits.ROIS, "ROIs", "Keep the regions that you need.")
    result: list[Roi] = []
    for roi in rois:
        name = unused_name(roi.name, (other.name for other in result))
        result.append(dataclasses.replace(roi, name=name, color=next_color(result) if recolor else roi.color))
    return tuple(result)


def _exported(path: Path, image_shape: ImageShape) -> list[Roi]:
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


def _fits(array: StoredArray, place: Placement) -> bool:
    lengths, wanted = list(array.long_axes), [length for length in place.image_shape if length > 1]
    enough = all(lengths.count(length) >= wanted.count(length) for length in wanted)
    return enough and len(lengths) <= len(wanted) + 1 and array.dtype.kind != "c"


def _label_variables(contents: Contents, place: Placement) -> list[str]:
    names = [name for name, array in contents.arrays.items() if _fits(array, place)]
    if not names:
        found = [shape_text(a.long_axes) for a in contents.arrays.values() if len(a.long_axes) > 1]
        raise InputError(
            f"'{contents.path.name}' holds no label image of {shape_text(place.image_shape)} pixels "
            f"(depth x lateral){f', only {listing(found, 3)}' if found else ''}. Give one of that size."
        )
    return [name for name in names if _LABEL_WORDS.search(name)] or names


def _variable_rois(contents: Contents, name: str, place: Placement, notes: list[str]) -> list[Roi]:
    array, title = contents.arrays[name], name.rpartition(".")[2]
    if not _fits(array, place):
        raise InputError(
            f"'{name}' is {shape_text(array.shape)}. Give labels of {shape_text(place.image_shape)}."
        )
    layout = contents.layouts.get(name, Layout())
    images = _images(array, layout, place, notes)
    if images.shape[1] == images.shape[2]:
        images = _oriented(images, layout, place, notes)
    if len(images) == place.plane_count:
        images = images[[place.plane]]
    limits.require_within(len(images), limits.ROIS, f"masks in '{name}'")
    if len(images) == 1:
        return _image_rois(images[0], title, contents.path)
    if any(len(np.unique(image[image > 0])) > 1 for image in images):
        raise InputError(
            f"'{contents.path.name}' has labels for {len(images)} planes. Save this plane's alone."
        )
    return [
        Roi.from_mask(f"{title}_{i + 1}", image > 0) for i, image in enumerate(images) if (image > 0).any()
    ]


def _images(array: StoredArray, layout: Layout, place: Placement, notes: list[str]) -> np.ndarray:
    """The array as (image, depth, lateral)."""
    values, shape = array.values(), place.image_shape
    if layout.axes and {"depth", "lateral"} <= set(layout.axes):
        values = np.moveaxis(values, [layout.axes.index("depth"), layout.axes.index("lateral")], [-2, -1])
        if values.shape[-2:] == shape:
            return values.reshape(-1, *shape)
    if 1 in shape:
        return values.reshape(-1, *shape)
    values = np.squeeze(values)
    options = [values[None]] if values.ndim == 2 else [np.moveaxis(values, axis, 0) for axis in (0, 2, 1)]
    for images in options:
        if images.shape[1:] == shape:
            return images
    notes.append("The label image is stored as (lateral, depth), and was transposed to fit.")
    return next(images for images in options if images.shape[1:] == shape[::-1]).swapaxes(1, 2)


def _oriented(images: np.ndarray, layout: Layout, place: Placement, notes: list[str]) -> np.ndarray:
    """Square images fit both ways round, so those stored like the recording take its order of axes."""
    axes = layout.axes or ()
    stated = {"depth", "lateral"} <= set(axes)
    if (stated and axes.index("lateral") < axes.index("depth")) == place.lateral_first:
        return images
    if place.named_layout == (layout.name if stated else ""):
        notes.append("The label image is square, and was taken to have the recording's order of axes.")
        return images.swapaxes(1, 2)
    if not stated:
        notes.append(
            "The label image is square, and was taken as (depth, lateral). Check where the ROIs lie."
        )
    return images


def _image_rois(image: np.ndarray, title: str, path: Path) -> list[Roi]:
    image = np.where(np.isfinite(image), image, 0).astype(float)
    levels = np.unique(image[image > 0])
    if len(levels) == 1:
        return [Roi.from_mask(title, image > 0)]
    if image.min() >= 0 and image.max() <= 1 and len(levels):
        return [Roi.from_mask(title, image)]
    # A scaled NIfTI gives back labels such as 2.00003.
    if np.abs(image - np.rint(image)).max() > 0.01:
        raise InputError(
            f"'{path.name}' holds measurements, not labels. Give whole numbers, with 0 for background."
        )
    labels = np.rint(image)
    levels = np.unique(labels[labels > 0])
    limits.require_within(len(levels), limits.ROIS, f"labels in '{path.name}'", "Give a label image.")
    return [Roi.from_mask(f"region_{level:.0f}", labels == level) for level in levels]
