"""Choosing the ROIs of a recording among its files and variables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fusdash.io.contents import Contents
from fusdash.io.inference.roles import file_named
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import find_variable, list_variables
from fusdash.io.options import NOTHING
from fusdash.io.rois.files import distinct_rois, rois_in
from fusdash.io.rois.label_images import Placement, holds_labels
from fusdash.io.rois.label_names import is_name_table, label_names
from fusdash.model import InputError, Roi
from fusdash.model.flips import flip_roi


def choose_rois(source: Source, frame_shape: tuple[int, ...]) -> tuple[Roi, ...] | None:
    """The ROIs, or None where no file or variable gives any."""
    files, wanted, log = source.files, source.options.rois, source.log
    if wanted == NOTHING:
        return ()
    if len(frame_shape) == 1:
        if wanted is not None:
            raise InputError("Region series have no image to place ROIs on. Leave the ROIs out.")
        return None
    place = _placement(source, (frame_shape[-2], frame_shape[-1]))
    if wanted is None:
        return _offered_rois(source, place)
    if file := file_named(files, wanted):
        return rois_in(file, place, log.notes, names=_names(source))
    if variable := find_variable(list_variables(files), wanted):
        return rois_in(variable.file, place, log.notes, variable.name, _names(source))
    raise InputError(f"There is no file or variable '{wanted}' to take ROIs from. Check its name.")


def _placement(source: Source, image_shape: tuple[int, int]) -> Placement:
    layout, options = source.data.layout, source.options
    stored = zip(source.axes, source.data.array.shape, strict=True)
    axes = [
        axis for axis, length in stored if axis in ("depth", "lateral") or (axis == "plane" and length > 1)
    ]
    return Placement(
        image_shape,
        plane=None if len(source.planes) > 1 else (options.plane or 1) - 1,
        plane_count=source.length("plane"),
        axes=tuple(dict.fromkeys(axes)),
        shared_layout="" if layout.axes is None else layout.name if options.axes else None,
        orientation=layout.orientation,
        is_nifti=layout.nifti_header is not None,
        flips=source.flips,
    )


def _offered_rois(source: Source, place: Placement) -> tuple[Roi, ...] | None:
    taken = source.data.file, file_named(source.files, source.options.roi_names)
    others = [file for file in source.files if file not in taken and not is_name_table(file)]
    files = [
        file
        for file in others
        if file.role == "rois" or ((file.role is None or file.table) and holds_labels(file, place))
    ]
    for file in files:
        file.role = "rois"
    if len(files) == 1:
        source.log.infer("rois", files[0].path.name, "it holds ROIs, or labels of the image's size")
    rois = [roi for file in files for roi in rois_in(file, place, source.log.notes, names=_names(source))]
    return distinct_rois(rois, recolor=len(files) > 1) if files else None


def _names(source: Source) -> dict[int, str]:
    wanted = source.options.roi_names
    if wanted == NOTHING:
        return {}
    tables: list[Contents | None] = [file for file in source.files if is_name_table(file)]
    if wanted is None and len(tables) != 1:
        return {}
    table = file_named(source.files, wanted) if wanted else tables[0]
    if table is None:
        raise InputError(f"There is no file '{wanted}' to take the names of ROIs from. Check its name.")
    table.role = "rois"
    return label_names(table, source.log.notes)


def stored_fields(source: Source) -> dict[str, Any]:
    """The further fields of fusdash's own file, fitted to the plane that is read and to any flip."""
    fields = dict(source.data.layout.extras)
    if "space" not in fields or not (shape := fields["space"].shape):
        return fields
    one_of_many = len(shape) == 3 and len(source.planes) == 1
    if one_of_many:
        shape = shape[1:]
        fields["rois"] = tuple(filter(None, (_on_plane(roi, source.planes[0]) for roi in fields["rois"])))
    if one_of_many or source.flips:
        fields["truth"] = None
    return fields | {"rois": tuple(flip_roi(roi, shape, source.flips) for roi in fields["rois"])}


def _on_plane(roi: Roi, plane: int) -> Roi | None:
    points = np.array(roi.points)
    if points.shape[1] == 2:
        return replace(roi, planes=()) if plane in (roi.planes or (plane,)) else None
    inside = points[:, 0] == plane
    weights = roi.weights and tuple(np.compress(inside, roi.weights))
    return replace(roi, points=points[inside, 1:].tolist(), weights=weights) if inside.any() else None
