"""What the workspace's tests and benchmarks share."""

import io
import shutil
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil

from fusdash.jobs.task import perform, prepare
from fusdash.model import Events, Recording, Roi
from fusdash.workspace import lifecycle
from fusdash.workspace.scheduling import LANES

PATIENCE_S = 180
STACK_OPTIONS = {"rate": 2, "axes": "time,depth,lateral"}


def box(name, row=0):
    return Roi(name, "rectangle", ((row, 0), (row + 2, 3)))


def small_stack(seed=0, name="stack"):
    data = np.random.default_rng(seed).gamma(9, size=(60, 6, 7)).astype(np.float32)
    return Recording(data=data, rate_hz=2, name=name, events=Events([5, 18], 4), rois=(box("A"),))


def compound_frames():
    pairs = np.random.default_rng(0).normal(size=(1200, 6, 7, 2)).astype(np.float32)
    return pairs.view(np.complex64)[..., 0]


def npy_bytes(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def upload_whole(space, files):
    upload = space.uploads.create([(name, len(content)) for name, content in files.items()])
    for index, content in enumerate(files.values()):
        space.uploads.append(upload.id, index, 0, io.BytesIO(content))
    return upload.id


def run_queue(workspace, perform=perform):
    """Do the queued jobs in this process, which spares a test the second that a worker needs to start."""
    store = workspace._store
    for lane in LANES:
        while waiting := store.queue().waiting(lane):
            job = lifecycle.begin(store, waiting[0].id)
            lifecycle.settle(store, job, perform(prepare(store, job, threads=1)))
            lifecycle.measure_stage(store, job)
            shutil.rmtree(store.work_folder(job))
    store.empty_trash()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "What was awaited did not happen."
        time.sleep(0.1)
    return value


def finished(space, job_id):
    wait_until(lambda: not space.jobs.get(job_id).active)
    return space.jobs.get(job_id)


def processes_of(root, role=""):
    """The live supervisors and workers of one workspace."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if len(words) > 2 and words[-1] == str(root) and words[-2].startswith(f"fusdash.jobs.{role}"):
                found.append(process)
    return found


class Gate:
    """Holds the probe's jobs until it is opened."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        (folder / "runs").touch()
        self.values = {"gate": str(folder)}

    @property
    def runs(self):
        return [int(word) for word in (self.folder / "runs").read_text().split()]

    def await_run(self, number):
        """The process of this run, counted from 1."""
        wait_until(lambda: len(self.runs) >= number)
        return psutil.Process(self.runs[number - 1])

    def open(self):
        (self.folder / "open").touch()


@contextmanager
def full_disk(pid=None, size=0):
    """The system refuses to write beyond `size` bytes of any file, as a full disk would (Linux only)."""
    process = psutil.Process(pid)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, before)
