"""Writing recordings and maps for other programs, and for fusdash itself."""

from __future__ import annotations

import gzip
import json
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
from fusdash.model import Events, Frames, Grid, InputError, Recording, frame_blocks
from fusdash.model.roi import unused_name
from fusdash.model.spreadsheet import bids_events, table_text

_NIFTI_SUFFIXES = (".nii", ".nii.gz")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_READ_ONLY_SUFFIXES = (".mat", ".npy", ".csv", ".tsv", ".h5", ".hdf5", ".tif", ".tiff", ".zarr", ".xlsx")
_NIFTI_1_LONGEST_AXIS = 2**15 - 1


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


def write_maps_nifti(maps: np.ndarray, grid: Grid | None, path: PathLike) -> None:
    """Write `maps` (component, depth, lateral), or one map, as (lateral, depth, 1[, 1, component]).

    NIfTI keeps its fourth axis for time, so components take the fifth. A single map has neither.
    """
    stack = np.asarray(maps, dtype=np.float32).reshape(-1, *np.shape(maps)[-2:])
    count, depth, width = stack.shape
    shape = (width, depth, 1) if count == 1 else (width, depth, 1, 1, count)
    _write_nifti(stack, _header(shape, stack.dtype, grid, None), Path(path))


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


def _header(shape: tuple[int, ...], dtype: np.dtype, grid: Grid | None, period_s: float | None) -> Any:
    import nibabel

    header = nibabel.Nifti1Header() if max(shape) <= _NIFTI_1_LONGEST_AXIS else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    (down, across), (top, left) = (grid.pixel_mm, grid.origin_mm) if grid else ((1.0, 1.0), (0.0, 0.0))
    affine = np.diag([across, down, 1.0, 1.0])
    affine[:2, 3] = left, top
    header.set_qform(affine, code="scanner")
    header.set_sform(affine, code="scanner")
    header["pixdim"][4] = period_s or 0.0
    header.set_xyzt_units("mm" if grid else None, "sec" if period_s else None)
    header.set_data_offset(header.single_vox_offset)
    return header


def _write_nifti(frames: Frames, header: Any, path: Path) -> None:
    """C-ordered (time, depth, lateral) is byte for byte NIfTI's (lateral, depth, 1, time)."""
    with _replacing(path) as file:
        packed = path.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, file, mtime=0) if packed else file as target:
            target.write(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
            for _, block in frame_blocks(frames):
                target.write(
                    np.ascontiguousarray(block, header.get_data_dtype()).reshape(-1).view(np.uint8).data
                )


def _write_bids(recording: Recording, path: Path) -> list[Path]:
    if recording.kind == "regions":
        raise InputError("Region series have no images to write as NIfTI. End the name in .npz.")
    count, depth, width = recording.data.shape
    dtype = np.dtype(np.complex64 if recording.kind == "compound" else np.float32)
    _write_nifti(
        recording.data, _header((width, depth, 1, count), dtype, recording.grid, 1 / recording.rate_hz), path
    )
    sidecar = _write_text(
        path.with_name(f"{stem(path)}.json"), json.dumps(_sidecar(recording), indent=2) + "\n"
    )
    return [path, sidecar, *_write_events(recording.events, path)]


def _write_table(recording: Recording, path: Path) -> list[Path]:
    table = pd.DataFrame(recording.data[:], columns=list(recording.region_names))
    table.insert(0, unused_name("time_s", recording.region_names), recording.times_s)
    _write_text(path, table_text(table, _SEPARATORS[path.suffix.lower()]))
    return [path, *_write_events(recording.events, path)]


def _write_events(events: Events, data_path: Path) -> list[Path]:
    if not len(events):
        return []
    base = stem(data_path).removesuffix("_pwd").removesuffix("_iq")
    return [_write_text(data_path.with_name(f"{base}_events.tsv"), table_text(bids_events(events), "\t"))]


def _write_text(path: Path, text: str) -> Path:
    with _replacing(path) as file:
        file.write(text.encode())
    return path


def _sidecar(recording: Recording) -> dict[str, Any]:
    sidecar: dict[str, Any] = {"RepetitionTime": 1 / recording.rate_hz}
    if recording.ensemble:
        sidecar |= {"CompoundSamplingFrequency": recording.rate_hz, "EnsembleSize": recording.ensemble}
    if recording.ensemble and recording.ensemble_period_s:
        image, frame = np.divmod(np.arange(recording.data.shape[0]), recording.ensemble)
        sidecar["VolumeTiming"] = (image * recording.ensemble_period_s + frame / recording.rate_hz).tolist()
        sidecar["FrameAcquisitionDuration"] = sidecar.pop("RepetitionTime")
    return sidecar | ({"Description": " ".join(recording.steps)} if recording.steps else {})
