"""The command is run as a user would run it: in a folder with the files that the page offers."""

import io
import shlex
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fusdash
from fusdash.cli import main
from fusdash.export.reproduction import reproduce
from fusdash.model import Events, Regressor, Result, Roi
from fusdash.workspace import Source
from tests.export.stored import sample_recording, store_result
from tests.figures.samples import FRAMES, RATE_HZ, ROIS, sample_result

# Onsets that no few decimals hold, and names that a shell or a spreadsheet would take for something else.
EVENTS = Events(np.arange(8, 110, 17) + 1 / 3, 8, ["+45", "it's $HOME"] * 3)


@pytest.fixture
def rerun(workspace, fetch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def rerun(result_id):
        reproduction = reproduce(workspace.space(), result_id)
        for name, path in reproduction.downloads.items():
            if name.endswith(".zip"):
                zipfile.ZipFile(io.BytesIO(fetch(path))).extractall(tmp_path)
            else:
                (tmp_path / name).write_bytes(fetch(path))
        program, *arguments = shlex.split(next(iter(reproduction.commands.values())))
        assert (program, main(arguments)) == ("fusdash", 0)
        return Result.open(tmp_path / "result")

    return rerun


def assert_same(again, result):
    assert (again.parameters, again.seed) == (result.parameters, result.seed)
    assert (again.origin.events, again.origin.rois) == (result.origin.events, result.origin.rois)
    for name, array in result.arrays.items():
        np.testing.assert_array_equal(again.arrays[name], array)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False, check_exact=True)


def test_the_command_uses_the_rois_and_stimulus_of_the_run_not_those_of_today(workspace, recording_id, rerun):
    recording = replace(sample_recording(), events=EVENTS, rois=ROIS[::-1])
    result = fusdash.run("hrf", recording, seed=7, model="fir", pool_conditions=True)
    assert_same(rerun(store_result(workspace, result, recording_id)), result)


def test_imported_files_are_read_with_their_options_and_their_clock(workspace, recording_id, rerun, tmp_path):
    frames = sample_recording().data
    savemat(
        tmp_path / "-my scan.mat", {"b": frames.T, "a": frames.T[::-1], "t": 5 + np.arange(FRAMES) / RATE_HZ}
    )
    options = {"variable": "b", "axes": "lateral,depth,time", "times": "t"}
    result = fusdash.run(
        "correlation", fusdash.load("-my scan.mat", events=EVENTS, **options), lag_s=-0.5, condition="+45"
    )
    source = Source(files=("-my scan.mat",), options=options | {"events": "old.csv", "event_unit": "ms"})
    assert_same(rerun(store_result(workspace, result, recording_id, source=source)), result)


def test_a_result_that_builds_on_another_brings_it_along(workspace, recording_id, rerun):
    first = fusdash.run("hrf", sample_recording(), pool_conditions=True)
    result = fusdash.run("glm", sample_recording(), previous=first, contrast="left - right")
    previous_id = store_result(workspace, first, recording_id)
    assert_same(rerun(store_result(workspace, result, recording_id, previous_result=previous_id)), result)


def test_regressors_and_weights_are_carried(workspace, recording_id, rerun):
    rng = np.random.default_rng(0)
    clocks = {"speed, smoothed": np.arange(0, 121, 0.13), "pupil": np.arange(-1, 122, 0.7)}
    regressors = tuple(Regressor(name, rng.normal(size=len(t)), t) for name, t in clocks.items())
    events = Events(EVENTS.onsets_s, 8, weights=np.linspace(0.3, 2, 6))
    recording = replace(sample_recording(), events=events, regressors=regressors)
    result = fusdash.run("average", recording, confounds=tuple(clocks))
    assert_same(rerun(store_result(workspace, result, recording_id, source=Source(files=("a.mat",)))), result)


def test_a_volume_is_read_with_its_rois_and_weights(workspace, recording_id, rerun, tmp_path):
    frames = sample_recording().data
    np.save(tmp_path / "volume.npy", np.stack([frames, frames[:, ::-1], frames[:, :, ::-1]], axis=1))
    options = {"rate": RATE_HZ, "axes": "time,plane,depth,lateral"}
    rois = (replace(ROIS[0], planes=(0, 2)), Roi("deep", "pixels", ((1, 5, 6), (2, 5, 7)), "#009E73"))
    events = Events(EVENTS.onsets_s, 8, weights=np.linspace(0.3, 2, 6))
    result = fusdash.run(
        "hrf", replace(fusdash.load("volume.npy", **options), rois=rois, events=events), model="fir"
    )
    source = Source(files=("volume.npy",), options=options)
    assert_same(rerun(store_result(workspace, result, recording_id, source=source)), result)


def test_a_deleted_recording_is_mentioned_and_not_offered(workspace):
    reproduction = reproduce(workspace.space(), store_result(workspace, sample_result(), "0" * 16))
    assert "recording.npz" not in reproduction.downloads
    assert "deleted" in reproduction.advice
