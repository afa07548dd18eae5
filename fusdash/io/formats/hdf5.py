"""HDF5, and MAT 7.3, which is HDF5 with reversed axes. Nothing outside the file is followed."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fusdash.io import limits
from fusdash.io.contents import Contents
from fusdash.io.faults import reading, truncated
from fusdash.io.formats.mat5 import OBJECT, SPARSE, matlab_text, member_name
from fusdash.io.formats.packing import apply_cf_attributes
from fusdash.io.formats.selection import UNOPENED, Selection, holds_images
from fusdash.io.storage.arrays import BinaryArray, Box, MemoryArray, StoredArray, c_strides
from fusdash.io.storage.streams import Stream
from fusdash.model import InputError

# The links, and the places in arrays of references, that lead to a dataset. Asking HDF5 for the name of a
# cell's array would search the whole file.
Route = tuple[str | tuple[int, ...], ...]
_SMALL_BYTES = 2**14  # read at once, which spares opening the file again
_TEXT_VALUES = 2**16
_ELSEWHERE = "a link to data in another file, which is never followed; save the data itself"
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


class Hdf5Array(StoredArray):
    def __init__(self, path: Path, dataset: h5py.Dataset, route: Route, reverse: bool) -> None:
        self._path, self._route, self._step = path, route, -1 if reverse else 1
        self.shape, self.dtype = dataset.shape[:: self._step], _number_type(dataset.dtype)
        self._chunks = dataset.chunks[:: self._step] if dataset.chunks else None
        self._missing_filter = _missing_filter(dataset)

    def unit_length(self, axis: int) -> int:
        return self._chunks[axis] if self._chunks else 1

    def read(self, box: Box) -> np.ndarray:
        with reading(self._path), _open(self._path) as file:
            try:
                node = file
                for step in self._route:
                    node = node[step] if isinstance(step, str) else file[node[step]]
                values = _as_numbers(np.asarray(node[box[:: self._step]]))
            except OSError as error:
                if self._missing_filter is None:
                    raise
                raise InputError(
                    f"'{self._path.name}' is compressed with a filter that HDF5 lacks here "
                    f"({self._missing_filter}). Save it with gzip or without compression."
                ) from error
        return values.T if self._step < 0 else values


def read_hdf5(path: Path, matlab: Selection | None = None) -> Contents:
    """As plain HDF5, or as a MAT file of which this selection is opened."""
    contents = Contents(path, "MAT 7.3" if matlab else "HDF5")
    with _open(path) as file:
        _Walker(contents, file, matlab).visit(file, "", ())
    if not matlab:
        apply_cf_attributes(contents)
    return contents


def _open(path: Path) -> h5py.File:
    """Without a lock, which network drives often refuse. h5py tells its errors apart by their text alone."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "truncated file" in str(error):
            raise truncated(path) from error
        if "already open for write" in str(error):
            raise InputError(
                f"'{path.name}' is still being written, or its writer crashed. Close it there; "
                "after a crash, HDF5's h5clear -s makes it readable."
            ) from error
        if "locking flag values" not in str(error):
            raise
    # The caller's own script has the file open, and all handles in a process must lock alike.
    file = h5py.File(path, "r")
    file.flush()  # plain arrays are read past HDF5's cache
    return file


