"""fusdash's own recording file: an .npz whose array `data` is described by a JSON member."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from fusdash.io.contents import Contents, Layout, Timing
from fusdash.io.formats.numpy_files import read_npz
from fusdash.io.formats.sidecar import roi_from_entry
from fusdash.io.storage.archives import open_archive, read_member
from fusdash.model import Events, Recording, Regressor, Roi, Space, Truth
from fusdash.model.codec import decode_fields, encode, write_arrays
from fusdash.model.errors import require_readable_format
from fusdash.model.frames import write_npy
from fusdash.model.roi import PALETTE

FORMAT_VERSION = 2
DESCRIPTION = "fusdash.json"
_DATA = "data"
_AXES = {1: ("region",), 2: ("depth", "lateral"), 3: ("plane", "depth", "lateral")}
_FIELDS: dict[str, Any] = {
    "name": str,
    "rate_hz": int | float,
    "events": Events,
    "rois": [Roi],
    "region_names": [str],
    "space": Space,
    "regressors": [Regressor],
    "bad_frames": [int],
    "ensemble": int | None,
    "ensemble_period_s": int | float | None,
    "notes": [str],
    "steps": [str],
    "truth": Truth | None,
    "transmit_hz": int | float | None,
}


def write_native(recording: Recording, file: IO[bytes]) -> None:
    arrays: dict[str, np.ndarray] = {}
    fields = {name: encode(getattr(recording, name), arrays) for name in _FIELDS}
    with zipfile.ZipFile(file, "w") as archive:
        # ZipInfo's fixed date makes the same recording give the same bytes.
        archive.writestr(zipfile.ZipInfo(DESCRIPTION), json.dumps({"format": FORMAT_VERSION, **fields}))
        with archive.open(f"{_DATA}.npy", "w", force_zip64=True) as member:
            write_npy(member, recording.data)
        write_arrays(archive, arrays)


def is_native(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return DESCRIPTION in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_native(path: Path) -> Contents:
    with open_archive(path) as archive:
        stored = json.loads(read_member(archive, DESCRIPTION))
    require_readable_format(stored.get("format"), FORMAT_VERSION, f"'{path.name}'")
    arrays = read_npz(path).arrays
    data = arrays.pop(_DATA)
    small = {key: np.array(array.values()) for key, array in arrays.items()}
    fields = decode_fields({name: stored[name] for name in (*_FIELDS, "grid") if name in stored}, small)
    _check_types(fields)
    fields["rois"] = tuple(roi_from_entry(vars(roi), PALETTE[0]) for roi in fields["rois"])
    layout = Layout(
        name="fusdash",
        axes=("time", *_AXES[len(data.shape) - 1]),
        timings=[Timing("the file", rate_hz=float(fields.pop("rate_hz")), trusted=True)],
        notes=list(fields.pop("notes")),
        complete=True,
        grid=fields["space"].grid,
        plane_offsets_s=fields["space"].offsets_s if fields["space"].is_volume else None,
        **{key: fields.pop(key) for key in ("events", "region_names", "ensemble", "ensemble_period_s")},
        extras=fields,
    )
    return Contents(path, "fusdash recording", {_DATA: data}, layouts={_DATA: layout})


def _check_types(fields: dict[str, Any]) -> None:
    """The description may have been edited, and a wrong value would fail far from here."""
    for name, value in fields.items():
        kind = _FIELDS[name]
        items, item_kind = (value, kind[0]) if isinstance(kind, list) else ([value], kind)
        if not all(isinstance(item, item_kind) for item in items):
            raise ValueError(f"its '{name}' is of the wrong kind")
