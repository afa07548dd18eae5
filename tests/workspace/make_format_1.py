"""Makes format_1.zip: `python -m tests.workspace.make_format_1`.

The archive stands for workspaces that users hold. After a release, add an archive for a new format and leave
this one as it is.
"""

import io
import shutil
import tempfile
from pathlib import Path

import numpy as np

from fusdash.io import ReadOptions
from fusdash.model import Events, Recording, Roi
from fusdash.workspace import Workspace
from tests.workspace.support import box, npy_bytes, run_queue, upload_whole

ARCHIVE = Path(__file__).with_name("format_1.zip")
EVENTS = Events([5, 20, 35], 5)


def planted_stack():
    """Noise, but the first three rows follow the stimulus."""
    data = np.random.default_rng(0).normal(20, 1, (100, 6, 7))
    data[:, :3] += 5 * EVENTS.boxcar(100, 2)[:, None, None]
    return data.astype(np.float32)


def fill(workspace):
    space, rng = workspace.space("ada"), np.random.default_rng(1)
    upload_id = upload_whole(space, {"scan.npy": npy_bytes(planted_stack())})
    options = ReadOptions(rate=2, axes="time,depth,lateral", pixel_mm="0.1")
    stack_id = space.jobs.submit_import(upload_id, options, "Stack")
    run_queue(workspace)
    space.recordings.set_events(stack_id, EVENTS)
    space.recordings.edit_rois(stack_id, lambda _: [box("active")])
    space.recordings.edit_rois(stack_id, lambda rois: [*rois, Roi("quiet", "pixels", ((5, 0), (5, 1)))])
    space.recordings.share(stack_id)

    frames = rng.normal(size=(60, 4, 5, 2)).astype(np.float32).view(np.complex64)[..., 0]
    space.recordings.add(Recording(data=frames, rate_hz=400, ensemble=20, name="Compound"))
    series = Recording(data=rng.normal(size=(40, 2)), rate_hz=1, region_names=("SC", "V1"), name="Regions")
    workspace.space(None).recordings.add(series)

    space.jobs.submit(stack_id, "correlation")
    glm_id = space.jobs.submit(stack_id, "glm")
    run_queue(workspace)
    space.results.set_label(glm_id, space.results.open(glm_id).components[0].name, "task")
    space.jobs.submit(stack_id, "correlation", {"lag_s": 1})
    space.uploads.append(space.uploads.create([("half.bin", 8)]).id, 0, 0, io.BytesIO(b"half"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        made = Workspace(folder)
        fill(made)
        made._store.catalog.cache.close()
        shutil.make_archive(str(ARCHIVE.with_suffix("")), "zip", folder)
