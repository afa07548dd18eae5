"""Puts results in a workspace without a job, so that a test decides what they hold."""

import numpy as np

from fusdash.model import Recording, Space
from fusdash.workspace import ResultEntry
from fusdash.workspace.files import new_id
from fusdash.workspace.results import checksum
from tests.figures.samples import EVENTS, FRAMES, GRID, RATE_HZ, ROIS, SHAPE, blob_map


def store_result(workspace, result, recording_id, name="Sample", owner=None, **fields):
    result_id = new_id()
    folder = result.save(workspace.root / "results" / result_id)
    entry = ResultEntry(
        id=result_id,
        name=name,
        owner=owner,
        method=result.method,
        headline=result.headline,
        warning_count=len(result.warnings),
        recording_id=recording_id,
        recording_name=result.origin.name,
        checksums={path.name: checksum(path) for path in folder.iterdir()},
        **fields,
    )
    with workspace._store.transaction():
        workspace._store.results.put(entry)
    return result_id


def sample_recording():
    """The stack that the sample result could have come from."""
    data = 100 + np.random.default_rng(0).normal(size=(FRAMES, *SHAPE))
    for condition in EVENTS.conditions:
        data += EVENTS.select(condition).shifted(1).boxcar(FRAMES, RATE_HZ)[:, None, None] * blob_map(
            condition
        )
    return Recording(
        data=data.astype(np.float32),
        rate_hz=RATE_HZ,
        name="mouse 1",
        events=EVENTS,
        rois=ROIS,
        space=Space.from_grid(GRID),
    )
