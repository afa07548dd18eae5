"""Stored atlases: the folder of one, and the library that `fusdash atlas add` fills on this computer."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.io.atlas.reading import read_atlas
from fusdash.io.faults import listing
from fusdash.model import InputError
from fusdash.model.atlas import Atlas, Structure
from fusdash.model.codec import plain
from fusdash.model.errors import require_readable_format

FORMAT_VERSION = 1
# The name has a file of its own, so that listing is quick and a damaged atlas can still be removed.
_DESCRIPTION, _LABELS, _NAME = "atlas.json", "labels.npy", "name.txt"


def write_atlas(atlas: Atlas, folder: Path) -> None:
    folder.mkdir()
    np.save(folder / _LABELS, atlas.labels)
    (folder / _NAME).write_text(atlas.name, "utf-8")
    fields = ("affine", "has_bregma", "file_affine", "notes")
    record = {
        "format_version": FORMAT_VERSION,
        **{field: plain(getattr(atlas, field)) for field in fields},
        "structures": [asdict(structure) for structure in atlas.structures],
    }
    (folder / _DESCRIPTION).write_text(json.dumps(record), encoding="utf-8")


def convert_atlas(paths: list[str], folder: str, options: dict[str, Any]) -> None:
    """Read an upload, and nothing beside it, into a new folder."""
    write_atlas(read_atlas(list(map(Path, paths)), **options, confined=True), Path(folder))


def stored_name(folder: Path) -> str:
    return (folder / _NAME).read_text("utf-8")


def stored_atlas(folder: Path) -> Atlas:
    """Its labels stay on disk, and only the voxels that are looked up are read."""
    try:
        return _stored_atlas(folder, (folder / _DESCRIPTION).stat().st_mtime_ns)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            "A file of this atlas is missing or damaged. Remove it, and add it again."
        ) from error


@lru_cache(maxsize=8)
def _stored_atlas(folder: Path, _changed: int) -> Atlas:
    record = json.loads((folder / _DESCRIPTION).read_bytes())
    require_readable_format(record["format_version"], FORMAT_VERSION, "This atlas")
    return Atlas(
        name=stored_name(folder),
        labels=np.load(folder / _LABELS, mmap_mode="r", allow_pickle=False),
        structures=tuple(Structure(**structure) for structure in record["structures"]),
        affine=np.array(record["affine"]),
        has_bregma=record["has_bregma"],
        file_affine=record["file_affine"] and np.array(record["file_affine"]),
        notes=tuple(record["notes"]),
    )


def library_folder() -> Path:
    from platformdirs import user_data_path

    return Path(
        os.environ.get("FUSDASH_ATLASES") or user_data_path("fusdash", False) / "atlases"
    ).expanduser()


def library_names() -> list[str]:
    return sorted(stored_name(file.parent) for file in library_folder().glob(f"[!.]*/{_NAME}"))


def add_to_library(atlas: Atlas) -> None:
    folder = _folder(atlas.name)
    if folder.exists():
        raise InputError(f"There is an atlas named '{atlas.name}' already. Remove it, or give another name.")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
            draft = Path(scratch) / "atlas"
            write_atlas(atlas, draft)
            draft.rename(folder)
    except OSError as error:
        raise InputError(
            f"The atlas cannot be saved in {folder.parent}: {error.strerror}. "
            "Set FUSDASH_ATLASES to another folder."
        ) from error


def remove_from_library(name: str) -> None:
    _require_listed(name)
    _stored_atlas.cache_clear()  # Windows cannot delete a file that is mapped.
    shutil.rmtree(_folder(name))


def library_atlas(name: str) -> Atlas:
    _require_listed(name)
    return stored_atlas(_folder(name))


def open_atlas(name: str | os.PathLike[str]) -> Atlas:
    """For scripts: an atlas of the library by its name, or else one in a folder."""
    path = Path(name)
    if str(name) in library_names() or not path.is_dir():
        return library_atlas(str(name))
    return stored_atlas(path) if (path / _DESCRIPTION).exists() else read_atlas([path])


def _require_listed(name: str) -> None:
    if name not in (names := library_names()):
        known = f"These were added: {listing(names)}." if names else "Add one with `fusdash atlas add`."
        raise InputError(f"There is no atlas named '{name}'. {known}")


def _folder(name: str) -> Path:
    """Named by a hash, since a name may hold any character."""
    return library_folder() / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
