"""The same data gives the same recording, whatever the container or axis order."""

import itertools
import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import fusdash
from fusdash.io import ReadOptions, inspect_files, open_recording, opening
from fusdash.model import frame_blocks
from tests.io import builders as build

AXES = ("time", "depth", "lateral")


@pytest.fixture
def lazy(monkeypatch):
    monkeypatch.setattr(opening, "_IN_MEMORY_BYTES", 0)


@pytest.mark.parametrize("container", build.CONTAINERS)
def test_every_container_and_axis_order_gives_the_same_stack(tmp_path, container):
    frames = build.stack(frames=130)
    for order in itertools.permutations(range(3)) if "npy" in container else [(0, 1, 2), (1, 2, 0)]:
        folder = tmp_path / str(order)
        folder.mkdir()
        path = build.CONTAINERS[container](folder, frames.transpose(order))
        data = fusdash.load(path, rate=2, axes=[AXES[axis] for axis in order]).data
        assert data.dtype == np.float32 and data.flags.c_contiguous
        assert_array_equal(data, frames)


@pytest.mark.parametrize("container", build.CONTAINERS)
def test_lazy_compound_frames_slice_like_an_array_here_and_in_other_processes(tmp_path, container, lazy):
    frames = build.compound(frames=70)
    path = build.CONTAINERS[container](tmp_path, frames.transpose(1, 2, 0).astype("c16"))
    data = fusdash.load(path, rate=500, ensemble=10, axes="depth,lateral,time").data
    sent = pickle.dumps(data)
    assert len(sent) < frames.nbytes / 8
    slices = [np.s_[3:41], np.s_[:], np.s_[65:99], np.s_[::-17], np.s_[5:5], 69, np.s_[2:9, 1:3, 4]]
    with ThreadPoolExecutor(3) as pool:
        for index, values in zip(slices, pool.map(pickle.loads(sent).__getitem__, slices), strict=True):
            assert values.dtype == np.complex64
            assert_array_equal(values, frames[index])
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


@pytest.mark.parametrize("container", ["npy", "zarr"])
def test_the_stamp_of_lazy_frames_follows_options_and_later_edits(tmp_path, container, lazy):
    path = build.CONTAINERS[container](tmp_path, build.stack())
    data, turned = (fusdash.load(path, rate=2, axes=axes).data for axes in (AXES, AXES[::-1]))
    stamp = data.stamp()
    assert stamp == pickle.loads(pickle.dumps(data)).stamp() != turned.stamp()
    os.utime(path / "movie/c/0/0/0" if path.is_dir() else path, (1e9, 1e9))
    assert data.stamp() != stamp


def test_an_analysis_does_not_depend_on_the_container(tmp_path):
    frames = build.stack()
    frames[:, 2, 3] += 5 * build.blocks()
    events = build.save_text(tmp_path / "e.tsv", "onset\tduration\n5\t5\n15\t5\n25\t5\n")
    recordings = [
        fusdash.load(build.save_bids(tmp_path / "a.nii.gz", frames), events=events),
        fusdash.load(
            build.save_mat(tmp_path / "b.mat", m=frames.transpose(1, 2, 0), stim=build.blocks(), Fs=2)
        ),
        fusdash.load(
            build.save_npz(tmp_path / "c.npz", m=frames, t=np.arange(60) / 2, onsets=[5, 15, 25], dur=5)
        ),
    ]
    maps = [fusdash.run("correlation", recording).arrays["r"] for recording in recordings]
    assert maps[0][2, 3] > 0.85
    assert_array_equal(maps[1], maps[0])
    assert_array_equal(maps[2], maps[0])


@pytest.mark.parametrize("place", range(4))
def test_an_axis_of_length_one_may_stand_anywhere_named_or_not(tmp_path, place):
    path = build.save_npy(tmp_path / "x.npy", np.expand_dims(build.stack(), place))
    for axes in (None, AXES, (*AXES[:place], "plane", *AXES[place:])):
        assert_array_equal(fusdash.load(path, rate=2, axes=axes).data, build.stack())


def test_a_volume_is_read_whole_or_one_plane_of_it(tmp_path):
    volume = np.stack([build.stack(seed=seed).T for seed in range(3)], axis=2)
    path = build.save_nifti(tmp_path / "x.nii", volume, (0.1, 0.1, 0.4, 0.5))
    assert_array_equal(fusdash.load(path).data, np.stack([build.stack(seed=n) for n in range(3)], axis=1))
    assert build.needs(path, plane=4)["plane"].choices == ("1", "2", "3")
    assert_array_equal(fusdash.load(path, plane=3).data, build.stack(seed=2))


def test_trials_are_joined_and_their_stimulus_repeated(tmp_path):
    trials = build.stack().reshape(3, 20, 7, 5)
    path = build.save_mat(tmp_path / "x.mat", cut=trials.transpose(2, 3, 1, 0), stim=build.blocks(20))
    assert "axes" in build.needs(path, rate=2)
    recording = fusdash.load(path, rate=2, axes="depth,lateral,time,trial")
    assert_array_equal(recording.data, build.stack())
    assert_array_equal(recording.stimulus(), build.blocks())
    assert build.noted(recording, "3 trials of 20 frames")


def test_trials_in_cells_are_joined(tmp_path):
    cells = np.empty(3, object)
    cells[:] = list(build.stack().reshape(3, 20, 7, 5))
    path = build.save_mat(tmp_path / "x.mat", trials=cells)
    recording = fusdash.load(path, rate=2, variable="trials", axes="trial,time,depth,lateral")
    assert_array_equal(recording.data, build.stack())


def test_headerless_binary_asks_for_shape_and_type(tmp_path):
    path = tmp_path / "x.bin"
    build.stack().tofile(path)
    assert "shape" in build.needs(path)
    assert "dtype" in build.needs(path, shape="60,7,5")
    assert "8,400 bytes" in build.needs(path, shape="61,7,5", dtype="f4")["shape"].message
    assert_array_equal(fusdash.load(path, rate=2, shape=(-1, 7, 5), dtype=np.float32).data, build.stack())


@pytest.mark.parametrize(
    ("shape", "axes"), [((2**10, 128, 128), AXES), ((128, 128, 2**10), (*AXES[1:], "time"))]
)
def test_a_large_stack_is_inspected_and_read_in_little_memory(tmp_path, shape, axes):
    np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f4", shape)
    options = ReadOptions(rate=2, axes=axes)
    tracemalloc.start()
    try:
        assert inspect_files(tmp_path / "x.npy", options).preview.image.shape == (128, 128)
        _, block = next(frame_blocks(open_recording(tmp_path / "x.npy", options).data, 2**24))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * block.nbytes < (tmp_path / "x.npy").stat().st_size
