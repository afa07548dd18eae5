"""ImageJ's .roi files, and the zip in which its ROI manager saves several."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.storage.archives import open_archive, read_member
from fusdash.model import InputError, Roi

MAGIC = b"Iout"
FORMAT = "ImageJ ROIs"


def read_imagej(path: Path, shape: tuple[int, ...], notes: list[str]) -> list[Roi]:
    from roifile import ImagejRoi

    if zipfile.is_zipfile(path):
        with open_archive(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".roi")]
            names = [name for name in names if not name.startswith("__MACOSX")]
            limits.require_within(len(names), limits.ROIS, f"ROIs in '{path.name}'")
            stored = [(PurePosixPath(name).stem, read_member(archive, name)) for name in names]
    else:
        limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
        stored = [(path.stem, path.read_bytes())]
    rois = []
    for name, raw in stored:
        outline = ImagejRoi.frombytes(raw)
        roi = _roi(outline, name, (shape[-2], shape[-1]))
        if len(shape) == 3 and 1 <= outline.z_position <= shape[0]:
            roi = replace(roi, planes=(outline.z_position - 1,))
        elif len(shape) == 3:
            roi = replace(roi, planes=tuple(range(shape[0])))
            notes.append(f"ImageJ ROI '{roi.name}' names no plane of this volume, so it lies on every plane.")
        rois.append(roi)
    return rois


def _roi(stored: Any, file_name: str, image_shape: tuple[int, int]) -> Roi:
    """ImageJ has (x, y) with pixel corners at whole numbers; fusdash has (row, column) with centres there."""
    name, kind = stored.name or file_name, stored.roitype.name
    if stored.composite:
        from skimage.measure import grid_points_in_poly

        inside = np.zeros(image_shape, bool)
        for outline in stored.coordinates(multi=True):
            inside ^= grid_points_in_poly(image_shape, np.asarray(outline)[:, ::-1] - 0.5)
        return Roi.from_mask(name, inside)
    if kind in ("RECT", "OVAL"):
        corners = np.array([[stored.top, stored.left], [stored.bottom, stored.right]], dtype=float)
        if stored.subpixelrect:
            corners = np.cumsum([[stored.yd, stored.xd], [stored.heightd, stored.widthd]], axis=0)
        return Roi(name, "rectangle" if kind == "RECT" else "ellipse", tuple(corners - 0.5))
    if kind in ("POLYGON", "FREEHAND", "TRACED"):
        return Roi(name, "polygon", tuple(stored.coordinates()[:, ::-1] - 0.5))
    if kind == "POINT":
        return Roi(name, "pixels", tuple(np.rint(stored.coordinates()[:, ::-1])))
    raise InputError(f"ImageJ ROI '{name}' is a line and has no area. Use Edit > Selection > Line to Area.")
