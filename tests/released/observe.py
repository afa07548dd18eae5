"""What a user can see of recordings, results, commands and downloads, as plain JSON values.

The freeze records these, and the tests compare them with what the present version shows.
"""

import contextlib
import dataclasses
import gzip
import hashlib
import io
import json
import re
import zipfile
from unittest import mock

import nibabel
import numpy as np
import pandas as pd

from fusdash import Roi
from fusdash.cli import main
from fusdash.workspace import Workspace
from tests.dash_client import CALLBACK_PATH, components_in, open_page, server_callbacks


def command(*words, typed=""):
    """The output of a `fusdash` command that must succeed."""
    with contextlib.redirect_stdout(io.StringIO()) as output, mock.patch("sys.stdin", io.StringIO(typed)):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
    assert status == 0, words
    return output.getvalue()


def flags_of(name):
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", command(*name.split(), "--help"))))


def digest(values):
    values = np.asarray(values)
    content = values.tobytes() if values.dtype.kind in "biufc" else "\n".join(map(str, values.flat)).encode()
    return f"{values.shape} {hashlib.sha256(content).hexdigest()[:16]}"


def recording_values(recording):
    events = recording.events
    names = ("rate_hz", "name", "region_names", "ensemble", "kind", "notes", "steps")
    return _plain(
        {name: getattr(recording, name) for name in names}
        | {
            "data": digest(recording.data[:]),
            "times_s": digest(np.round(recording.times_s, 6)),
            "events": [events.onsets_s, events.durations_s, events.labels, events.conditions],
            "rois": [[roi.name, roi.shape, roi.points, roi.weights] for roi in recording.rois],
        }
    )


def result_values(result):
    names = ("method", "parameters", "seed", "headline", "summary", "warnings")
    return _plain(
        {name: getattr(result, name) for name in names}
        | {
            "arrays": {name: digest(array) for name, array in result.arrays.items()},
            "tables": {name: {c: digest(table[c]) for c in table} for name, table in result.tables.items()},
        }
    )


def fields_of(value):
    """Every field of a stored object, public or not, with arrays as digests."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: fields_of(getattr(value, field.name)) for field in dataclasses.fields(value)}
        if isinstance(value, Roi):
            del fields["id"]  # Each reading of a file draws a new one.
        return {"class": type(value).__name__, **fields}
    if isinstance(value, pd.DataFrame):
        return {str(name): digest(column) for name, column in value.items()}
    if isinstance(value, dict):
        return {name: fields_of(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [fields_of(item) for item in value]
    if isinstance(value, float):
        return _plain(round(value, 9))  # Corrected times and affines are computed on opening.
    return digest(value[:]) if getattr(value, "shape", ()) else _plain(value)


def known_part(now, then):
    """`now` without the fields that were added since `then`."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: known_part(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(known_part, now, then))
    return now


def workspace_values(folder, user):
    """What a user keeps, or can bring back. Give a copy: this restores the bin and takes every undo step."""
    space = Workspace(folder).space(user)
    binned = {entry.id: [one.id for one in space.bin.contents(entry.id)] for entry in space.bin.list()}
    for entry_id in binned:
        space.bin.restore(entry_id)
    shelf, ids = space.recordings, [entry.id for entry in space.recordings.list()]
    values = {
        "bin": binned,
        "recordings": {id: fields_of(shelf.open(id)) for id in ids},
        "results": {entry.id: space.results.open(entry.id).headline for entry in space.results.list()},
        "studies": {entry.name: space.studies.open(entry.id) for entry in space.studies.list()},
        "atlases": {entry.name: space.atlases.open(entry.name) for entry in space.atlases.list()},
        "ROI history": {id: _history(id, shelf.can_undo_rois, shelf.undo_rois, shelf) for id in ids},
        "event history": {id: _history(id, shelf.can_undo_events, shelf.undo_events, shelf) for id in ids},
    }
    return fields_of(values)


def _history(recording_id, can_step, step, shelf):
    """The ROIs and events after each step to the latest state, and from there back to the earliest."""
    states = []
    for redo in (True, False):
        while can_step(recording_id, redo=redo):
            step(recording_id, redo=redo)
            now = shelf.annotations(recording_id)
            states.append([now.rois, now.events])
    return states


def result_names(result, folder):
    """All that a script may look up in a result or in its folder."""
    record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    return {
        *(f"file {name}" for name in record["files"]),
        *(f"result.json {key}" for key in record),
        *(f"result.json input {key}" for key in record["input"]),
        *(f"parameter {name}" for name in result.parameters),
        *(f"summary {key}" for key in result.summary),
        *(f"array {name} with {array.ndim} axes" for name, array in result.arrays.items()),
        *(f"table {name} column {column}" for name, table in result.tables.items() for column in table),
    }


def column_values(content, separator):
    """Numbers as moments, since some downloads are computed anew and may differ by rounding."""

    def values(column):
        if not pd.api.types.is_numeric_dtype(column):
            return digest(column)
        numbers = column.to_numpy(float)
        numbers = numbers[np.isfinite(numbers)]
        weighted = np.linspace(0, 1, len(numbers)) @ np.abs(numbers)
        return [len(numbers), float(numbers.clip(min=0).sum()), float(np.abs(numbers).sum()), float(weighted)]

    return {name: values(column) for name, column in pd.read_csv(io.BytesIO(content), sep=separator).items()}


def image_values(content):
    """The shape, place in space and total of each NIfTI image in an archive."""
    archive, found = zipfile.ZipFile(io.BytesIO(content)), {}
    for name in archive.namelist():
        if name.endswith((".nii", ".nii.gz")):
            stored = archive.read(name)
            image = nibabel.Nifti1Image.from_bytes(gzip.decompress(stored) if name.endswith("gz") else stored)
            total = np.nansum(np.abs(np.asarray(image.dataobj)), dtype=float)
            found[name] = [*image.shape, *image.affine.ravel().tolist(), float(total)]
    return found


class Visitor:
    """Someone who has signed in to a site."""

    def __init__(self, site, user, password):
        self.client = site.client()
        assert self.client.post("/login", data={"username": user, "password": password}).status_code == 303
        self.callbacks = server_callbacks(self.client.get("/_dash-dependencies").json)

    def fetch(self, address):
        answer = self.client.get(address, buffered=True)
        assert answer.status_code == 200, (address, answer.data[:300])
        return answer.data

    def open(self, address):
        """The text of all that the page was sent, and the number of its figures. It may show no error."""
        answers = []

        def call(body):
            answer = self.client.post(CALLBACK_PATH, json=body)
            assert answer.status_code in (200, 204), address
            answers.append(answer.json if answer.data else {})
            return answers[-1]

        open_page(address, self.callbacks, call)
        text, components = json.dumps(answers, ensure_ascii=False), list(components_in(answers))
        assert not re.search("page cannot be shown|no such page|Something went wrong|is left out", text), (
            address
        )
        assert not [props for props in components if "error" in (props.get("className") or "").split()]
        return text, sum("figure" in props for props in components)


def _plain(value):
    """NaN becomes text, so that it equals itself."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()), parse_constant=str)
