"""ROIs from label images and masks, whose axes have to be matched with the recording's."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Layout, stem
from fusdash.io.faults import listing, shape_text
from fusdash.io.storage.arrays import MemoryArray, StoredArray
from fusdash.model import InputError, Roi
from fusdash.model.flips import Axis

ImageShape = tuple[int, int]
_IMAGE_AXES = ("depth", "lateral")
_LABEL_WORDS = re.compile(r"(?i)roi|mask|label|atlas|region|seg|parcel")
_LABEL_ROUNDING = 0.01  # a scaled NIfTI gives back labels such as 2.00003
_CHECK = "Check where the ROIs lie."


@dataclass(frozen=True)
class Placement:
    """The image that ROIs must fit, and how the recording's own file stores it."""

    image_shape: ImageShape
    plane: int | None = 0  # in spatial order, from 0; None for a whole volume
    plane_count: int = 1
    axes: tuple[str, ...] = _IMAGE_AXES  # in the file's order, with "plane" for a volume
    # Labels of this layout ("" for plain arrays) share those axes, which were named or inferred.
    shared_layout: str | None = None
    orientation: str = ""
    is_nifti: bool = False
    flips: tuple[Axis, ...] = ()  # from the file's order to the recording's

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.plane_count, *self.image_shape) if self.plane is None else self.image_shape

    @property
    def stored_shape(self) -> tuple[int, ...]:
        lengths = dict(zip(_IMAGE_AXES, self.image_shape, strict=True), plane=self.plane_count)
        return tuple(lengths[axis] for axis in self.axes)


def holds_labels(contents: Contents, place: Placement) -> bool:
    """Whether a file holds nothing but images of this size with a few whole numbers, 0 among them."""
    images = [array for array in _arrays(contents).values() if len(array.long_axes) > 1]
    if not images or not all(_fits(array, place) and array.size <= limits.PIXELS for array in images):
        return False
    levels = np.unique(images[0].values())
    return 1 < len(levels) <= limits.ROIS and 0 in levels and np.array_equal(levels, np.rint(levels))


def label_rois(
    contents: Contents, place: Placement, notes: list[str], variable: str | None, names: Mapping[int, str]
) -> list[Roi]:
    """The ROIs in one variable, or in all that fit. What had to be assumed is added to `notes`."""
    variables = [variable] if variable else _label_variables(contents, place)
    contents.used.update(variables)
    for column in contents.table.all if contents.table else ():
        if (
            contents.table
            and contents.table.is_numeric(column)
            and (column or contents.table.header is None or contents.table.name(0))
        ):
            contents.table.mark(column, "label")
    return [roi for name in variables for roi in _variable_rois(contents, name, place, notes, names)]


def _arrays(contents: Contents) -> dict[str, StoredArray]:
    """The file's arrays. A table is one image, whose empty cells are background."""
    table = contents.table
    if table is None:
        return contents.arrays
    titles = table.header or []
    columns = [i for i in range(len(table.columns)) if table.is_numeric(i)]
    if titles and not titles[0]:  # pandas and R number the rows
        columns = [i for i in columns if i]
    if len(columns) < 2:
        return {}
    return {stem(contents.path): MemoryArray(np.column_stack([table.numbers(i) for i in columns]))}


def _layer_axes(lengths: tuple[int, ...], place: Placement) -> list[int]:
    """The axes that could count planes or masks, because the others fit the image one way round."""
    sides = sorted(side for side in place.image_shape if side > 1)
    return [axis for axis in range(len(lengths)) if sorted(lengths[:axis] + lengths[axis + 1 :]) == sides]


def _fits(array: StoredArray, place: Placement) -> bool:
    lengths = array.long_axes
    if len(lengths) == 4:
        return _mask_axis(lengths, place) is not None
    return array.dtype.kind != "c" and bool(_layer_axes(lengths, place) or _layer_axes((1, *lengths), place))


def _mask_axis(lengths: tuple[int, ...], place: Placement) -> int | None:
    """The axis that counts masks, where each is a volume."""
    volume = sorted((place.plane_count, *place.image_shape))
    return 3 if sorted(lengths[:3]) == volume else 0 if sorted(lengths[1:]) == volume else None


def _label_variables(contents: Contents, place: Placement) -> list[str]:
    arrays = _arrays(contents)
    names = [name for name, array in arrays.items() if _fits(array, place)]
    if not names:
        found = [shape_text(a.long_axes) for a in arrays.values() if len(a.long_axes) > 1]
        raise InputError(
            f"'{contents.path.name}' holds no label image of {shape_text(place.image_shape)} pixels "
            f"(depth x lateral){f', only {listing(found, 3)}' if found else ''}. Give one of that size."
        )
    return [name for name in names if _LABEL_WORDS.search(name)] or names


