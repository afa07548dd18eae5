"""Files are read in a child process, which may die without harm to the server."""

import os
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import psutil
import pytest

from fusdash import io
from fusdash.model import InputError, Recording
from fusdash.workspace import isolated
from tests.workspace.support import STACK_OPTIONS, box, compound_frames, small_stack, wait_until


@pytest.fixture
def scan(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["frames"] = small_stack().data
    return tmp_path / "scan.h5"


def test_the_child_finds_what_this_process_would(scan, tmp_path):
    (tmp_path / "series.csv").write_text(
        "time,SC,V1\n" + "".join(f"{t},{t % 3},{t % 5}\n" for t in range(40))
    )
    for path, options in ((scan, {}), (scan, STACK_OPTIONS), (tmp_path / "series.csv", {})):
        here, there = (side.inspect_files([path], io.ReadOptions(**options)) for side in (io, isolated))
        assert (there.to_json(), there.to_text()) == (here.to_json(), here.to_text())
        np.testing.assert_equal(vars(there.preview), vars(here.preview))

    rois, events = tmp_path / "rois.json", tmp_path / "events.tsv"
    rois.write_text(io.rois_json((box("A"),), (6, 7)))
    assert isolated.read_rois(rois, (6, 7)) == ((box("A"),), [])
    events.write_text("onset\tduration\n3\t2\n900\t2\n")
    compound = Recording(data=compound_frames(), rate_hz=400, ensemble=40, ensemble_period_s=0.5)
    for recording in (small_stack(), compound):
        assert isolated.read_events(events, recording, unit="s") == io.read_events(
            events, recording, unit="s"
        )


def test_one_child_serves_request_after_request_and_keeps_no_file_open(scan):
    isolated.start_reader()
    (child,) = isolated._idle
    with pytest.raises(InputError, match="does not exist"):
        isolated.inspect_files([scan.with_name("absent.h5")])
    with pytest.raises(RuntimeError, match="unexpected keyword"):
        isolated.read_events(scan, small_stack(), colour="red")
    isolated.inspect_files([scan])
    assert isolated._idle == [child]
    assert str(scan) not in [file.path for file in psutil.Process(child.pid).open_files()]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
def test_a_crash_or_a_hang_costs_one_request_and_holds_up_no_other(scan, monkeypatch):
    def held_child():
        isolated.start_reader()
        child = psutil.Process(isolated._idle[0].pid)
        child.suspend()
        return child

    child = held_child()
    with ThreadPoolExecutor(1) as pool:
        doomed = pool.submit(isolated.inspect_files, [scan])
        wait_until(lambda: not isolated._idle)
        assert isolated.inspect_files([scan]).candidates[0].shape == (60, 6, 7)
        child.kill()
        with pytest.raises(InputError, match="most likely damaged"):
            doomed.result()

    held_child()
    with monkeypatch.context() as impatient, pytest.raises(InputError, match="crash or hang"):
        impatient.setattr(isolated, "_PATIENCE_S", 0)
        isolated.inspect_files([scan])
    assert isolated.inspect_files([scan]).candidates
