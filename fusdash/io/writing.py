"""Writing recordings and maps for other programs, and for fusdash itself."""

from __future__ import annotations

import gzip
import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from fusdash.io.companions import PathLike
from fusdash.io.contents import stem
from fusdash.io.formats.native import write_native
from fusdash.io.nifti_headers import in_file_order, nifti_header, upright_geometry
from fusdash.model import Events, Frames, InputError, Recording, Space, frame_blocks
from fusdash.model.nifti_geometry import NiftiGeometry
from fusdash.model.roi import unused_name
from fusdash.model.spreadsheet import bids_events, table_text

_NIFTI_SUFFIXES = (".nii", ".nii.gz")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_READ_ONLY_SUFFIXES = (".mat", ".npy", ".csv", ".tsv", ".h5", ".hdf5", ".tif", ".tiff", ".zarr", ".xlsx")


def write_recording(recording: Recording, path: PathLike) -> list[Path]:
    """Write block by block, in the format that the name ends in. Returns the files written.

    `.nii` and `.nii.gz` get a fUSI-BIDS sidecar and events beside them, and region series in `.csv` or `.tsv`
    their events. A name that is not another format's gets fusdash's own .npz, which keeps everything.
    """
    path = Path(path)
    if path.name.lower().endswith(_NIFTI_SUFFIXES):
        return _write_bids(recording, path)
    if path.suffix.lower() in _SEPARATORS and recording.kind == "regions":
        return _write_table(recording, path)
    if path.suffix.lower() in _READ_ONLY_SUFFIXES:
        raise InputError(f"A recording cannot be written as {path.suffix}. End the name in .npz or .nii.gz.")
    with _replacing(path) as file:
        write_native(recording, file)
    return [path]


def write_maps_nifti(maps: np.ndarray, space: Space, path: PathLike) -> None:
    """Write one map in `space`, or several along a first axis, on the grid of the file that it came from.

    NIfTI keeps its fourth axis for time, so components take the fifth. A single map has neither.
    """
    stack = np.asarray(maps, dtype=np.float32).reshape(-1, *space.shape)
    geometry = space.nifti or upright_geometry(space)
    header = nifti_header(geometry, space.shape, () if len(stack) == 1 else (1, len(stack)), stack.dtype)
    _write_nifti(stack, geometry, header, Path(path))


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is whole. The data may be read from the one it replaces."""
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"'{path.name}' cannot be written: {error.strerror}. Choose another place."
        ) from error


def _write_nifti(frames: Frames, geometry: NiftiGeometry, header: Any, path: Path) -> None:
    with _replacing(path) as file:
        packed = path.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, file, mtime=0) if packed else file as target:
            target.write(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
            for _, block in frame_blocks(frames):
                values = np.ascontiguousarray(in_file_order(block, geometry), header.get_data_dtype())
                target.write(values.reshape(-1).view(np.uint8).data)


def _write_bids(recording: Recording, path: Path) -> list[Path]:
    if recording.kind == "regions":
        raise InputError("Region series have no images to write as NIfTI. End the name in .npz.")
    dtype = np.dtype(np.complex64 if recording.kind == "compound" else np.float32)
    geometry = upright_geometry(recording.space)
    header = nifti_header(geometry, recording.space.shape, recording.data.shape[:1], dtype, recording.rate_hz)
    _write_nifti(recording.data, geometry, header, path)
    task = re.search(r"(?:^|_)task-([A-Za-z0-9]+)", path.name)
    described = _sidecar(recording) | ({"TaskName": task[1]} if task else {})
    sidecar = _write_text(path.with_name(f"{stem(path)}.json"), json.dumps(described, indent=2) + "\n")
    return [path, sidecar, *_write_events(recording.events, path)]


def _write_table(recording: Recording, path: Path) -> list[Path]:
    table = pd.DataFrame(recording.data[:], columns=list(recording.region_names))
    table.insert(0, unused_name("time_s", recording.region_names), recording.times_s)
    _write_text(path, table_text(table, _SEPARATORS[path.suffix.lower()]))
    return [path, *_write_events(recording.events, path)]


def _write_events(events: Events, data_path: Path) -> list[Path]:
    if not len(events):
        return []
    base = re.sub(r"_(pwd|iq|bold)$", "", stem(data_path))
    return [_write_text(data_path.with_name(f"{base}_events.tsv"), table_text(bids_events(events), "\t"))]


def _write_text(path: Path, text: str) -> Path:
    with _replacing(path) as file:
        file.write(text.encode())
    return path


def _sidecar(recording: Recording) -> dict[str, Any]:
    sidecar: dict[str, Any] = {"RepetitionTime": 1 / recording.rate_hz}
    if recording.space.plane_offsets_s:
        sidecar |= {"SliceTiming": recording.space.plane_offsets_s, "SliceEncodingDirection": "k"}
    if recording.ensemble:
        sidecar |= {"CompoundSamplingFrequency": recording.rate_hz, "EnsembleSize": recording.ensemble}
    if recording.ensemble and recording.ensemble_period_s:
        image, frame = np.divmod(np.arange(recording.data.shape[0]), recording.ensemble)
        sidecar["VolumeTiming"] = (image * recording.ensemble_period_s + frame / recording.rate_hz).tolist()
        sidecar["FrameAcquisitionDuration"] = sidecar.pop("RepetitionTime")
    return sidecar | ({"Description": " ".join(recording.steps)} if recording.steps else {})