def _variable_rois(
    contents: Contents, name: str, place: Placement, notes: list[str], names: Mapping[int, str]
) -> list[Roi]:
    array, title = _arrays(contents)[name], name.rpartition(".")[2]
    layout = contents.layouts.get(name, Layout())
    if not _fits(array, place):
        raise InputError(f"'{name}' is {shape_text(array.shape)}. Give labels of {shape_text(place.shape)}.")
    planes = slice(None) if place.plane is None else place.plane
    if len(array.long_axes) == 4:
        volumes = np.moveaxis(np.squeeze(array.values()), _mask_axis(array.long_axes, place) or 0, 0)
        layers = [_images(MemoryArray(volume), layout, place, notes)[planes] for volume in volumes]
    else:
        images = _images(array, layout, place, notes)
        layers = [images[planes]] if len(images) == place.plane_count else list(images)
    limits.require_within(len(layers), limits.ROIS, f"masks in '{name}'")
    if len(layers) > 1 and any(len(_levels(layer)) > 1 for layer in layers):
        raise InputError(
            f"'{contents.path.name}' has labels for {len(layers)} planes, and the recording has "
            f"{place.plane_count}. Give labels of {shape_text(place.shape)}."
        )
    if layers[0].shape != place.shape:
        notes.append(f"'{contents.path.name}' has no axis of planes, so its ROIs lie on every plane.")
        layers = [np.broadcast_to(layer, place.shape) for layer in layers]
    if len(layers) == 1:
        return _image_rois(layers[0], title, contents.path.name, names, notes)
    masks = {i + 1: np.nan_to_num(layer) != 0 for i, layer in enumerate(layers)}
    if empty := [str(number) for number, mask in masks.items() if not mask.any()]:
        notes.append(
            f"These masks of '{contents.path.name}' mark no pixel, and were left out: {listing(empty)}."
        )
    return [Roi.from_mask(names.get(n, f"{title}_{n}"), mask) for n, mask in masks.items() if mask.any()]


def _levels(image: np.ndarray) -> np.ndarray:
    return np.unique(image[np.isfinite(image) & (image != 0)])


def _images(array: StoredArray, layout: Layout, place: Placement, notes: list[str]) -> np.ndarray:
    """The array as (layer, depth, lateral)."""
    if layout.orientation and place.orientation and layout.orientation != place.orientation:
        notes.append(
            f"The label image is oriented {layout.orientation} and the recording {place.orientation}, "
            f"but they were matched pixel by pixel. {_CHECK}"
        )
    stated = [axis for axis, n in zip(layout.axes or (), array.shape, strict=False) if n > 1]
    stated = stated if set(_IMAGE_AXES) <= set(stated) else []
    is_twin = place.is_nifti and layout.name == "NIfTI" and array.long_axes == place.stored_shape
    if is_twin and place.shared_layout is None:
        stated = list(place.axes)
    like_recording = place.shared_layout == (layout.name if stated else "")
    values = np.squeeze(array.values())
    if _layer_axes(values.shape, place):
        images = np.moveaxis(values, _layer_axis(values.shape, stated, like_recording, place, notes), 0)
    else:
        images = values[None]
    if 1 in place.image_shape:
        return images.reshape(-1, *place.image_shape)
    turned = _is_turned(images.shape[1:], stated, like_recording, place, notes)
    return images.swapaxes(1, 2) if turned else images


def _layer_axis(
    lengths: tuple[int, ...], stated: list[str], like_recording: bool, place: Placement, notes: list[str]
) -> int:
    """The axis that counts planes or masks. Shape alone does not tell where it is as long as a side."""
    possible = _layer_axes(lengths, place)
    if len(possible) == 1:
        return possible[0]
    own = [axis for axis in possible if stated and stated[axis] not in _IMAGE_AXES]
    lead = f"The labels are {shape_text(lengths)}, so their shape does not tell which axis counts the layers"
    if lengths == place.stored_shape and (like_recording or not own):
        notes.append(f"{lead}. They were taken to have the recording's order of axes. {_CHECK}")
        return place.axes.index("plane")
    if own:
        return own[0]
    ends = {0: lengths[1:], len(lengths) - 1: lengths[:-1]}
    upright = [axis for axis, rest in ends.items() if rest == place.image_shape]
    if len(upright) != 1:
        raise InputError(f"{lead}. Save one label image of this plane, or each mask as a variable.")
    notes.append(f"{lead}. It was taken to be the {'last' if upright[0] else 'first'}. {_CHECK}")
    return upright[0]


def _is_turned(
    shape: tuple[int, ...], stated: list[str], like_recording: bool, place: Placement, notes: list[str]
) -> bool:
    """Whether images of this shape are (lateral, depth). A square one fits both ways round."""
    says_turned, recording_turned = (
        bool(axes) and axes.index("lateral") < axes.index("depth") for axes in (stated, place.axes)
    )
    if shape[0] != shape[1]:
        if shape != place.image_shape and not says_turned:
            notes.append("The label image is stored as (lateral, depth), and was transposed to fit.")
        return shape != place.image_shape
    if says_turned != recording_turned and like_recording:
        notes.append("The label image is square, and was taken to have the recording's order of axes.")
        return recording_turned
    if recording_turned and not says_turned:
        notes.append(f"The label image is square, and was taken as (depth, lateral). {_CHECK}")
    return says_turned


def _image_rois(
    image: np.ndarray, title: str, file_name: str, names: Mapping[int, str], notes: list[str]
) -> list[Roi]:
    image = np.where(np.isfinite(image), image, 0).astype(float)
    levels = _levels(image)
    if len(levels) == 1:
        return [Roi.from_mask(names.get(round(levels[0]), title), image != 0)]
    if image.min() >= 0 and image.max() <= 1 and len(levels):
        return [Roi.from_mask(title, image)]
    labels = np.rint(image)
    if np.abs(image - labels).max() > _LABEL_ROUNDING:
        raise InputError(
            f"'{file_name}' holds measurements, not labels. Give whole numbers, with 0 for background."
        )
    numbers = [int(level) for level in _levels(labels)]
    limits.require_within(len(numbers), limits.ROIS, f"labels in '{file_name}'", "Give a label image.")
    if names and (nameless := [str(number) for number in numbers if number not in names]):
        notes.append(f"The table of names lacks these labels of '{file_name}': {listing(nameless)}.")
    if absent := [names[number] for number in sorted(names.keys() - {0, *numbers})]:
        notes.append(f"These names have no pixel in '{file_name}': {listing(absent)}.")
    return [Roi.from_mask(names.get(number, f"region_{number}"), labels == number) for number in numbers]
