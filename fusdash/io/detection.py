"""Telling a file's format from its bytes, since extensions are often wrong, and calling its reader."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from fusdash.io import limits
from fusdash.io.contents import Contents, natural_order
from fusdash.io.faults import reading, truncated
from fusdash.io.formats import (
    autc,
    bids_signals,
    echoframe,
    headerless,
    iconeus_raw,
    iconeus_scan,
    imagej,
    mat5,
    native,
    nifti,
    numpy_files,
    psychopy_log,
    sidecar,
    table,
    tiff,
    zarr_store,
)
from fusdash.io.formats.lab_layouts import recognise_layouts
from fusdash.io.formats.selection import UNOPENED, Selection
from fusdash.io.options import ReadOptions
from fusdash.io.storage.archives import open_archive
from fusdash.io.tables.text import decode_text, looks_like_text
from fusdash.model import InputError
from fusdash.model.typed_lists import split_list

NOT_OPENED = "in a folder, such a file is read only if you name it"
_HEAD_BYTES = 4096
_HDF5 = b"\x89HDF\r\n\x1a\n"
_GZIP = b"\x1f\x8b\x08"
_SHORTEST_MAT_73 = 1024  # its text header takes 512 bytes, and HDF5's own follows
_HEADERLESS_SUFFIXES = (".bin", ".raw", ".dat", "")
_NAMED_FORMATS = {
    ".mat": "a MAT file (version 5 or later)", ".npy": "a NumPy file", ".npz": "a NumPy archive",
    ".nii": "a NIfTI file", ".gz": "a NIfTI file", ".h5": "an HDF5 file", ".hdf5": "an HDF5 file",
    ".tif": "a TIFF file", ".tiff": "a TIFF file", ".scan": "an Iconeus scan", ".xlsx": "a workbook",
}  # fmt: skip
_IN_FOLDERS = {
    *_NAMED_FORMATS, ".hdf", ".nc", ".raw", ".hraw", ".dat", ".bin", ".json", ".csv", ".tsv", ".zarr", ".roi",
}  # fmt: skip
_FOREIGN = {
    b"\x89PNG": "a PNG picture", b"\xff\xd8\xff": "a JPEG picture", b"GIF8": "a GIF picture",
    b"%PDF": "a PDF document", b"Rar!": "a RAR archive", b"7z\xbc\xaf": "a 7-Zip archive",
    b"\xd0\xcf\x11\xe0": "an old Office file (save a workbook as .xlsx)",
    b"# Created by Octave": "in Octave's text format (write it with save -v7)",
    b"Octave-1-": "in Octave's binary format (write it with save -v7)",
    b"CDF\x01": "classic netCDF (save it as netCDF-4)", b"CDF\x02": "classic netCDF (save it as netCDF-4)",
    b"version https://git-lfs": "a Git LFS pointer (fetch the data with git lfs pull)",
    b"<!DOCTYPE html": "a web page (perhaps a failed download)",
    b"<!doctype html": "a web page (perhaps a failed download)",
}  # fmt: skip
_PICKLE = tuple(b"\x80" + bytes([protocol]) for protocol in range(2, 6))
_READABLE = "Give MAT, HDF5, NPY, NPZ, NIfTI, TIFF, Zarr, CSV, TSV, XLSX or a scanner's own files."


def read_files(paths: Sequence[Path], options: ReadOptions) -> list[Contents]:
    """The contents of each file, in an order that does not depend on the one given."""
    found, passed_over = _expanded(paths)
    files = sorted(found, key=lambda path: (natural_order(path), path))
    if not files:
        raise InputError(f"There is no file to read. {_READABLE}")
    limits.require_within(len(files), limits.FILES, "files in one recording")
    others = [
        Contents(path, "not opened", role="unused", why_unused=NOT_OPENED)
        for path in sorted(passed_over - found)
    ]
    opened = {path: _read_or_set_aside(path, files, options) for path in files}
    for parameters in filter(None, (file.described_by for file in opened.values())):
        opened[parameters.path].role = "parameters"
        opened[parameters.path].used |= parameters.used
    return [*opened.values(), *others]


def _read_or_set_aside(path: Path, files: Sequence[Path], options: ReadOptions) -> Contents:
    """BIDS signals come along unasked, so a fault in them must not keep the recording from being read."""
    try:
        return read_file(path, files, options)
    except InputError as error:
        is_named = any(path.name in (text or "") for text in (options.events, options.regressors))
        if is_named or len(files) == 1 or not bids_signals.SIGNALS.search(path.name):
            raise
        return Contents(path, bids_signals.FORMAT, role="unused", why_unused=str(error).removesuffix("."))


def _expanded(paths: Sequence[Path]) -> tuple[set[Path], set[Path]]:
    """Folders as their files, and the files of a Zarr store as its folder. Then the other files there."""
    stores = zarr_store.store_folders(paths)
    files, passed_over = set(stores), set[Path]()
    for path in paths:
        if not stores.isdisjoint((path, *path.parents)):
            continue
        with reading(path):
            children = [p for p in path.iterdir() if p.name[0] != "."] if path.is_dir() else None
        if children is None:
            files.add(path)
        else:
            known = [p for p in children if p.suffix.lower() in _IN_FOLDERS and not p.is_symlink()]
            files.update(child for child in known if child.is_file() or zarr_store.is_store(child))
            passed_over.update(children)
    return files, passed_over


def read_file(path: Path, others: Sequence[Path] = (), options: ReadOptions | None = None) -> Contents:
    """One file. Formats that come in several files look for the rest in `others`, and nowhere else."""
    with reading(path):
        if zarr_store.is_store(path):
            return zarr_store.read_zarr(path)
        size = path.stat().st_size
        if path.is_file() and not size and len(others) > 1:
            return Contents(path, "empty", role="unused", why_unused="it is empty")
        if not path.is_file() or not size:
            raise InputError(f"'{path.name}' is empty or not a file. Copy or upload it again.")
        limits.require_within(size, limits.FILE_BYTES, f"bytes in '{path.name}'")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        options = options or ReadOptions()
        contents = _read_marked(path, head, options) or _read_unmarked(path, head, others, options)
        if not contents.layouts and contents.role is None:
            recognise_layouts(contents)
        return contents


def _read_matlab(read: Callable[[Selection], Contents], options: ReadOptions) -> Contents:
    """Without its large cell and struct arrays, unless one is named or may be the recording."""
    named = (options.variable, options.events, options.times, options.rois, *split_list(options.regressors))
    selection = Selection(tuple(filter(None, named)))
    contents = read(selection)
    has_stack = any(len(array.long_axes) > 2 for array in contents.arrays.values())
    if UNOPENED in contents.skipped.values() and options.variable is None and not has_stack:
        return read(Selection(selection.named, images=True))
    return contents


def _read_marked(path: Path, head: bytes, options: ReadOptions) -> Contents | None:
    """The formats that begin with a signature."""
    if head.startswith(numpy_files.MAGIC):
        return numpy_files.read_npy(path)
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048)):
        from fusdash.io.formats.hdf5 import read_hdf5

        if head.startswith(b"MATLAB"):
            return _read_matlab(lambda selection: read_hdf5(path, selection), options)
        contents = read_hdf5(path)
        return iconeus_scan.as_version_1(contents) or iconeus_raw.as_header(contents) or contents
    if mat5.is_mat5(head):
        return _read_matlab(lambda selection: mat5.read_mat5(path, selection), options)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(path)
    gzipped = head.startswith(_GZIP)
    if version := nifti.nifti_version(zlib.decompressobj(31).decompress(head, 540) if gzipped else head):
        return nifti.read_nifti(path, version, gzipped)
    if head.startswith(tiff.MAGICS):
        return tiff.read_tiff(path)
    if head.startswith(imagej.MAGIC) and not looks_like_text(head):
        return Contents(path, imagej.FORMAT, role="rois")
    if head.startswith(iconeus_scan.MAGIC) and not looks_like_text(head):
        return iconeus_scan.read_version_2(path)
    if head.startswith(b"MATLAB ") and len(head) < _SHORTEST_MAT_73:
        raise truncated(path)
    return None


def _read_zip(path: Path) -> Contents:
    with open_archive(path) as archive:
        members = archive.namelist()
    if native.DESCRIPTION in members:
        return native.read_native(path)
    if "xl/workbook.xml" in members:
        return Contents(path, "XLSX table", table=table.read_workbook(path))
    if zarr_store.root_in_archive(members) is not None:
        return zarr_store.read_zarr(path)
    if any(name.endswith(".npy") for name in members):
        return numpy_files.read_npz(path)
    if any(name.lower().endswith(".roi") for name in members):
        return Contents(path, imagej.FORMAT, role="rois")
    raise InputError(
        f"'{path.name}' is a zip file, but not of Zarr or ImageJ ROIs. Unpack it and give its files."
    )


def _read_unmarked(path: Path, head: bytes, others: Sequence[Path], options: ReadOptions) -> Contents:
    suffix = path.suffix.lower()
    foreign = next((what for magic, what in _FOREIGN.items() if head.startswith(magic)), None)
    if foreign and not options.shape:
        raise InputError(f"'{path.name}' is {foreign}, which fusdash does not read. {_READABLE}")
    if looks_like_text(head) and not (options.shape and suffix in _HEADERLESS_SUFFIXES):
        return _read_text(path, head, others)
    if head.startswith(_GZIP) and looks_like_text(zlib.decompressobj(31).decompress(head, _HEAD_BYTES)):
        return _read_table(path, others, gzipped=True)
    if not options.shape:
        if contents := (
            iconeus_raw.read_raw(path, others)
            or echoframe.read_echoframe(path, head, others)
            or autc.read_autc(path, others)
        ):
            return contents
        if head.startswith(_PICKLE) and suffix not in _HEADERLESS_SUFFIXES:
            raise InputError(
                f"'{path.name}' is a Python pickle, which could run code. Save the array as NPY."
            )
        if suffix in (".hdr", ".img"):
            raise InputError(f"'{path.name}' is half of a two-file image. Save it as one .nii file.")
        if suffix not in _HEADERLESS_SUFFIXES:
            expected = _NAMED_FORMATS.get(suffix, "in a format that fusdash knows")
            raise InputError(f"'{path.name}' is not {expected}, or its start is damaged. {_READABLE}")
    return headerless.read_headerless(path, others, options)


def _read_table(path: Path, others: Sequence[Path], gzipped: bool = False) -> Contents:
    cells = table.read_text_table(path, gzipped)
    return bids_signals.described(path, cells, others) or Contents(path, "text table", table=cells)


def _read_text(path: Path, head: bytes, others: Sequence[Path]) -> Contents:
    text = decode_text(head)[0]
    if bids_signals.DESCRIPTIONS.search(path.name) and len(others) > 1:
        return Contents(path, "description of a BIDS table", role="parameters")
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        return sidecar.read_json(path)
    if re.search(r"(?m)^# name: \w+\s+# type: ", text):
        raise InputError(f"'{path.name}' is in Octave's text format. Write it again with save -v7.")
    if psychopy_log.LINE.match(text):
        return Contents(path, "PsychoPy log", table=psychopy_log.read_log(path), role="events")
    try:
        return _read_table(path, others)
    except InputError as error:
        if expected := _NAMED_FORMATS.get(path.suffix.lower()):
            raise InputError(f"'{path.name}' holds text and is not {expected}. {_READABLE}") from error
        raise