def _missing_filter(dataset: h5py.Dataset) -> str | None:
    """The name or number of a filter that the dataset uses and that is not installed."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return name.decode(errors="replace").partition(";")[0] or f"number {code}"
    return None


def _is_partly_stored(dataset: h5py.Dataset) -> bool:
    """Whether room was declared and never filled, as when an acquisition stops early."""
    if dataset.chunks is None:
        return not dataset.id.get_storage_size()
    counts = (math.ceil(length / step) for length, step in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() < math.prod(counts))


class _Walker:
    def __init__(self, contents: Contents, file: h5py.File, matlab: Selection | None) -> None:
        self._contents, self._file, self._matlab = contents, file, matlab
        self._seen: set[int] = set()
        self._opened: dict[str, bool] = {}
        self._field_counts: dict[str, int] = {}
        self._spare_bytes, self._seen_before = limits.METADATA_BYTES, 0

    def visit(self, node: Any, name: str, route: Route) -> None:
        address = h5py.h5o.get_info(node.id).addr
        if address in self._seen:  # links may form cycles
            return
        self._seen.add(address)
        if len(route) == 1:
            self._seen_before = len(self._seen)
        file_name = self._contents.path.name
        limits.require_within(len(self._seen), limits.ENTRIES, f"variables and fields in '{file_name}'")
        limits.require_within(len(route), limits.NESTING, f"levels of nesting in '{file_name}'")
        if not self._matlab:
            self._attributes(node, name)
        if self._matlab and "MATLAB_object_decode" in node.attrs:
            self._contents.skipped[name] = OBJECT
        elif self._matlab and "MATLAB_sparse" in node.attrs:
            self._contents.skipped[name] = SPARSE
        elif isinstance(node, h5py.Group):
            self._group(node, name, route)
        elif isinstance(node, h5py.Dataset):
            self._dataset(node, name, route)

    def _opens(self, name: str, count: int, fields: int) -> bool:
        return not self._matlab or self._matlab.opens(
            name, count, fields, len(self._seen) - self._seen_before
        )

    def _group(self, group: h5py.Group, name: str, route: Route) -> None:
        self._field_counts[name] = len(group)
        if name and not self._opens(name, 1, len(group)):
            self._contents.skipped[name] = UNOPENED
            return
        # h5py gives a name that is not UTF-8 as bytes, and cannot look up its link.
        for key in (key for key in group if isinstance(key, str)):
            member = f"{name}.{key}" if name else key
            link = group.get(key, getlink=True)
            # A soft link repeats what is listed under its own name, or leads through an external link.
            if isinstance(link, h5py.ExternalLink):
                self._contents.skipped[member] = _ELSEWHERE
            elif isinstance(link, h5py.HardLink) and not (self._matlab and key.startswith("#")):
                self.visit(group[key], member, (*route, key))

    def _attributes(self, node: Any, name: str) -> None:
        for key in node.attrs:
            stored = node.attrs.get_id(key)
            if stored.shape is not None and (
                stored.dtype.kind in "iuf" or h5py.check_string_dtype(stored.dtype)
            ):
                self._store(f"{name}.{key}" if name else key, np.asarray(node.attrs[key]))

    def _store(self, name: str, values: np.ndarray) -> None:
        if values.dtype.kind in "biufc":
            self._contents.arrays[name] = MemoryArray(values)
        else:
            texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.ravel()]
            self._contents.add_texts(name, [text.rstrip("\0 ") for text in texts])

    def _dataset(self, dataset: h5py.Dataset, name: str, route: Route) -> None:
        if dataset.external or dataset.is_virtual:
            self._contents.skipped[name] = _ELSEWHERE
            return
        if not dataset.size or "MATLAB_empty" in dataset.attrs:
            return
        limits.require_sane_array(name, dataset.shape, dataset.dtype.itemsize)
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        limits.require_backed(name, max(chunk_bytes, dataset.nbytes), self._contents.path.stat().st_size)
        matlab_class = dataset.attrs.get("MATLAB_class") if self._matlab else None
        short = dataset.size <= _TEXT_VALUES and dataset.nbytes <= limits.METADATA_BYTES
        if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference and self._matlab:
            self._references(dataset, name, matlab_class is None, route)
        elif matlab_class in (b"char", "char"):
            rows = np.atleast_2d(dataset[()].T).tolist() if short and dataset.ndim <= 2 else []
            self._contents.add_texts(name, [matlab_text("".join(map(chr, row))) for row in rows])
        elif h5py.check_string_dtype(dataset.dtype) and short:
            self._store(name, np.asarray(dataset[()]))
        elif _number_type(dataset.dtype).kind in "biufc":
            self._contents.arrays[name] = self._numbers(dataset, route)
            if not self._matlab and dataset.dtype.kind in "iuf" and dataset.fillvalue:
                self._contents.arrays.setdefault(
                    f"{name}._FillValue", MemoryArray(np.array(dataset.fillvalue))
                )
            if dataset.ndim > 1 and dataset.nbytes > 64 and _is_partly_stored(dataset):
                self._contents.caveats[name] = (
                    f"Part of '{name}' was never written and reads as blank. Check that it is whole."
                )
        elif dataset.dtype.names and dataset.ndim == 1 and short:
            self._contents.add_records(name, dataset[()])
        else:
            self._contents.skipped[name] = "records or text"

    def _references(self, dataset: h5py.Dataset, name: str, is_field: bool, route: Route) -> None:
        """The elements of a cell array, or one field of each element of a struct array."""
        parent, _, field = name.rpartition(".")
        base, suffix = (parent, f".{field}") if is_field and parent else (name, "")
        count, known = dataset.size, len(self._contents.arrays)
        # The fields of a struct array share one fate, so what the earlier ones used up does not count.
        opened = self._opened.setdefault(
            base, self._opens(base, count, self._field_counts.get(base, 1) if suffix else 1)
        )
        for index, place in enumerate(np.ndindex(dataset.shape)):
            if not opened and index == (self._matlab and self._matlab.images):
                if not holds_images(self._contents, known):
                    self._contents.skipped[base] = UNOPENED
                    return
                opened = True
            if reference := dataset[place]:
                self.visit(self._file[reference], member_name(base, index, count, suffix), (*route, place))

    def _numbers(self, dataset: h5py.Dataset, route: Route) -> StoredArray:
        step = -1 if self._matlab else 1
        if dataset.nbytes <= min(_SMALL_BYTES, self._spare_bytes) and not _missing_filter(dataset):
            self._spare_bytes -= dataset.nbytes
            values = _as_numbers(np.asarray(dataset[()]))
            return MemoryArray(values.T if self._matlab else values)
        offset = dataset.id.get_offset() if dataset.id.get_storage_size() == dataset.nbytes else None
        plain = dataset.dtype.kind in "iuf" and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
        if offset is None or not plain:
            return Hdf5Array(self._contents.path, dataset, route, bool(self._matlab))
        # Plain reads are faster than HDF5's own for strided boxes, and need no global lock.
        strides = c_strides(dataset.shape, dataset.dtype.itemsize)
        stream = Stream(self._contents.path)
        return BinaryArray(stream, offset, dataset.shape[::step], dataset.dtype, strides[::step])


def _number_type(dtype: np.dtype) -> np.dtype:
    if dtype.names in _COMPLEX_FIELDS and dtype[0].kind in "iuf":
        return np.result_type(dtype[0], np.complex64)
    return dtype


def _as_numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.names is None:
        return values
    real, imaginary = values.dtype.names
    numbers = values[real].astype(_number_type(values.dtype))
    numbers.imag = values[imaginary]
    return numbers
