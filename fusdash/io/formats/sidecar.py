"""JSON files: a fUSI-BIDS sidecar, other parameters, or the ROIs that fusdash exports."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents, Timing, stem
from fusdash.io.storage.arrays import MemoryArray
from fusdash.io.tables.text import decode_text
from fusdash.model import InputError, Roi

FORMAT = "JSON sidecar"
ROI_FORMAT = "fusdash ROIs"


def read_document(path: Path) -> dict[str, Any]:
    limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
    try:
        document = json.loads(decode_text(path.read_bytes())[0])
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path.name}' is not valid JSON at line {error.lineno}: {error.msg}. Mend it or leave it out."
        ) from error
    if not isinstance(document, dict):
        raise InputError(f"'{path.name}' holds no named values. Give a sidecar, or ROIs exported by fusdash.")
    return document


def read_json(path: Path) -> Contents:
    document = read_document(path)
    if "rois" in document and "image_shape" in document:
        return Contents(path, ROI_FORMAT, role="rois")
    contents = Contents(path, FORMAT, role="parameters")
    _add_values(contents, document, "", 0)
    return contents


def _add_values(contents: Contents, document: dict[str, Any], prefix: str, depth: int) -> None:
    limits.require_within(depth, limits.NESTING, f"levels of nesting in '{contents.path.name}'")
    for key, value in document.items():
        items = value if isinstance(value, list) else [value]
        if isinstance(value, dict):
            _add_values(contents, value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, str) and re.fullmatch(r"\d+\.?\d*", value):
            contents.arrays[prefix + key] = MemoryArray(np.array([float(value)]))
        elif {type(item) for item in items} - {type(None)} in ({int}, {float}, {int, float}):  # null is a gap
            contents.arrays[prefix + key] = MemoryArray(np.array(items, dtype=float))
        elif items and all(isinstance(item, str) for item in items):
            contents.add_texts(prefix + key, items)


def roi_from_entry(entry: dict[str, Any], spare_color: str) -> Roi:
    """An ROI from stored fields. Its colour ends up in pages, so only a plain one is kept."""
    color = str(entry.get("color"))
    color = color if re.fullmatch(r"#[0-9a-fA-F]{6}", color) else spare_color
    return Roi(
        str(entry["name"]),
        entry["shape"],
        entry["points"],
        color,
        entry.get("weights"),
        planes=entry.get("planes", ()),
    )


def bids_entities(path: Path) -> set[str]:
    """The `key-value` parts of a BIDS name."""
    return {part for part in stem(path).split("_") if "-" in part}


def merged_sidecars(files: Sequence[Contents], data_path: Path) -> Contents:
    """The values of the sidecars among `files` that apply. A more specific one wins, as in BIDS."""
    sidecars = [
        f for f in files if f.format == FORMAT and f.role == "parameters" and applies(f.path, data_path)
    ]
    sidecars.sort(
        key=lambda s: (stem(s.path) == stem(data_path), len(s.path.parts), len(bids_entities(s.path)))
    )
    merged = Contents(data_path, FORMAT)
    for sidecar in sidecars:
        if "RepetitionTime" in sidecar.arrays:
            merged.arrays.pop("VolumeTiming", None)
        merged.arrays |= sidecar.arrays
        merged.texts |= sidecar.texts
        sidecar.used = merged.used
    return merged


def applies(companion: Path, data_path: Path) -> bool:
    """Whether a file could describe the data: no BIDS entity, such as pose, has another value in its name."""
    own = bids_entities(data_path)
    keys = {entity.partition("-")[0] for entity in own}
    return all(entity.partition("-")[0] not in keys for entity in bids_entities(companion) - own)


def sidecar_timings(sidecar: Contents, compound: bool) -> list[Timing]:
    timings = []
    if (times := sidecar.vector("VolumeTiming")) is not None:
        source = "VolumeTiming in the sidecar"
        timings.append(Timing(source, times_s=times, may_lack_last=False, rules_bids_events=False))
    if (period := sidecar.number("RepetitionTime") or 0) > 0:
        start = sidecar.number("DelayAfterTrigger") or 0.0
        timings.append(Timing("RepetitionTime in the sidecar", rate_hz=1 / period, start_s=start))
    if compound and (rate := sidecar.number("CompoundSamplingFrequency") or 0) > 0:
        timings.append(Timing("CompoundSamplingFrequency in the sidecar", rate_hz=rate))
    return timings


def slice_timing(sidecar: Contents) -> np.ndarray | None:
    """Each stored plane's time within a frame."""
    offsets = sidecar.vector("SliceTiming")
    if offsets is not None and sidecar.text("SliceEncodingDirection").endswith("-"):
        return offsets[::-1]
    return offsets
