"""The folders in which BrainGlobe keeps an atlas, in its versions 2 and 3."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io import limits
from fusdash.io.atlas.volumes import LabelVolume, axis_aligned, read_labels, read_volume
from fusdash.io.detection import read_file
from fusdash.io.faults import listing, reading
from fusdash.model import InputError

_DESCRIPTIONS = ("metadata.json", "manifest.json")
_DEEPEST = 5  # from the folder above BrainGlobe's own down to a manifest


@dataclass(frozen=True, eq=False)
class BrainGlobeAtlas:
    name: str
    volume: LabelVolume
    table: Path
    file_affine: np.ndarray  # x, y and z run along its last, middle and first axis, as ConfUSIus saves them


def find_description(paths: Sequence[Path], name: str | None) -> Path | None:
    """The metadata or manifest among or below `paths`. Of several atlases, `name` chooses one."""
    found = [path for path in paths if path.name in _DESCRIPTIONS]
    patterns = ["*/" * depth + file for depth in range(_DEEPEST) for file in _DESCRIPTIONS]
    found += [file for path in paths if path.is_dir() for pattern in patterns for file in path.glob(pattern)]
    # Annotations and templates have manifests of their own.
    atlases = [file for file in found if file.name == "metadata.json" or "annotation_set" in _json(file)]
    if len(atlases) > 1:
        named = {
            "/".join(file.parts[-3 if file.name == "manifest.json" else -2 : -1]): file for file in atlases
        }
        atlases = [file for key, file in named.items() if name in (key, key.partition("/")[0])]
        if len(atlases) != 1:
            raise InputError(
                f"This folder holds several atlases: {listing(sorted(named))}. Give one as the name."
            )
    return atlases[0] if atlases else None


def read_brainglobe(description: Path, within: Sequence[Path] | None) -> BrainGlobeAtlas:
    """With `within`, no file outside those folders and files is opened."""
    with reading(description):
        stated = _json(description)
        voxel_mm = np.array(stated["resolution"], float) / 1000
        if description.name == "metadata.json":
            table = _part(description.parent, "structures.json", within)
            values = read_volume(_part(description.parent, "annotation.tiff", within)).values
        else:
            root = (description.resolve() / "../../../..").resolve()
            table = _part(root, f"{stated['terminology']['location']}/terminology.csv", within)
            store = f"{stated['annotation_set']['location']}/annotations_compressed.ome.zarr"
            values = _pyramid_level(_part(root, store, within), voxel_mm)
        volume = LabelVolume(values, axis_aligned(stated["orientation"], voxel_mm))
        name = f"{stated['name']}_{voxel_mm.min() * 1000:g}um"
        return BrainGlobeAtlas(name, volume, table, np.diag([*voxel_mm, 1])[[2, 1, 0, 3]])


def _pyramid_level(store: Path, voxel_mm: np.ndarray) -> np.ndarray:
    pyramid = _json(store / "zarr.json")["attributes"]["ome"]["multiscales"][0]
    unit_mm = 1e-3 if pyramid["axes"][-1].get("unit") == "micrometer" else 1.0
    for level in pyramid["datasets"]:
        scale = next(step["scale"] for step in level["coordinateTransformations"] if step["type"] == "scale")
        if np.allclose(np.multiply(scale[-3:], unit_mm), voxel_mm, rtol=1e-3):
            if not (_part(store, level["path"], None) / "c").exists():
                raise _not_downloaded(store.name)
            return read_labels(read_file(store).arrays[level["path"].replace("/", ".")], store)
    raise _not_downloaded(store.name)


def _part(root: Path, location: str, within: Sequence[Path] | None) -> Path:
    path = (root / location.lstrip("/")).resolve()
    allowed = within is None or any(path.is_relative_to(given.resolve()) for given in within)
    if not (allowed and path.is_relative_to(root.resolve())):
        raise InputError(
            f"The atlas keeps '{path.name}' outside what was chosen. Choose the atlas's whole folder; "
            "for BrainGlobe 3, that is the folder 'brainglobe-atlasapi'."
        )
    if not path.exists():
        raise _not_downloaded(path.name)
    return path


def _not_downloaded(name: str) -> InputError:
    return InputError(
        f"The atlas lacks the contents of '{name}'. BrainGlobe downloads them on first use: "
        "open the atlas's annotation there once, then add it again."
    )


def _json(path: Path) -> dict[str, Any]:
    with reading(path):
        limits.require_within(path.stat().st_size, limits.METADATA_BYTES, f"bytes in '{path.name}'")
        return dict(json.loads(path.read_bytes()))
