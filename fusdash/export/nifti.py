"""Maps and recordings as NIfTI with a sidecar."""

from __future__ import annotations

import json
import math
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from fusdash.export.arrays import write_zip
from fusdash.export.names import file_stem
from fusdash.figures.parts import find_component
from fusdash.io import write_maps_nifti, write_recording
from fusdash.io.nifti_headers import from_file_indices, upright_geometry
from fusdash.model import InputError, Recording, Result
from fusdash.model.codec import plain
from fusdash.model.parts import Map

_SIDECAR_FORMAT = 1


def write_maps_zip(result: Result, maps: Sequence[Map], file: IO[bytes]) -> None:
    """One NIfTI file and sidecar for each map, not thresholded, and the vessels to lay them over.

    A file for each, since some programs take any further axis for time.
    """
    if not maps:
        raise InputError("This result has no maps. Download its tables instead.")
    origin = result.origin
    maps = list(maps)
    if origin.background is not None:
        maps.append(Map(title="Vessels", values=origin.background, label="Background"))
    if anatomy := origin.space.anatomy:
        classes = ("Outside the brain", *anatomy.titles)
        maps.append(Map(title="Atlas areas", values=anatomy.labels, label="Area", classes=classes))
    with tempfile.TemporaryDirectory(prefix="fusdash-") as scratch:
        for number, part in enumerate(maps, start=1):
            component = find_component(result, part.component)
            title = f"{component.title}: {part.title}" if component else part.title
            name = f"{number:02d}_{file_stem(title)}"
            write_maps_nifti(part.values, origin.space, Path(scratch) / f"{name}.nii.gz")
            sidecar = json.dumps(plain(_sidecar(result, part, title)), indent=2)
            (Path(scratch) / f"{name}.json").write_text(sidecar, encoding="utf-8")
        write_zip(Path(scratch), file)


def write_recording_zip(recording: Recording, file: IO[bytes]) -> None:
    """NIfTI with its fUSI-BIDS sidecar and events."""
    require_scratch_space(recording, copies=2)
    suffix = "iq" if recording.kind == "compound" else "pwd"
    with tempfile.TemporaryDirectory(prefix="fusdash-") as scratch:
        write_recording(recording, Path(scratch) / f"{bids_stem(recording.name)}_{suffix}.nii")
        write_zip(Path(scratch), file)


def bids_stem(name: str) -> str:
    """A recording's name without a BIDS suffix. What follows one, such as "cleaned", becomes `desc-`."""
    named = re.fullmatch(r"(.+?)(?:_desc-(\w+?))?(?:_(?:pwd|iq|bold))+(?:[-_](.*))?", file_stem(name))
    if not named:
        return file_stem(name)
    description = re.sub(r"[^A-Za-z0-9]", "", f"{named[2] or ''}{named[3] or ''}")
    return f"{named[1]}_desc-{description}" if description else named[1]


def require_scratch_space(recording: Recording, copies: int = 1) -> None:
    needed = copies * math.prod(recording.data.shape) * recording.data.dtype.itemsize
    if 1.1 * needed > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(
            f"Preparing this download needs {needed / 1e9:.1f} GB in the server's temporary folder, "
            "which has less. Free some space there, or crop the recording first."
        )


def _sidecar(result: Result, part: Map, title: str) -> dict[str, object]:
    space = result.origin.space
    geometry = space.nifti or upright_geometry(space)
    placed = {}
    if space.placement:
        to_atlas = space.placement.affine @ from_file_indices(geometry, space.shape)
        placed = {"Atlas": space.placement.atlas, "VoxelToAtlas": to_atlas}
    return {
        "format_version": _SIDECAR_FORMAT,
        "Description": f"{title}. {part.note}".strip(),
        "Quantity": part.label,
        "Axes": [("elevation", "depth", "lateral")[axis] for axis in geometry.axes],
        "SpatialUnit": {1: "m", 3: "um"}.get(geometry.unit_code, "mm" if space.grid else "pixel"),
        **placed,
        **({"DisplayThreshold": part.threshold} if part.threshold is not None else {}),
        **({"Classes": dict(enumerate(part.classes))} if part.classes else {}),
        "Recording": result.origin.name,
        "GeneratedBy": [{"Name": "fusdash", "Version": result.versions.get("fusdash")}],
        "Method": result.method,
        "Parameters": result.parameters,
    }
