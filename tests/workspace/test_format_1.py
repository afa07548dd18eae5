"""A workspace of format 1, which every later version must open."""

import io
import shutil

import numpy as np
import pytest

from fusdash.workspace import Workspace
from tests.workspace.make_format_1 import ARCHIVE, EVENTS
from tests.workspace.support import run_queue


@pytest.fixture
def workspace(root):
    shutil.unpack_archive(ARCHIVE, root)
    return Workspace(root)


def test_its_recordings_open_with_their_rois_events_and_owners(workspace, space):
    compound, stack = space.recordings.list()
    recording = space.recordings.open(stack.id)
    assert (recording.name, recording.events, recording.grid.pixel_mm) == ("Stack", EVENTS, (0.1, 0.1))
    assert recording.data[10:20, :3].mean() - recording.data[10:20, 3:].mean() == pytest.approx(5, abs=0.3)
    assert [roi.name for roi in recording.rois] == ["active", "quiet"]
    assert [roi.name for roi in space.recordings.undo_rois(stack.id)[0]] == ["active"]
    assert stack.source.files == ("scan.npy",)

    frames = space.recordings.open(compound.id)
    assert (frames.data[:].shape, frames.power_doppler.shape) == ((60, 4, 5), (3, 4, 5))
    assert space.recordings.vessels(compound.id).values.shape == (4, 5)

    lone = workspace.space(None).recordings
    regions, shared = lone.list()
    assert (lone.open(regions.id).region_names, shared.id) == (("SC", "V1"), stack.id)


def test_its_results_open(space):
    glm, correlation = space.results.list()
    r = space.results.open(correlation.id).arrays["r"]
    assert r[:3].min() > 0.8 > 0.4 > np.abs(r[3:]).max()
    assert space.results.open(glm.id).parts
    assert list(space.results.labels(glm.id).values()) == ["task"]


def test_its_unfinished_job_and_upload_go_on(workspace, space):
    (job,) = space.jobs.list(active=True)
    run_queue(workspace)
    assert space.results.open(job.id).parameters["lag_s"] == 1
    (upload,) = space.uploads.list()
    space.uploads.append(upload.id, 0, upload.offsets[0], io.BytesIO(b"full"))
    assert space.uploads.paths(upload.id)[0].read_bytes() == b"halffull"
