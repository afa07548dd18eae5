"""The files that a format keeps beside its data."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from fusdash.io.contents import stem
from fusdash.io.faults import reading
from fusdash.io.formats import bids_signals
from fusdash.io.formats.native import is_native
from fusdash.io.formats.sidecar import bids_entities
from fusdash.io.formats.zarr_store import store_folders
from fusdash.model import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
_BIDS_LEVELS = 3  # a recording lies this far below its data set: subject, session, kind of data
_BY_NAME = {
    r"pdi\.mat": r"params\.mat|stim\.mat",
    r".*\.dat": r"scanparameters\.mat|rf_?timetag.*\.dat",
    r"fus_block_pdi_float\.bin": r".*_planewave_fusi_data\.mat",
}


def absolute_paths(paths: Paths) -> list[Path]:
    """Absolute, so that lazy frames outlive a change of directory; links keep their names."""
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("Give the path of a file or folder. For an array, use fusdash.Recording.")
    return list(dict.fromkeys(map(_absolute, given)))


def _absolute(path: PathLike) -> Path:
    # Path.resolve would follow links, and Path.expanduser raises at a name such as "~stim".
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def with_companions(paths: Paths, within: PathLike | None = None) -> list[Path]:
    """`paths`, followed by the sidecars, events and parameter files that belong to them.

    Links are never companions. With `within`, nothing outside that folder is.
    """
    given = absolute_paths(paths)
    stores = store_folders(given)
    found: dict[Path, None] = {}
    for path in given:
        with reading(path):
            if (
                path.exists()
                and path not in found
                and stores.isdisjoint(path.parents)
                and not is_native(path)
            ):
                found |= dict.fromkeys(sorted(_companions(path)))
    usable = [path for path in found if not path.is_symlink() and path.is_file()]
    if any(path.name.endswith("events.tsv") for path in given):
        usable = [path for path in usable if not path.name.endswith("events.tsv")]
    if within is not None:
        usable = [path for path in usable if path.resolve().is_relative_to(Path(within).resolve())]
    return list(dict.fromkeys([*given, *usable]))


def _companions(path: Path) -> Iterator[Path]:
    name, base = path.name.lower(), stem(path).lower()
    patterns = [pattern for owner, pattern in _BY_NAME.items() if re.fullmatch(owner, name)]
    if path.suffix.lower() in (".raw", ".hraw"):
        patterns.append(re.escape(base) + r"\.h?raw")
    if part := re.fullmatch(r"(bf.*part).*\.dat", name):
        patterns.append(re.escape(part[1]) + r".*\.dat")
    if kind := bids_signals.SIGNALS.search(name):
        yield from _inherited(path, (f"{kind[1]}.json", "channels.tsv"), any_entities=True)
    elif not name.endswith(("events.tsv", ".json")):
        # The events of run01_bold_1slice are run01_bold_events or run01_events.
        prefixes = [base, *(base[: cut.start()] for cut in re.finditer("_", base))]
        patterns.append(re.escape(base) + r"\.json")
        events = (
            _beside(path, re.escape(prefix) + r"_events\.tsv")
            for prefix in sorted(prefixes, key=len, reverse=True)
        )
        yield from next(filter(None, events), [])
        yield from _inherited(path, (f"{base.rpartition('_')[2]}.json", "events.tsv"))
        for signals in _bids_signals(path):
            yield from (signals, *_companions(signals))
    for pattern in patterns:
        yield from _beside(path, pattern)


def _bids_signals(path: Path) -> list[Path]:
    """The _stim, _physio and _motion tables of the same run. Motion has a folder of its own."""
    entities = bids_entities(path)
    if not any(entity.startswith("sub-") for entity in entities):
        return []
    motion = path.parent.parent / "motion"
    near = _entries(path.parent) + (
        _entries(motion) if path.parent.name in ("fus", "fusi") and motion.is_dir() else []
    )
    return [
        other
        for other in near
        if bids_signals.SIGNALS.search(other.name)
        and {e for e in bids_entities(other) if not e.startswith(("recording-", "tracksys-"))} <= entities
    ]


def names_beside(labels: Path) -> list[Path]:
    """The table that is called like a label image, and so may name its labels."""
    tables = _beside(labels, re.escape(stem(labels).lower()) + r"\.(csv|tsv|txt)")
    return [table for table in tables if table != labels and not table.is_symlink()][:1]


def _beside(path: Path, pattern: str) -> list[Path]:
    return [other for other in _entries(path.parent) if re.fullmatch(pattern, other.name.lower())]


def _entries(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except PermissionError:  # a file may be readable in a folder that is not
        return []


def _inherited(path: Path, endings: tuple[str, ...], any_entities: bool = False) -> Iterator[Path]:
    """The files with these endings that apply by BIDS inheritance, within this subject's data set."""
    entities = bids_entities(path)
    if not any_entities and not any(entity.startswith("sub-") for entity in entities):
        return
    folders = path.parents[:_BIDS_LEVELS]
    subjects = [up for up in folders if up.name in entities and up.name.startswith("sub-")]
    root = subjects[0].parent if subjects else path.parent
    for folder in path.parents[: path.parents.index(root) + 1]:
        for other in _entries(folder):
            ending = other.name.rpartition("_")[2]
            plain = all("-" in part for part in other.name.split("_")[:-1])
            if (
                (plain or stem(other) == stem(path))
                and ending.lower() in endings
                and bids_entities(other) <= entities
            ):
                yield other
