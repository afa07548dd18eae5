import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fusdash
from fusdash.methods.base import Context
from fusdash.methods.cpd import spectra, store
from fusdash.methods.runner import run, run_method
from fusdash.model import Cancelled, InputError
from fusdash.numerics.doppler import ensembles
from fusdash.numerics.parallel import spread
from tests.cpd.conftest import small_phantom

VALUES = {"rank": 3, "restarts": 4}


class WatchedFrames:
    def __init__(self, frames):
        self.frames, self.shape, self.dtype, self.reads = frames, frames.shape, frames.dtype, 0

    def __getitem__(self, frames):
        self.reads += 1
        return self.frames[frames]


@pytest.fixture(scope="module")
def recording():
    return small_phantom(ensembles=24)


@pytest.fixture(scope="module")
def expected(recording):
    return run("cpd", recording, **VALUES).arrays["temporal"]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(ensembles, "_BATCH_BYTES", 1)
    monkeypatch.setattr(spectra, "_FILE_BYTES", 4 * (33 * 480 + 41) * 5)


def logged_run(recording, cache_dir, **values):
    log = []
    result = run(
        "cpd", recording, cache_dir=cache_dir, progress=lambda *step: log.append(step), **VALUES | values
    )
    return result.arrays["temporal"], log


def filtered_count(log):
    return sum(stage == "Filtering clutter" for stage, _ in log)


def test_the_compression_serves_other_ranks_but_not_other_settings(recording, expected, tmp_path):
    first, log = logged_run(recording, tmp_path)
    fractions = [fraction for _, fraction in log]
    assert fractions == sorted(fractions)
    assert 0.9 < fractions[-1] <= 1
    assert sorted(path.name for path in tmp_path.glob("*/*.*")) == ["compression.npz"]
    again, log = logged_run(recording, tmp_path)
    np.testing.assert_array_equal(first, expected)
    np.testing.assert_array_equal(again, expected)
    assert filtered_count(log) == filtered_count(logged_run(recording, tmp_path, rank=7, seed=3)[1]) == 0

    assert filtered_count(logged_run(recording, tmp_path, clutter="highpass")[1]) == 24


@pytest.mark.parametrize("in_file", [False, True])
def test_an_edit_that_the_fingerprint_skips_is_noticed(recording, tmp_path, monkeypatch, in_file):
    monkeypatch.setattr(store, "fingerprint", lambda recording: "the same")
    monkeypatch.setattr("fusdash.io.opening._IN_MEMORY_BYTES", 0)
    np.save(tmp_path / "iq.npy", recording.data[:320])
    frames = np.load(tmp_path / "iq.npy", mmap_mode="r+")
    source = replace(recording, data=frames, truth=None)
    if in_file:
        source = fusdash.load(tmp_path / "iq.npy", rate=80, ensemble=40, axes="time,depth,lateral")
        monkeypatch.delattr(store, "frame_blocks")  # A file is not read again to tell.
    counts = [filtered_count(logged_run(source, tmp_path / "cache")[1]) for _ in range(2)]
    frames[100, 2, 2] += 1
    frames.flush()
    assert [*counts, filtered_count(logged_run(source, tmp_path / "cache")[1])] == [8, 0, 8]


def test_a_damaged_compression_is_made_again(recording, expected, tmp_path):
    logged_run(recording, tmp_path)
    (path,) = tmp_path.glob("*/compression.npz")
    path.write_bytes(path.read_bytes()[:1000])
    np.testing.assert_array_equal(logged_run(recording, tmp_path)[0], expected)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(("stage", "calls", "left"), [("Filtering clutter", 13, 14), ("Compressing", 3, 0)])
def test_an_interrupted_run_resumes(recording, tmp_path, stage, calls, left):
    seen = []

    def interrupt(now, fraction):
        seen.append(now)
        if seen.count(stage) == calls:
            raise Cancelled

    with pytest.raises(Cancelled):
        run("cpd", recording, cache_dir=tmp_path, progress=interrupt, **VALUES)
    resumed, log = logged_run(recording, tmp_path)
    assert filtered_count(log) == left
    np.testing.assert_array_equal(resumed, logged_run(recording, None)[0])


def test_two_jobs_at_once_compress_only_once(recording, expected, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: logged_run(recording, tmp_path), range(2)))
    assert sorted(filtered_count(log) for _, log in runs) == [0, 24]
    for temporal, _ in runs:
        np.testing.assert_allclose(temporal, expected, atol=1e-3)


def test_the_number_of_threads_changes_nothing(recording):
    arrays = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            arrays.append(run("cpd", recording, global_signal_regression=True, **VALUES).arrays["temporal"])
    np.testing.assert_allclose(*arrays, atol=1e-6)


def test_runs_that_overlap_leave_the_blas_threads_as_they_were():
    with threadpool_limits(2):
        before, first, second = threadpool_info(), spread(), spread()
        first.__enter__()
        assert list(second.__enter__()(abs, [-1])) == [1]
        for run_that_ends in (first, second):
            run_that_ends.__exit__(None, None, None)
        assert threadpool_info() == before


def test_a_full_disk_is_reported_before_any_filtering(recording, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=10**6))
    with pytest.raises(InputError, match="Free some space"):
        logged_run(recording, tmp_path)
    assert not list(tmp_path.glob("*/spectra*"))


@pytest.mark.usefixtures("small_pieces")
def test_ensembles_are_read_only_a_few_ahead(recording):
    frames = WatchedFrames(recording.data)
    with ensembles.Ensembles(frames, 40).map(lambda ensemble: (ensemble.index, frames.reads)) as seen:
        ahead = [reads - index for index, reads in seen]
    assert len(ahead) == 24
    assert max(ahead) <= 12


@pytest.mark.parametrize("lazy", [False, True])
def test_work_sent_to_other_machines_gives_the_same_numbers(recording, expected, lazy):
    sent = []

    def remote_map(function, items):
        for item in items:
            function_there, item_there = pickle.loads(pickle.dumps((function, item)))
            sent.append(function.func.__name__)
            yield function_there(item_there)

    source = replace(recording, data=WatchedFrames(recording.data)) if lazy else recording
    result = run_method("cpd", source, VALUES, None, Context(map=remote_map))
    assert set(sent) == {"_apply", "fit_restarts"}
    np.testing.assert_allclose(result.arrays["temporal"], expected, atol=1e-3)
