"""The folder that holds a recording. Its files never change: what users change is in the catalog."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.methods.base import Progress, ignore_progress
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import InputError, Recording, Regressor
from fusdash.model.codec import decode_fields, encode
from fusdash.model.errors import require_readable_format
from fusdash.model.flips import FlippedFrames
from fusdash.numerics.spatial.images import VesselImage, vessel_image
from fusdash.workspace.annotations import AddedRegressor, Annotations, Corrections
from fusdash.workspace.entries import RecordingEntry, tidy_name
from fusdash.workspace.files import new_id, sync_tree, tree_size, write_durably
from fusdash.workspace.recording_corrections import corrected, following_rate
from fusdash.workspace.stored_frames import InPlaceFrames, Originals, open_frames, write_frames

FORMAT_VERSION = 2
_FIELDS = (
    "rate_hz",
    "region_names",
    "space",
    "ensemble",
    "ensemble_period_s",
    "notes",
    "steps",
    "truth",
    "regressors",
    "bad_frames",
    "clutter",
    "transmit_hz",
)


def bytes_needed(recording: Recording, in_place: bool = False) -> int:
    copy = 0 if in_place else math.prod(recording.data.shape) * recording.data.dtype.itemsize
    images = 4 * recording.sample_count * math.prod(recording.data.shape[1:])
    return copy + (images if recording.kind == "compound" else 0)


def write_recording(
    recording: Recording,
    folder: Path,
    progress: Progress = ignore_progress,
    originals: Originals | None = None,
) -> None:
    """Make `folder` and flush it to disk. With `originals`, the frames are not copied."""
    folder.mkdir()
    copy_share = 0.0 if originals else 0.3 if recording.kind == "compound" else 0.8
    if originals is None:
        write_frames(folder / "data.npy", recording.data, lambda done: progress("Copying", done * copy_share))
        recording = replace(recording, data=open_frames(folder / "data.npy"))
    made = as_power_doppler(
        recording, lambda stage, done: progress(stage, copy_share + done * (0.95 - copy_share))
    )
    images = made.data
    if recording.kind == "compound":
        write_frames(folder / "power_doppler.npy", images, lambda done: None)
        images = open_frames(folder / "power_doppler.npy")
        recording = replace(recording, bad_frames=made.bad_frames, clutter=made.clutter)
    arrays: dict[str, Any] = {}
    record = {
        "format_version": FORMAT_VERSION,
        "shape": [int(length) for length in recording.data.shape],
        "dtype": recording.data.dtype.str,
        "originals": originals and asdict(originals),
        "fields": {name: encode(getattr(recording, name), arrays) for name in _FIELDS},
    }
    if recording.kind != "regions":
        progress("Finding the vessels", 0.95)
        vessels = vessel_image(images)
        np.save(folder / "vessels.npy", vessels.values)
        record["vessels_label"] = vessels.label
    if arrays:
        np.savez(folder / "truth.npz", **arrays)
    (folder / "recording.json").write_text(json.dumps(record, indent=1), encoding="utf-8")
    sync_tree(folder)


def describe(recording: Recording, recording_id: str, folder: Path) -> tuple[RecordingEntry, Annotations]:
    """What the catalog keeps of a recording that was written to `folder`."""
    entry = RecordingEntry(
        id=recording_id,
        name=tidy_name(recording.name),
        size=tree_size(folder),
        kind=recording.kind,
        shape=tuple(map(int, recording.data.shape)),
        roi_count=len(recording.rois),
        **changing_facts(recording),
    )
    return entry, Annotations(entry.name, tuple(recording.rois), recording.events)


def changing_facts(recording: Recording) -> dict[str, Any]:
    """The fields of a recording's entry that follow its rate and events."""
    return {
        "rate_hz": float(recording.rate_hz),
        "sample_rate_hz": float(recording.sample_rate_hz),
        "duration_s": float(recording.duration_s),
        "event_count": len(recording.events),
    }


def read_recording(
    folder: Path, annotations: Annotations, roots: Sequence[Path], *, mapped: bool = False
) -> Recording:
    with _reading(folder) as record:
        arrays = {}
        if (folder / "truth.npz").exists():
            with np.load(folder / "truth.npz", allow_pickle=False) as archive:
                arrays = dict(archive)
        if found := record["originals"]:
            originals = Originals(**{**found, "paths": tuple(found["paths"])})
            data: Any = InPlaceFrames(originals, roots, record["shape"], record["dtype"], isolated=mapped)
        else:
            data = open_frames(folder / "data.npy", mapped=mapped)
        imported = Recording(
            data=data,
            power_doppler=open_frames(folder / "power_doppler.npy", mapped=mapped)
            if data.dtype.kind == "c"
            else None,
            name=annotations.name,
            rois=annotations.rois,
            events=annotations.events,
            **decode_fields(record["fields"], arrays),
        )
        if annotations.corrections == Corrections():
            return imported
        recording = corrected(imported, annotations.corrections)
        kept = (one for one in annotations.corrections.added_regressors if not one.removed)
        added = [_read_regressor(folder, one, recording) for one in kept]
        return replace(recording, regressors=(*recording.regressors, *added))


def write_regressor(folder: Path, regressor: Regressor, sample_rate_hz: float) -> AddedRegressor:
    """Add a file to `folder`. It stays when the regressor is removed, since a queued job may need it."""
    content, name = io.BytesIO(), f"regressor-{new_id()}.npz"
    np.savez(content, values=regressor.values, times_s=regressor.times_s, sample_rate_hz=sample_rate_hz)
    write_durably(folder / name, content.getvalue())
    return AddedRegressor(name=regressor.name, unit=regressor.unit, file=name)


def _read_regressor(folder: Path, added: AddedRegressor, recording: Recording) -> Regressor:
    with np.load(folder / added.file, allow_pickle=False) as stored:
        regressor = Regressor(added.name, stored["values"], stored["times_s"], added.unit)
        return following_rate(regressor, float(stored["sample_rate_hz"]), recording)


def read_vessels(folder: Path) -> VesselImage:
    with _reading(folder) as record:
        return VesselImage(np.load(folder / "vessels.npy", allow_pickle=False), record["vessels_label"])


def require_originals_unchanged(recording: Recording) -> None:
    frames = recording.data.unflipped if isinstance(recording.data, FlippedFrames) else recording.data
    if isinstance(frames, InPlaceFrames):
        frames.require_unchanged()


@contextmanager
def _reading(folder: Path) -> Iterator[dict[str, Any]]:
    try:
        record = json.loads((folder / "recording.json").read_bytes())
        require_readable_format(record["format_version"], FORMAT_VERSION, "This recording")
        yield record
    except InputError:
        raise
    except (FileNotFoundError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            "A file of this recording is missing or damaged. Import it again, or restore a backup."
        ) from error
