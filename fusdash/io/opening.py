"""Opening files as a recording."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from fusdash.io.companions import PathLike, Paths, absolute_paths, names_beside, with_companions
from fusdash.io.detection import read_file
from fusdash.io.events.files import checked_events
from fusdash.io.formats.bids_signals import SIGNALS
from fusdash.io.inference.interpretation import Interpretation, interpret
from fusdash.io.options import ATLAS_OPTIONS, NOTHING, EventUnit, ReadOptions
from fusdash.io.rois.label_names import is_name_table
from fusdash.io.storage.stamped_frames import StampedFrames
from fusdash.model import Events, InputError, Recording, Regressor, Roi
from fusdash.model.typed_lists import split_list

# A stack this small is read at once: it is then fast to use, and damage shows now and not within a job.
_IN_MEMORY_BYTES = 2**25


def load(
    paths: Paths,
    *,
    rate: float | None = None,
    events: PathLike | Events | None = None,
    rois: PathLike | Sequence[Roi] | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    ensemble: int | None = None,
    plane: int | None = None,
    region_names: str | Sequence[str] | None = None,
    times: PathLike | None = None,
    pixel_mm: float | str | Sequence[float] | None = None,
    event_unit: EventUnit | None = None,
    event_duration: float | None = None,
    shape: str | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    regressors: PathLike | Sequence[PathLike] | Sequence[Regressor] | None = None,
    columns: str | Mapping[str, str] | None = None,
    first_row: str | None = None,
    join: str | None = None,
    roi_names: PathLike | None = None,
    flip: str | Sequence[str] | None = None,
    left_edge: str | None = None,
    atlas: PathLike | None = None,
    transform: PathLike | None = None,
    atlas_regions: str | Sequence[str] | None = None,
    transform_plane_mm: float | None = None,
) -> Recording:
    """Read a file, a folder, or several files that make one recording. Large stacks stay on disk.

    Sidecars, BIDS events and parameter files beside the data are found. What had to be assumed or was left
    out is in the recording's `notes`; what cannot be known raises an `InputError` that names the option.

    Parameters
    ----------
    paths
        A file, a folder, or a list of files.
    rate
        Frames per second; for complex data, the compound frame rate.
    events
        A file, a variable, a column, an `Events`, or "none".
    rois
        A label image, an ImageJ or fusdash ROI file, a variable, or `Roi` objects.
    variable
        The array to read, such as "scan.Data"; for a table, the columns to keep.
    axes
        The array's axes in order, from time, depth, lateral, region, plane and trial. Without time, the
        array is a single image, such as an angiogram.
    ensemble
        Compound frames in one Doppler image.
    plane
        One plane of a volume, counted from 1. Without it, a volume is read whole.
    region_names
        A name for each of the region series, in order.
    times
        The file, variable or column with the frame times, or "none".
    pixel_mm
        The pixel size along depth and along the probe, then the distance between planes.
    event_unit
        Of onsets: "s" or "ms" on the clock of the frame times, "s0" for seconds from the first frame, or
        frames counted from 0 ("frame0") or 1 ("frame1").
    event_duration
        Seconds, for events that state none.
    shape, dtype
        Of a file without a header, slowest axis first.
    regressors
        Continuous signals: files, variables or columns, `Regressor` objects, or "none". They need a value
        for each frame, or times of their own.
    columns
        Roles for the columns of tables, such as {"speed": "regressor", "ttl": "stimulus"}.
    first_row
        Whether a table's first row of numbers holds "names" or "data".
    join
        Whether several files are parts in "time" or "planes" of one volume, or "none".
    roi_names
        A table with each number of a label image and its name.
    flip
        The stored axes to reverse, from depth, lateral and plane, or "none".
    left_edge
        The animal's side at the left edge of the image, "left" or "right".
    atlas, transform
        An atlas's name or folder, and the file that places the recording in it.
    atlas_regions
        The regions of the atlas to make ROIs of, such as "VISp left".
    transform_plane_mm
        For a Transf that was made on a volume, this plane's distance from its first.

    Returns
    -------
    Recording
        With the axes (time, [plane,] depth, lateral) or (time, region), and its first frame at 0 s.

    Examples
    --------
    >>> recording = fusdash.load("scan.mat", rate=2.5, events="log.csv", regressors="speed.csv")
    """
    given_rois = None if rois is None or isinstance(rois, str | os.PathLike) else tuple(rois)
    signals = [regressors] if isinstance(regressors, Regressor) else regressors
    given_signals = isinstance(signals, list | tuple) and all(isinstance(each, Regressor) for each in signals)
    options = ReadOptions.checked(
        regressors=NOTHING if given_signals else regressors, columns=columns, first_row=first_row, join=join,
        rate=rate, variable=variable, axes=axes, ensemble=ensemble, plane=plane, times=times,
        pixel_mm=pixel_mm, event_unit=event_unit, event_duration=event_duration, shape=shape, dtype=dtype,
        region_names=region_names, events=NOTHING if isinstance(events, Events) else events,
        rois=rois if given_rois is None else NOTHING, roi_names=roi_names, flip=flip, left_edge=left_edge,
        atlas=atlas, transform=transform, atlas_regions=atlas_regions, transform_plane_mm=transform_plane_mm,
    )  # fmt: skip
    recording = open_recording(paths, options, search=True)
    if isinstance(events, Events):
        notes = list(recording.notes)
        events = checked_events(events, recording.duration_s, notes)
        recording = dataclasses.replace(recording, events=events, notes=tuple(notes))
    if given_signals:
        recording = dataclasses.replace(recording, regressors=signals)  # type: ignore[arg-type]
    if given_rois and recording.kind == "regions":
        raise InputError("Region series have no image to place ROIs on. Leave the ROIs out.")
    return recording if given_rois is None else dataclasses.replace(recording, rois=given_rois)


def open_recording(
    paths: Paths, options: ReadOptions | None = None, *, search: bool = False, as_release_1: bool = False
) -> Recording:
    """The recording in `paths`: the same every time for the same files and options.

    No other file is touched, unless `search` allows companions, and events and ROIs given by their path.
    `as_release_1` is for a recording that release 1 imported and left in its files: its frames stay the same.
    """
    options = options or ReadOptions()
    interpretation = interpret_paths(paths, options, search, as_release_1)
    recording = interpretation.recording
    if recording is None:
        # Only the command line and scripts search, and only they have flags and keywords to name.
        raise InputError(" ".join(str(need) if search else need.message for need in interpretation.log.needs))
    data = recording.data
    if recording.kind == "regions" or math.prod(data.shape) * data.dtype.itemsize <= _IN_MEMORY_BYTES:
        values = data[:]
        if not np.isfinite(values).any():
            raise InputError(
                f"'{recording.name}' holds only missing values. Choose another variable or plane."
            )
        return dataclasses.replace(recording, data=values)
    files = [file.path for file in interpretation.files if file.role != "unused"]
    stamped = StampedFrames(data, files, options.model_dump_json(exclude_none=True))
    return dataclasses.replace(recording, data=stamped)


def interpret_paths(
    paths: Paths, options: ReadOptions, search: bool, as_release_1: bool = False
) -> Interpretation:
    """What the files settle, with the recording placed in an atlas if that is asked for."""
    wants_atlas = any(getattr(options, name) is not None for name in ATLAS_OPTIONS)
    if wants_atlas and not search:
        raise InputError("An atlas cannot be named here. Import the recording, then open its Atlas tab.")
    found = interpret(files_to_read(paths, options, search), options, as_release_1)
    if wants_atlas and found.recording is not None:
        from fusdash.io.atlas.placing import with_atlas

        regions = split_list(options.atlas_regions)
        found.recording = with_atlas(
            found.recording, options.atlas, options.transform, regions, options.transform_plane_mm
        )
        found.log.note(*found.recording.notes)
    return found


def files_to_read(paths: Paths, options: ReadOptions, search: bool) -> list[Path]:
    given = absolute_paths(paths)
    if not search:
        return given
    found = with_companions(given)
    if options.events is not None:  # a companion that is overruled need not even be readable
        found = [path for path in found if path in given or not path.name.endswith("events.tsv")]
    items = [options.events, options.rois, options.roi_names, options.times, options.regressors]
    texts = [item for item in (*items, *split_list(options.regressors)) if item and item != NOTHING]
    # A variable or column may follow its file's name and a colon.
    named = list(
        filter(os.path.isfile, absolute_paths([*texts, *(text.rpartition(":")[0] for text in texts)]))
    )
    signals = with_companions(path for path in named if SIGNALS.search(path.name))
    labels = absolute_paths([options.rois] if options.rois and options.roi_names is None else [])
    titles = [
        table for path in labels if path in named for table in names_beside(path) if _names_labels(table)
    ]
    return list(dict.fromkeys([*found, *named, *signals, *titles]))


def _names_labels(path: Path) -> bool:
    try:
        return is_name_table(read_file(path))
    except InputError:
        return False
